import numpy as np
import pytest

from scans import designed
from small import slice_protocol, volume_protocol
from sparkling_core import InputError, Trajectory, design
from sparkling_tools.metrics import density_distance, image_quality, point_spread, psf


def cartesian(matrix):
    """Every line along x, whose 64 samples cover k-space evenly."""
    lines = np.meshgrid(*(np.arange(n) - n // 2 for n in matrix[1:]), indexing="ij")
    protocol = (slice_protocol if len(matrix) == 2 else volume_protocol)(
        {
            "geometry.matrix": matrix,
            "readout.shots": lines[0].size,
            "readout.duration_ms": 0.64,
            "readout.dwell_us": 10,
            "density": {"name": "uniform", "support": "square"},
        }
    )
    k = np.empty((lines[0].size, 65, len(matrix)))
    k[..., 0], k[..., 1:] = np.linspace(-0.5, 0.5, 65) * matrix[0], np.stack(lines, -1).reshape(len(k), 1, -1)
    return Trajectory(k / protocol.geometry.fov_m, protocol)


@pytest.mark.parametrize("matrix", [[32, 48], [32, 20, 16]])
def test_a_cartesian_scan_has_the_figures_of_a_sinc(matrix):
    found = point_spread(cartesian(matrix))
    assert found.fwhm_voxels == pytest.approx([1.207] * len(matrix), abs=0.01)
    # On half voxels, the first sidelobe of a sinc is 2 / 3π.
    assert found.peak_to_sidelobe_db == pytest.approx(20 * np.log10(1.5 * np.pi), abs=0.2)
    assert list(found.planes) == ["xy", "xz", "yz"][: 2 * len(matrix) - 3]
    assert repr(found).startswith("PointSpread(fwhm_voxels=")


def test_a_sidelobe_is_found_beside_a_main_lobe_that_is_wide_along_another_axis():
    found = point_spread(cartesian([32, 48]), t2star_ms=0.08)
    assert found.peak_to_sidelobe_db == pytest.approx(20 * np.log10(1.5 * np.pi), abs=0.2)


def test_the_noise_level_is_that_of_the_outer_field_of_view():
    x, y = np.ix_(np.arange(-32, 32) / 2, np.arange(-48, 48) / 2)
    kernel = np.sinc(x) / np.sinc(x / 64) * np.sinc(y) / np.sinc(y / 48)
    expected = -10 * np.log10(np.mean(kernel[np.hypot(x / 32, y / 48) > 0.25] ** 2))
    assert point_spread(cartesian([32, 48])).peak_to_noise_db == pytest.approx(expected, abs=0.1)


def test_off_resonance_shifts_and_decay_widens_along_the_readout_only():
    trajectory = cartesian([32, 48])
    plane = point_spread(trajectory, off_resonance_hz=3 / 0.64e-3).planes["xy"]
    assert np.unravel_index(plane.argmax(), plane.shape) == (32 + 3 * psf.PLANE_ZOOM, 48)
    # The magnitude of a Lorentzian falls to half at √3 / (2π · T2*), and a voxel is 1 / readout.
    widths = point_spread(trajectory, t2star_ms=0.08).fwhm_voxels
    assert widths == pytest.approx([np.sqrt(3) / np.pi * 8, 1.207], rel=0.02)


def test_thinning_a_large_trajectory_keeps_its_width(monkeypatch):
    whole = point_spread(designed(3))
    monkeypatch.setattr(psf, "MAX_SAMPLES", 10_000)
    assert point_spread(designed(3)).fwhm_voxels == pytest.approx(whole.fwhm_voxels, rel=0.05)


def test_density_distance_is_the_share_of_misplaced_samples():
    even = cartesian([32, 32])
    assert density_distance(Trajectory(even.k + np.array([0, 2.5]), even.protocol)) < 1e-6
    one_half = Trajectory(np.stack([even.k[..., 0], abs(even.k[..., 1]) + 1], -1), even.protocol)
    assert density_distance(one_half) == pytest.approx(0.5, abs=0.01)
    spokes = design(designed().protocol.replace({"optimizer.steps": 0}))
    assert density_distance(designed()) < density_distance(spokes)


def test_image_quality_of_a_flat_image_has_a_closed_form():
    reference = np.full((9, 9), 200.0)
    quality = image_quality(0.9j * reference, reference)
    assert quality.psnr_db == pytest.approx(20)
    assert quality.ssim == pytest.approx((1.8 + 1e-4) / (1.81 + 1e-4))
    assert image_quality(0.5 * reference, reference, rescale=True).psnr_db == np.inf
    with pytest.raises(InputError, match="shape"):
        image_quality(reference[1:], reference)
