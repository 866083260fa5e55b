"""Data as scanners deliver it: with spikes, zeros, dead coils and missing shots."""

import numpy as np
import pytest

from scans import changed, read_mrd, relative_error, run_folder, write_mrd
from sparkling_core import InputError, SparklingWarning
from sparkling_tools.recon import RawScan, ReconSettings, recon
from sparkling_tools.simulate import Conditions, simulate

NOISE_SCANS = 2


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = run_folder(tmp_path_factory.mktemp("screening") / "run", {"sequence.noise_scans": NOISE_SCANS})
    return simulate(folder, folder / "raw.mrd", Conditions(coils=4)).path


def image(path, **settings):
    return recon(path, path.with_suffix(".nii"), ReconSettings(iterations=15, **settings), force=True).image


@pytest.mark.parametrize(("row", "sample"), [(0, 40), (5, 3), (6, 70), (7, 127), (8, 255)])
def test_a_spike_is_left_out(raw, tmp_path, row, sample):
    header, acquisitions = read_mrd(raw)
    acquisitions[row].data[:, sample] += 20 * abs(acquisitions[-1].data).max()
    path = write_mrd(tmp_path / "spike.mrd", header, acquisitions)
    with pytest.warns(SparklingWarning, match="spikes in 1 of" if row < NOISE_SCANS else "1 of the 10 .* spikes"):
        assert relative_error(image(path), image(raw)) < 0.02
    assert row < NOISE_SCANS or relative_error(image(path, screening=False), image(raw)) > 0.2


def test_empty_readouts_count_as_missing(raw, tmp_path):
    header, acquisitions = read_mrd(raw)
    with pytest.warns(SparklingWarning, match="the worst has 7 of 10"):
        expected = image(write_mrd(tmp_path / "fewer.mrd", header, acquisitions[:-3]))
    for acquisition in acquisitions[-3:]:
        acquisition.data[:] = 0
    with pytest.warns(SparklingWarning, match="3 of the 10 readouts are all zeros"):
        assert relative_error(image(write_mrd(tmp_path / "zeros.mrd", header, acquisitions)), expected) < 1e-4


def test_a_run_of_zeros_is_left_out(raw, tmp_path):
    header, acquisitions = read_mrd(raw)
    acquisitions[4].data[:, 100:140] = 0
    with pytest.warns(SparklingWarning, match="1 of the 10 readouts have a run of zeros"):
        assert len(RawScan(write_mrd(tmp_path / "gap.mrd", header, acquisitions)).frame().positions) == 2560 - 40


@pytest.mark.parametrize("noise", [0, 0.005, 1], ids=["silent", "quiet", "loud"])
def test_a_dead_coil_is_left_out(raw, tmp_path, noise):
    header, acquisitions = read_mrd(raw)
    expected = image(write_mrd(tmp_path / "three.mrd", header, [changed(a, a.data[:3]) for a in acquisitions]))
    rng = np.random.default_rng(0)
    for acquisition in acquisitions:
        acquisition.data[3] = noise * rng.normal(size=(256, 2)) @ [1, 1j]
    with pytest.warns(SparklingWarning, match=r"no signal and are left out: \[3\]"):
        found = image(write_mrd(tmp_path / "dead.mrd", header, acquisitions))
    assert relative_error(found / found.mean(), expected / expected.mean()) < 0.01


def test_a_sign_that_alternates_is_named(raw, tmp_path):
    header, acquisitions = read_mrd(raw)
    for acquisition in acquisitions[::2]:
        acquisition.data[:] *= -1
    with pytest.warns(SparklingWarning, match="ChopY"):
        RawScan(write_mrd(tmp_path / "chopped.mrd", header, acquisitions))


@pytest.mark.parametrize("noise", [0, 0.005, 2])
def test_the_echo_of_an_object_that_fills_the_fov_is_no_spike(raw, tmp_path, noise):
    simulate(raw.parent, tmp_path / "full.mrd", Conditions(noise=noise), image=np.ones((48, 35)))
    assert len(RawScan(tmp_path / "full.mrd").frame().positions) == 2560


def test_a_hole_in_the_file_is_refused(raw, tmp_path):
    stored = bytearray(raw.read_bytes())
    heap = stored.rindex(b"GCOL")
    stored[heap + 16 : heap + 4096] = bytes(4080)
    (tmp_path / "hole.mrd").write_bytes(stored)
    with pytest.raises(InputError, match="is damaged"):
        RawScan(tmp_path / "hole.mrd")
