"""`place`, against a whole export at the same offset."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from compat.promises import RELEASED
from own_plugins import Balanced
from scans import assert_in_place, blobs, contents, designed, run_folder
from sparkling_core import InputError, LimitError, Registry, SparklingWarning, Trajectory
from sparkling_sequences import Module, ModulePlugin
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_tools.check import check
from sparkling_tools.merge import merge
from sparkling_tools.place import place
from sparkling_tools.recon import recon
from sparkling_tools.simulate import simulate

BLOCK_PULSE = {"sequence.excitation": "non-selective"}
IN_PLANE, ALONG_Z = [12, -20, 0], [12, -20, 30]


def sequences(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.seq")}


def assert_same_trajectory(ours, theirs):
    """All but the signatures, and as stored, so that shared k has to stay shared."""
    headers = [replace(MrdFile(f / "trajectory.mrd").header, sequence_md5=(), protocol="") for f in (ours, theirs)]
    assert headers[0] == headers[1]
    with h5py.File(ours / "trajectory.mrd") as a, h5py.File(theirs / "trajectory.mrd") as b:
        rows, expected = a["dataset/data"][:], b["dataset/data"][:]
    np.testing.assert_array_equal(rows["head"], expected["head"])
    np.testing.assert_array_equal(np.concatenate(rows["traj"]), np.concatenate(expected["traj"]))
    assert Trajectory.load(ours / "trajectory.npz").protocol == Trajectory.load(theirs / "trajectory.npz").protocol


@pytest.mark.parametrize(
    ("dims", "settings", "offset_mm", "serves"),
    [
        (2, {"sequence.slices": 2, "sequence.noise_scans": 1, "sequence.repetitions": 2}, IN_PLANE, True),
        (2, {"geometry.offset_mm": [-5, 5, 30], "hardware.axis_signs": [-1, 1, -1]}, ALONG_Z, True),
        (2, {"export.max_file_mb": 0.09}, IN_PLANE, True),
        (2, {"export.max_file_mb": 0.09}, ALONG_Z, False),
        (3, {}, ALONG_Z, False),
        (3, BLOCK_PULSE | {"sequence.noise_scans": 1}, ALONG_Z, True),
        pytest.param(3, BLOCK_PULSE | {"modules.reference-scan": {}}, ALONG_Z, True, marks=pytest.mark.slow),
    ],
)
def test_the_folder_is_that_of_an_export_and_keeps_the_sequence_if_it_can(tmp_path, dims, settings, offset_mm, serves):
    run = run_folder(tmp_path / "run", settings, designed(dims))
    direct = run_folder(tmp_path / "direct", settings | {"geometry.offset_mm": offset_mm}, designed(dims))
    before, placed = contents(run), place(run, out := tmp_path / "placed", offset_mm=offset_mm)
    assert contents(run) == before
    assert (len(sequences(run)) > 1) == ("export.max_file_mb" in settings)
    assert sequences(out) == sequences(run if serves else direct)
    assert all((out / name).samefile(run / name) == serves for name in sequences(run))
    assert (placed.verdict is None) == serves != (out / "check.json").exists()
    assert set(placed.paths) == set(out.iterdir())
    assert_same_trajectory(out, direct)
    assert check(out).passed


def test_the_command_says_which_file_to_play_and_a_placed_run_can_be_placed_again(sparkling, tmp_path):
    run = run_folder(tmp_path / "run")
    assert "is NEW: copy sequence.seq from a" in sparkling("place", run, "--offset-mm", "0,0,30", "-o", "a").stdout
    said = sparkling("place", "a", "--offset-mm", "-40,25,30", "-o", "b").stdout
    assert "the scanner's copy of sequence.seq from a serves" in said
    simulate("b", "raw.mrd", image=(image := blobs(designed().protocol.geometry.matrix)))
    assert_in_place(recon(merge("raw.mrd", "b", "merged.mrd").path, "image.nii").image, image)
    with pytest.warns(SparklingWarning, match="lacks the offset of"):
        merge("raw.mrd", "b/sequence.seq", "other.mrd")
    merge("raw.mrd", "a/sequence.seq", "same.mrd")

    # Neither the checks of the sequence that is replaced nor the file that it is linked to may carry over.
    played = sequences(Path("b"))
    sparkling("place", run, "--offset-mm", "5,0,0", "-o", "a", "--force")
    assert {path.name for path in Path("a").iterdir()} == {"sequence.seq", "trajectory.mrd", "trajectory.npz"}
    assert sequences(Path("b")) == played != sequences(Path("a"))


def test_the_settings_of_the_export_hold_and_not_those_of_the_design(tmp_path):
    settings = {"sequence.te_ms": 9, "limits.slew_t_per_m_per_s": 250, "modules.fat-saturation": {}}
    designed().save((run := run_folder(tmp_path / "run", settings)) / "trajectory.npz", force=True)
    direct = run_folder(tmp_path / "direct", settings | {"geometry.offset_mm": ALONG_Z})
    place(run, tmp_path / "placed", offset_mm=ALONG_Z)
    assert sequences(tmp_path / "placed") == sequences(direct)


class Follower(ModulePlugin):
    """A pulse after the last shot, which selects a band at the FOV's x."""

    name = "follower"

    def plan(self, setup):
        pulse = setup.pulse(np.ones_like(setup.rf_times(100)), 20, "saturation")
        pulse = replace(pulse, frequency_hz=round(1e5 * setup.protocol.geometry.offset_m[0]))
        return Module(self.name, [setup.pulse_block(pulse, [1e5, 0, 0])], every="end")


class Rooted(Balanced):
    """Its slab stays at the isocentre."""

    name = "rooted"

    def plan(self, setup):
        kernel = super().plan(setup)
        first, *rest = kernel.modules
        rooted = Module(first.name, first.outline, lambda loop: first.blocks(replace(loop, position_m=0.0)))
        return replace(kernel, modules=[rooted, *rest])


def test_what_a_plugin_plays_decides(tmp_path):
    registry = Registry(Follower, Rooted)
    run = run_folder(tmp_path / "run", {"modules.follower": {}}, registry=registry)
    assert place(run, tmp_path / "y", offset_mm=[0, 10, 0], registry=registry).verdict is None
    assert place(run, tmp_path / "x", offset_mm=[10, 0, 0], registry=registry).verdict.passed

    run = run_folder(tmp_path / "rooted", {"sequence": {"type": "rooted"}}, designed(3), registry)
    with pytest.raises(LimitError, match="slice position"):
        place(run, tmp_path / "z", offset_mm=ALONG_Z, registry=registry)
    assert not (tmp_path / "z").exists()


def test_a_change_of_the_timing_is_named(tmp_path):
    """Only at the isocentre may water excitation reverse its middle lobe."""
    run = run_folder(tmp_path / "run", {"sequence.water_excitation": True, "hardware": "prisma-3t"})
    with pytest.warns(SparklingWarning) as warned:
        place(run, tmp_path / "placed", offset_mm=ALONG_Z)
    te_ms = [MrdFile(folder / "trajectory.mrd").header.te_ms[0] for folder in (tmp_path / "placed", run)]
    assert warned.list[-1].message.args[0].startswith(f"At this offset the scan has TE {te_ms[0]:g} ms")
    assert te_ms[0] > te_ms[1]


@pytest.mark.parametrize(
    "hardware",
    [
        {"hardware": "terra-7t"},
        {"hardware.axis_signs": [1, -1, 1]},
        {"hardware.axis_signs": [1, 1, -1]},
        {"hardware.rf_dead_time_us": 500},
    ],
    ids=str,
)
def test_an_export_for_another_scanner_is_never_redone_for_that_of_the_design(tmp_path, hardware):
    designed().save((run := run_folder(tmp_path / "run", hardware)) / "trajectory.npz", force=True)
    with pytest.raises(InputError, match="another profile"):
        place(run, tmp_path / "placed", offset_mm=ALONG_Z)


def test_bad_input_is_refused_and_nothing_is_written(sparkling, tmp_path):
    run = run_folder(tmp_path / "run", {"export.max_file_mb": 0.09})
    last = sorted(run.glob("*.seq"))[-1].name
    (shutil.copytree(run, Path("short")) / last).unlink()
    (edited := shutil.copytree(run, Path("edited")) / last).write_text(edited.read_text().replace("Name ", "Name x"))
    before = contents(tmp_path)
    for folder, offset, output, message in [
        (run, "1,2", ["new"], "--offset-mm takes three numbers"),
        (run, "0,0,400", ["new"], "300"),
        (run, "0,nan,0", ["new"], "offset_mm"),
        (run / "trajectory.npz", "1,2,3", ["new"], "is not a folder with"),
        (run, "1,2,0", ["run", "--force"], "is the run itself"),
        (run, "1,2,0", ["short"], "--force"),
        ("short", "1,2,0", ["new"], "is not the sequence of"),
        ("edited", "1,2,0", ["new"], "is not the sequence of"),
    ]:
        assert message in sparkling("place", folder, "--offset-mm", offset, "-o", *output, status=2).stderr
    assert contents(tmp_path) == before
    assert not Path("new").exists()


def test_the_sequence_is_copied_where_it_cannot_be_linked(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(18, os.strerror(18))

    monkeypatch.setattr(Path, "hardlink_to", refuse)
    place(run := run_folder(tmp_path / "run"), tmp_path / "placed", offset_mm=IN_PLANE)
    assert sequences(tmp_path / "placed") == sequences(run)


@pytest.mark.slow
@pytest.mark.parametrize(
    "run", [path.parent for path in sorted(RELEASED.glob("*/*/trajectory.mrd"))], ids=lambda p: p.name
)
def test_a_release_s_run_keeps_its_sequence_even_if_it_would_be_written_otherwise_now(run, tmp_path):
    run = shutil.copytree(run, tmp_path / "run")
    z_mm = 1e3 * Trajectory.load(run / "trajectory.npz").protocol.geometry.offset_m[2]
    place(run, placed := tmp_path / "placed", offset_mm=[12, -20, z_mm])
    assert sequences(placed) == sequences(run)
    simulate(placed, tmp_path / "raw.mrd")
    merged = MrdFile(merge(tmp_path / "raw.mrd", placed, tmp_path / "merged.mrd", gradient_delay_us=1).path)
    assert merged.header.fov_offset_mm[:2] == (12, -20)
    place(run, tmp_path / "higher", offset_mm=[12, -20, z_mm + 10])
    assert check(tmp_path / "higher").passed
