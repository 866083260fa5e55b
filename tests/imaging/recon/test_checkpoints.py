"""A reconstruction of many images: its progress, what survives an interruption, and a cluster."""

import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import points
from scans import relative_error, run_folder, write_mrd
from small import slice_protocol, started
from sparkling_core import InputError, Progress, Registry, design
from sparkling_imaging import memory
from sparkling_imaging.recon import slices
from sparkling_tools.cli import display
from sparkling_tools.recon import RawScan, ReconSettings, recon
from sparkling_tools.simulate import Conditions, simulate

QUICK = ReconSettings(iterations=3)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """Two slices, frames and echoes, with a reference scan."""
    folder = tmp_path_factory.mktemp("long") / "run"
    scan = {"readout.frames": 2, "sequence.repetitions": 2, "sequence.echoes": 2, "modules.reference-scan": {}}
    run_folder(folder, None, design(slice_protocol(scan)))
    return simulate(folder, folder / "raw.mrd", Conditions(coils=3), image="head", field_map="head").path


@pytest.fixture(scope="module")
def whole(raw):
    return recon(raw, raw.with_name("whole.nii"), QUICK, keep_phase=True)


def interrupted(raw, output, at):
    def progress(state):
        if state.level == at and state.task.startswith("iteration"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        recon(raw, output, QUICK, progress=progress)


def solved(*arguments, **options):
    """Return a reconstruction, and how many images it has worked on."""
    states = []
    made = recon(*arguments, keep_phase=True, progress=states.append, **options)
    return made, sum(state.task.startswith("iteration 1 ") for state in states)


def test_progress_counts_images_and_iterations(raw, tmp_path):
    recon(raw, tmp_path / "i.nii", QUICK, progress=(states := []).append)
    iterations = [state for state in states if state.task.startswith("iteration")]
    assert [state.fraction for state in iterations] == pytest.approx(np.arange(24) / 24)
    assert (iterations[4].task, iterations[4].level, iterations[4].levels) == ("iteration 2 of at most 3", 2, 8)
    assert states[-1].fraction == 1


def test_a_log_gets_the_time_left_at_the_pace_of_the_iterations(monkeypatch, capsys):
    monkeypatch.setattr(display, "_LOG_EVERY_S", 0.01)
    clock, lines = [0], ""
    monkeypatch.setattr(display, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    with display.progress_bar(lambda state: state.task) as show:
        for clock[0], task, fraction in ((5, "reading", 0.2), (100, "first", 0.2), (130, "second", 0.4)):
            show(Progress(task, 1, 1, fraction))
        while "second" not in lines:
            lines += capsys.readouterr().err
        time.sleep(0.1)
    assert (lines + capsys.readouterr().err).count("second: 40% done, about 90 s left") == 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"resume": True, "force": True}])
def test_an_interruption_loses_only_the_image_in_hand(raw, whole, tmp_path, options):
    interrupted(raw, tmp_path / "i.nii", at=7)
    made, count = solved(raw, tmp_path / "i.nii", QUICK, **options)
    assert count == 2
    np.testing.assert_array_equal(made.image, whole.image)
    assert made.paths[2].read_bytes()[10:] == whole.paths[2].read_bytes()[10:]
    assert {path.name for path in tmp_path.iterdir()} == {
        "i-fieldmap.json",
        "i-fieldmap.nii.gz",
        "i.json",
        "i.nii",
        "i.png",
    }


@pytest.mark.slow
@pytest.mark.parametrize("change", ["iterations", "regularisation", "raw", "field_map", "conjugate", "force"])
def test_images_of_other_data_or_settings_are_not_used(raw, tmp_path, change):
    interrupted(raw, output := tmp_path / "i.nii", at=3)
    settings = {
        "iterations": ReconSettings(iterations=2),
        "regularisation": ReconSettings(iterations=3, regularisation=3e-3),
    }
    options = {"field_map": np.zeros((64, 64)), "conjugate": False, "force": True}
    asked = (raw, output, settings.get(change, QUICK)), {change: options[change]} if change in options else {}
    if change == "raw":
        os.utime(raw, ns=(0, raw.stat().st_mtime_ns + 10**9))
    if change != "force":
        with pytest.raises(InputError, match=f"another reconstruction: it differs in {change}"):
            recon(*asked[0], resume=True, **asked[1])
    assert solved(*asked[0], **asked[1])[1] == 8


def test_a_change_that_keeps_the_files_size_and_time_is_noticed(raw, tmp_path):
    before = (copy := Path(shutil.copy(raw, tmp_path))).stat()
    interrupted(copy, tmp_path / "i.nii", at=3)
    simulate(raw.parent, copy, Conditions(coils=3, seed=1), image="head", field_map="head", force=True)
    os.utime(copy, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match="differs in samples"):
        recon(copy, tmp_path / "i.nii", QUICK, resume=True)


def test_a_refusal_keeps_the_finished_images_and_a_damaged_one_is_made_again(raw, whole, tmp_path):
    interrupted(raw, output := tmp_path / "i.nii", at=7)
    with pytest.raises(InputError, match="cycles"):
        recon(raw, output, QUICK, field_map=np.linspace(0, 1e6, 64) * np.ones((64, 1)))
    min(tmp_path.glob("*.checkpoint/task-*")).write_bytes(b"PK")
    made, count = solved(raw, output, QUICK)
    assert count == 3
    np.testing.assert_array_equal(made.image, whole.image)


def test_a_merged_copy_of_the_raw_data_has_no_name_that_a_kill_could_leave(raw, tmp_path):
    seen = set()
    recon(raw, tmp_path / "i.nii", QUICK, trajectory=raw.parent, progress=lambda _: seen.update(tmp_path.iterdir()))
    assert {path.name for path in seen if path.suffix != ".busy"} == {"i.nii.checkpoint"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_a_limit_on_the_address_space_gives_a_refusal_and_a_remedy(tmp_path):
    header = points.header(z=400)
    header.encoding[0].encodedSpace.matrixSize.x = header.encoding[0].encodedSpace.matrixSize.y = 400
    path = write_mrd(tmp_path / "raw.h5", header, points.lines(third=np.linspace(-0.5, 0.5, 16)))
    command = f"ulimit -v 2000000; {sys.executable} -m sparkling_tools recon {path} -o i.nii"
    done = subprocess.run(["bash", "-c", command], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "--virtual-coils" in done.stderr) == (2, True), done.stderr


def test_a_failure_before_the_first_image_leaves_nothing(raw, tmp_path):
    interrupted(raw, tmp_path / "i.nii", at=1)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_killed_command_goes_on(raw, sparkling, tmp_path):
    command = ["recon", str(raw), "-o", str(tmp_path / "i.nii"), "--iterations", "25"]
    with started(command, subprocess.DEVNULL) as process:
        while process.poll() is None and len(list(tmp_path.glob("*.checkpoint/task-*"))) < 3:
            time.sleep(0.005)
        process.kill()
    assert re.search("Going on from [3-8] of 8 finished images", sparkling(*command).stderr)


def test_a_solver_that_has_worked_can_be_sent_to_another_worker(raw):
    reader = slices.Slices(RawScan(raw), QUICK, None, Registry())
    image = reader.solver.solve(batch := next(reader.batches(0)), None)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(reader.solver)).solve(batch, None), image)


@pytest.mark.slow
def test_a_cluster_makes_the_same_images(raw, whole, tmp_path, cluster):
    made, here = solved(raw, tmp_path / "i.nii", QUICK, scheduler=cluster.scheduler.address)
    executed = cluster.run(lambda dask_worker: dask_worker.state.executed_count)
    steep = np.linspace(0, 1e5, 64) * np.ones((64, 1))
    one_coil = ReconSettings(virtual_coils=1, reference_scan=False)
    with pytest.raises(InputError, match="Is it in Hz"):
        recon(raw, tmp_path / "j.nii", one_coil, field_map=steep, scheduler=cluster.scheduler.address)
    assert (here, sum(executed.values())) == (0, 8)
    assert min(executed.values()) > 0
    assert relative_error(made.image, whole.image) < 1e-3


def test_coils_that_would_take_too_much_memory_are_compressed_unless_they_are_asked_for(raw, sparkling, monkeypatch):
    monkeypatch.setattr(memory, "_COIL_BYTES", 0)
    monkeypatch.setattr(memory, "GROUP", 2)
    images = {}
    for coils in (None, 2, 3):
        options = ["--virtual-coils", coils] if coils else []
        said = sparkling("recon", raw, "-o", f"{coils}.nii", "--method", "gridding", *options).stderr
        assert ("3 coils are compressed to 2, with 9" in said) == (coils is None)
        images[coils] = Path(f"{coils}.nii").read_bytes()
    assert images[None] == images[2] != images[3]
