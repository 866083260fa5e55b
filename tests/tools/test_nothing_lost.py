"""What a failure keeps, and what an error or an override has to say."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from references import EXAMPLE_PNS
from small import SLICE, as_flags, profile, run, slice_protocol
from sparkling_core import InputError, Protocol, SparklingWarning, Trajectory, design
from sparkling_core._support.staging import claimed
from sparkling_core.toolkit import suggest
from sparkling_tools.template import protocol_template

SMALL = ["2d-7t", *as_flags(SLICE)]


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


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


def test_a_checkpoint_of_other_training_images_is_refused(tmp_path):
    (folder := tmp_path / "images").mkdir()
    np.save(folder / "a.npy", image := np.random.default_rng(0).random((64, 64)))
    protocol = slice_protocol({"density.name": "learned", "density.path": str(folder)})
    design(protocol, checkpoint=tmp_path / "c")
    design(protocol, checkpoint=tmp_path / "c", resume=True)
    np.save(folder / "a.npy", image**2)
    with pytest.raises(InputError, match=r"density\.path \(its content\)"):
        design(protocol, checkpoint=tmp_path / "c", resume=True)


def test_a_second_run_into_a_busy_folder_is_refused_before_its_work(tmp_path):
    refusals = []

    def intrude(_):
        if not refusals:
            command = [sys.executable, "-m", "sparkling_tools", "run", *SMALL, "-o", tmp_path / "out", "--force"]
            refusals.append(subprocess.run(command, capture_output=True, text=True))

    assert run(slice_protocol(), tmp_path / "out", progress=intrude).verdict.passed
    assert (refusals[0].returncode, "another command is writing" in refusals[0].stderr) == (2, True)
    assert names(tmp_path / "out") == ["check.json", "sequence.seq", "trajectory.mrd", "trajectory.npz"]


def test_a_busy_file_is_refused_too_and_a_claim_leaves_nothing(sparkling):
    with claimed(Path("new/image.nii")):
        assert "another command" in sparkling("recon", "raw.mrd", "-o", "new/image.nii", status=2).stderr
    assert not names(".")


def test_naming_the_same_plugin_in_other_letters_keeps_its_options():
    assert Protocol.load("2d-7t", {"density.name": " Cutoff-Decay"}) == Protocol.load("2d-7t")
    assert not Protocol.load("2d-7t", {"density.name": "capped-decay"}).density.options


def test_a_key_of_the_profile_can_be_set():
    signs = {"hardware.axis_signs": [1, -1, 1]}
    loaded = Protocol.load("2d-7t", signs | {"hardware": "prisma-3t"})
    assert loaded.hardware == profile(axis_signs=[1, -1, 1])
    assert Protocol.load("2d-7t").replace(signs | {"hardware": "prisma-3t"}) == loaded
    assert (
        loaded.replace({"hardware.pns": EXAMPLE_PNS}).replace({"hardware.pns.x.scale": 0.5}).hardware.pns.x.scale == 0.5
    )
    with pytest.raises(InputError, match="Did you mean axis_signs"):
        Protocol.load("2d-7t", {"hardware.axis_sign": [1, 1, 1]})


def test_a_path_that_is_typed_starts_from_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site").mkdir()
    Path("site/p.toml").write_text(protocol_template("2d-7t"), encoding="utf-8")
    for name in ("both.npy", "site/both.npy", "site/there.npy"):
        Path(name).touch()
    for typed, found in {"both.npy": "both.npy", "there.npy": "site/there.npy", "gone.npy": "gone.npy"}.items():
        protocol = Protocol.load("site/p.toml", {"density.name": "file", "density.path": typed})
        assert Path(protocol.density.options["path"]) == tmp_path / found


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("shift_jis", "頭部の撮像、表示"), ("shift_jis", "撮像"), ("cp1251", "Ђ голова ђ"), ("gbk", "头部")],
)
def test_comments_may_be_in_any_code_page(tmp_path, encoding, words):
    text = re.sub("##.*", "", protocol_template("2d-7t")).encode("ascii", "ignore").decode()
    (tmp_path / "p.toml").write_bytes(f"# {words}\n{text}".encode(encoding))
    assert Protocol.load(tmp_path / "p.toml").geometry == Protocol.load("2d-7t").geometry


def test_an_error_after_loading_names_the_file(sparkling):
    Path("knee.toml").write_text(protocol_template("2d-7t"), encoding="utf-8")
    for command in ("run", "design"):
        assert (
            "knee.toml: sequence.te_ms"
            in sparkling(command, "knee.toml", "--set", "sequence.te_ms=3", "-o", "o", status=2).stderr
        )
    design(slice_protocol()).save("t.npz")
    export = ("export", "t.npz", "--format", "pulseq", "-o", "s.seq", "--set", "sequence.te_ms=1")
    assert "t.npz: sequence.te_ms" in sparkling(*export, status=2).stderr


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"hardware": profile(pns=EXAMPLE_PNS), "limits.pns_percent": 40}, "limits.pns_percent slows the lobes"),
        ({"readout.dwell_us": 2, "readout.echo_fraction": 0}, "dwell_us = 2 lets a shot reach 40 mT/m.*longer dwell"),
        ({"readout.dwell_us": 40, "readout.duration_ms": 20.48}, "dwell_us = 40 lets a shot reach 2.94 mT/m only"),
    ],
)
def test_a_te_that_is_too_short_names_what_makes_it_long(settings, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        design(slice_protocol(settings | {"sequence.te_ms": 0.5}))
    assert ("pns_percent" in str(refusal.value)) == ("hardware" in settings)


KNOWN = ["te_ms", "tr_ms", "flip_angle_deg", "fov_mm", "prisma-3t", "terra-7t", "shots", "cutoff-decay", "radial"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *{"te": "te_ms", "te_s": "te_ms", "flip_deg": "flip_angle_deg", "fov_cm": "fov_mm", "shost": "shots"}.items(),
        *{"prisma": "prisma-3t", "prsima-3t": "prisma-3t", "cutoff_decay": "cutoff-decay"}.items(),
        *((other, None) for other in ("ti_ms", "skyra-3t", "prisma-7t", "terra-x-7t", "spiral", "slices", "")),
    ],
)
def test_a_slip_is_corrected_and_another_thing_is_not(typed, meant):
    assert suggest(typed, KNOWN).startswith(f"Did you mean {meant}?" if meant else "Choose from")
