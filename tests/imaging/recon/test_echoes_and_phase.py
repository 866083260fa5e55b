"""Joined echoes, and a phase that is the field's alone."""

import json

import numpy as np
import pytest

from scans import changed, read_mrd, relative_error, run_folder, write_mrd
from small import slice_protocol
from sparkling_core import InputError, SparklingWarning, design
from sparkling_imaging.calibration.phase_offset import smooth_phase
from sparkling_imaging.simulate.head import head_brain, head_water
from sparkling_mri import Conditions, ReconSettings, recon, simulate

MATRIX = (64, 64)
X, Y = np.indices(MATRIX) / 32 - 1
BRAIN = head_brain(MATRIX)


@pytest.fixture(scope="module")
def trajectory():
    sizes = {"readout.shots": 16, "sequence.slices": 1, "hardware": "prisma-3t", "modules.reference-scan": True}
    return design(slice_protocol(sizes))


def test_the_fit_ignores_wraps_and_a_rim_of_fat():
    phase, radius = 9 * X + 6 * X * Y - 8 * Y**2, np.hypot(X, Y)
    image = np.exp(1j * phase) * np.select([radius < 0.7, radius < 0.8], [1, 1.5 * np.exp(2j)])
    assert np.angle(np.exp(1j * (smooth_phase(image) - phase)))[radius < 0.7].std() < 0.01


@pytest.mark.parametrize("coil_turns", [0, 1])
def test_one_echo_has_the_phase_of_the_field_whatever_that_of_the_coils(trajectory, tmp_path, coil_turns, monkeypatch):
    run = run_folder(tmp_path / "run", {"sequence.te_ms": 20}, trajectory)
    field_hz = 12 * X + 4 * np.exp(-((X - 0.2) ** 2 + Y**2) / 0.02)
    at_pulse = head_water(MATRIX) * np.exp(2j * (X**2 + Y**2))
    simulate(run, tmp_path / "raw.mrd", Conditions(coils=6), image=at_pulse, field_map=field_hz)
    header, readouts = read_mrd(tmp_path / "raw.mrd")
    turns = np.exp(1j * coil_turns * np.random.default_rng(0).uniform(0, 6, (6, 1)))
    write_mrd(tmp_path / "turned.mrd", header, [changed(each, each.data * turns) for each in readouts])
    image = recon(tmp_path / "turned.mrd", tmp_path / "image.nii", keep_phase=True).image[..., 0]
    error_hz = np.angle(image * np.exp(2j * np.pi * field_hz * 0.02))[BRAIN] / (2 * np.pi * 0.02)
    assert np.sqrt(np.mean(error_hz**2)) < 0.3
    monkeypatch.setattr("sparkling_imaging.recon.slices.at_pulse", lambda *_: None)
    with_offset = recon(tmp_path / "turned.mrd", tmp_path / "other.nii", keep_phase=True).image[..., 0]
    assert relative_error(abs(image), abs(with_offset)) < 1e-4 < 0.1 < relative_error(image, with_offset)


def test_echoes_are_joined_unless_a_method_is_named_or_they_do_not_fit(trajectory, tmp_path, monkeypatch):
    run = run_folder(tmp_path / "run", {"sequence.echoes": 4}, trajectory)
    for name, noise in (("clean", 0), ("noisy", 0.1)):
        conditions = Conditions(coils=4, noise=noise, t2star_ms=30, off_resonance_hz=20)
        simulate(run, tmp_path / f"{name}.mrd", conditions, image="head")

    def made(raw, **settings):
        image = recon(tmp_path / raw, tmp_path / "image.nii", ReconSettings(**settings), force=True).image
        return image[BRAIN], json.loads((tmp_path / "image.json").read_text())["Reconstruction"]["method"]

    (truth, _), (joined, first), (alone, second) = (
        made("clean.mrd", method="cs"),
        made("noisy.mrd"),
        made("noisy.mrd", method="cs"),
    )
    assert (first, second) == ("cs-echoes", "cs")
    assert relative_error(joined, truth) < 0.9 * relative_error(alone, truth)

    def refuse(*_, **__):
        raise InputError("no room")

    monkeypatch.setattr("sparkling_imaging.recon.slices.require_room_for_series", refuse)
    with pytest.warns(SparklingWarning, match="one by one"):
        assert made("noisy.mrd")[1] == "cs"
