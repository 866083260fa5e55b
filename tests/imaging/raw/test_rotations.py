"""`merge` and `simulate` follow Pulseq's rotation extension, and GE's rasters and gaps."""

import functools

import ismrmrd
import numpy as np
import pytest

from scans import SLICE, assert_in_place, blobs, read_mrd, relative_error, run_folder, write_mrd
from small import slice_protocol, volume_protocol
from sparkling_core import InputError, design
from sparkling_sequences import PulseqFile
from sparkling_tools.girf import GradientResponse
from sparkling_tools.merge import merge
from sparkling_tools.recon import ReconSettings, recon
from sparkling_tools.simulate import Conditions, GradientErrors, simulate

DELAYS_US = [3, -2, 5]


def image_of(scan):
    return np.squeeze(recon(scan, scan.with_suffix(".nii"), ReconSettings(iterations=10)).image)


@pytest.mark.parametrize("delays_us", [None, [8, -4, 0]])
def test_pulseq_s_own_example_has_the_k_of_its_quaternions(public_data, tmp_path, delays_us):
    """It has no ADC, so one is put on the flat top of each trapezoid."""
    text = (public_data / "rotations_radial.seq").read_text().partition("[SIGNATURE]")[0]
    adc = "[ADC]\n1 32 10000 255 0 0 0 0 0\n\n[EXTENSIONS]"
    (tmp_path / "s.seq").write_text(
        text.replace("[EXTENSIONS]", adc).replace(" 83   0   1   0   0  0", " 83 0 1 0 0 1")
    )
    run = run_folder(tmp_path / "run")
    header = read_mrd(run / "trajectory.mrd")[0]
    header.userParameters = None
    lines = [ismrmrd.Acquisition.from_array(np.ones((1, 32), "c8"), sample_time_us=10) for _ in range(6)]
    raw, options = write_mrd(tmp_path / "raw.h5", header, lines), {"fov_mm": [100, 100], "matrix": [200, 200]}
    with pytest.raises(InputError, match="has no ADC event"):
        merge(raw, public_data / "rotations_radial.seq", tmp_path / "none.mrd", **options)
    merged = merge(raw, tmp_path / "s.seq", tmp_path / "scan.mrd", gradient_delay_us=delays_us, **options)
    rows = [line.split() for line in text.partition("extension ROTATIONS 1\n")[2].splitlines()[:5]]
    angles = [2 * np.arctan2(float(row[4]), float(row[1])) for row in [*rows, rows[0]]]
    times_us = 260 + 10 * np.arange(32)[:, None] - np.array(delays_us or [0, 0])[:2]
    for acquisition, angle in zip(read_mrd(merged.path)[1], angles, strict=True):
        expected = 1.69492 * (times_us - 120) * [np.cos(angle), np.sin(angle)]
        np.testing.assert_allclose(acquisition.traj * 200, 0.1 * expected, atol=0.005)


@functools.cache
def cones(hardware="prisma-3t"):
    sizes = {"geometry.fov_mm": [192, 192, 128], "geometry.matrix": [24, 24, 16], "readout.shots": 100}
    return design(volume_protocol(sizes | {"strategy.name": "cones", "hardware": hardware, "readout.dwell_us": 4}))


@pytest.mark.slow
@pytest.mark.parametrize("hardware", ["prisma-3t", "premier-3t"])
def test_rotations_change_neither_the_samples_nor_the_corrected_k(tmp_path, hardware):
    found, truth = [], blobs((24, 24, 16))
    errors, conditions = GradientErrors.of(delay_us=DELAYS_US, response="example"), Conditions(coils=2, t1_ms=300)
    for rotations in (False, True):
        settings = {"export.rotations": rotations, "sequence.dummy_scans": 100, "sequence.slab_thickness_mm": 250}
        folder = run_folder(tmp_path / str(rotations), settings, cones(hardware))
        assert any(b.rotation is not None for b in PulseqFile(folder / "sequence.seq").blocks()) == rotations
        raw = simulate(folder, folder / "raw.mrd", conditions, image=truth, gradient_errors=errors).path
        for name, matrix in ("trajectory.mrd", None), ("sequence.seq", truth.shape):
            options = {"girf": "example", "gradient_delay_us": DELAYS_US, "matrix": matrix}
            scan = merge(raw, folder / name, folder / f"{name[:3]}.mrd", **options).path
            found.append((np.array([a.traj for a in read_mrd(scan)[1]]) * truth.shape, image_of(scan)))
    assert_in_place(found[0][1], truth)
    for k, image in found[1:]:
        assert abs(k - found[0][0]).max() < 0.03
        assert relative_error(image, found[0][1]) < 0.01


def test_a_response_rings_on_through_the_gaps_between_segments(tmp_path):
    """An echo of the gradient, 4 ms late, against the file's own k at that earlier time."""
    ge = design(slice_protocol(SLICE | {"hardware": "premier-3t", "readout.dwell_us": 4}))
    folder = run_folder(tmp_path / "run", trajectory=ge)
    raw = simulate(folder, tmp_path / "raw.mrd").path
    hz = np.linspace(0, 50_000, 5001)
    echo = 1 + 0.02 * np.exp(-2j * np.pi * hz * 4e-3)
    response = GradientResponse.of_axes(hz, np.tile(echo[:, None], 3))
    corrected = read_mrd(merge(raw, folder, tmp_path / "scan.mrd", girf=response).path)[1]
    blocks = list((file := PulseqFile(folder / "sequence.seq")).blocks())
    assert file.segment_gap == 117_000

    def area(times):
        return sum(block.area(np.clip(times - block.start, 0, block.duration)) for block in blocks)[:, :2]

    last = [block for block in blocks if block.adc][-1]
    excited_at = max(b.start + b.pulse.centre for b in blocks if b.pulse and b.start < last.start)
    added = 0.02 * (area(last.start + last.adc.times - 4e6) - area(np.array([excited_at - 4e6])))
    found = (corrected[-1].traj - read_mrd(raw)[1][-1].traj) * [48 / 0.24, 35 / 0.15]
    assert relative_error(found, added) < 0.02
