"""What a run keeps when it fails or is stopped, and what it leaves alone."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import sparkling_tools.run
from small import SLICE, VOLUME, as_flags, run, slice_protocol, started
from sparkling_core import Protocol, SparklingWarning, Trajectory, design

SMALL = ["2d-7t", *as_flags(SLICE)]
OUTPUTS = ["check.json", "report.html", "sequence.seq", "trajectory.mrd", "trajectory.npz"]


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_a_run_shows_its_files_and_not_its_arrays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = run(slice_protocol(), "out")
    assert repr(made) == "<Run: out/check.json, out/sequence.seq, out/trajectory.mrd, out/trajectory.npz>"


def test_a_design_whose_sequence_fails_is_kept_and_blocks_nothing(sparkling):
    tight = ("run", *SMALL, "-o", "out", "--no-report", "--set", "hardware.rms_gradient_mt_per_m=1")
    message = sparkling(*tight, status=1).stderr
    assert "RMS gradient" in message
    command = re.search(r"sparkling (export .* --set) KEY=VALUE", message)[1].split()
    sparkling(*command, "sequence.tr_ms=9000")
    assert Path("sequence.seq").exists()
    sparkling(*tight, "--set", "optimizer.seed=1", status=1)
    assert names("out") == ["trajectory-kept-2.npz", "trajectory-kept.npz"]
    sparkling(*tight, "--set", "sequence.tr_ms=9000")
    np.testing.assert_array_equal(*(Trajectory.load(f"out/trajectory{end}.npz").k for end in ("", "-kept")))


@pytest.mark.parametrize("broken", ["sparkling_tools.plots.plot_psf", "sparkling_tools.run.render"])
def test_a_failing_plot_or_report_does_not_cost_the_files(tmp_path, monkeypatch, broken):
    monkeypatch.setattr(broken, lambda *_, **__: 1 / 0)
    with pytest.warns(SparklingWarning, match="ZeroDivisionError"):
        made = {path.name for path in run(slice_protocol(), tmp_path, report=True).paths}
    assert {"sequence.seq", "trajectory.mrd", "check.json"} <= made
    assert ("report.html" in made) == broken.endswith("psf")


def test_a_second_run_into_a_busy_folder_is_refused_before_its_work(tmp_path):
    refusals = []

    def intrude(_):
        if not refusals:
            command = [sys.executable, "-m", "sparkling_tools", "run", *SMALL, "-o", tmp_path / "out", "--force"]
            refusals.append(subprocess.run(command, capture_output=True, text=True))

    assert run(slice_protocol(), tmp_path / "out", progress=intrude).verdict.passed
    assert (refusals[0].returncode, "another command is writing" in refusals[0].stderr) == (2, True)
    assert names(tmp_path / "out") == ["check.json", "sequence.seq", "trajectory.mrd", "trajectory.npz"]


def test_the_note_on_a_bug_names_a_flag(sparkling, monkeypatch):
    def fail(*_):
        raise ZeroDivisionError

    def full(*_):
        raise sparkling_tools.run.OutputError("The disk is full.")

    monkeypatch.setattr(sparkling_tools.run, "deliver", fail)
    monkeypatch.setattr(sparkling_tools.run, "_kept", full)
    with pytest.raises(ZeroDivisionError, match="run again with --resume"):
        sparkling("run", "2d-7t", *as_flags(SLICE), "-o", "out")


def test_outputs_are_replaced_only_with_force(sparkling):
    Path("out").mkdir()
    for name in ("sequence.seq", "notes.txt"):
        Path("out", name).write_text("mine")
    assert "--force" in sparkling("run", *SMALL, "-o", "out", status=2).stderr
    assert Path("out/sequence.seq").read_text() == "mine"
    sparkling("run", *SMALL, "-o", "out", "--force")
    assert Path("out/sequence.seq").read_text() != "mine" == Path("out/notes.txt").read_text()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_to_the_same_trajectory(sparkling, name):
    overrides = VOLUME | {"optimizer.steps": 600}
    arguments = ["run", "full-3d-small", *as_flags(overrides), "-o", "out"]
    with started(arguments, subprocess.PIPE) as process:
        while process.poll() is None and not list(Path().glob("out/checkpoint/task-*.npz")):
            time.sleep(0.005)
        process.send_signal(getattr(signal, name))
        assert b"Traceback" not in process.communicate()[1]
    assert [path.name for path in Path("out").iterdir()] == ["checkpoint"]
    assert "--resume" in sparkling(*arguments, status=2).stderr
    assert "another protocol" in sparkling(*arguments, "--resume", "--set", "optimizer.seed=5", status=2).stderr
    sparkling(*arguments, "--resume")
    assert sorted(path.name for path in Path("out").iterdir()) == OUTPUTS
    np.testing.assert_array_equal(
        Trajectory.load("out/trajectory.npz").k, design(Protocol.load("full-3d-small", overrides)).k
    )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
def test_running_out_of_room_in_mid_write_leaves_the_earlier_run_whole(sparkling):
    import resource

    arguments = ["run", *SMALL, "--set", "sequence.repetitions=20", "--no-report", "-o", "out", "--force"]
    sparkling(*arguments)
    before = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    # Room for the sequence, and not for all of the ISMRMRD file.
    room = (len(before["sequence.seq"]) + len(before["trajectory.mrd"])) // 2
    done = subprocess.run(
        [sys.executable, "-m", "sparkling_tools", *arguments, "--set", "optimizer.seed=1"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert (done.returncode, "cannot write" in done.stderr, "Traceback" in done.stderr) == (2, True, False), done.stderr
    assert {path.name: path.read_bytes() for path in Path("out").iterdir() if path.is_file()} == before
