import numpy as np
import pytest
from PIL import Image

from small import slice_protocol, volume_protocol
from sparkling_core import Grid, InputError, Job, Protocol, Registry, design
from sparkling_plugins.densities.capped_decay import CappedDecay


def target_of(protocol, cells):
    job = Job(protocol, Registry())
    return job.target(job.sampling(), cells).masses


def test_cutoff_decay_is_flat_and_then_a_power_law():
    masses = target_of(slice_protocol({"density.cutoff": 0.3, "density.decay": 3}), (101, 101))
    along_x, x = masses[50:, 50], np.arange(51) / 50.5
    np.testing.assert_allclose(along_x[x <= 0.3], along_x[0])
    assert np.polyfit(np.log(x[x > 0.3]), np.log(along_x[x > 0.3]), 1)[0] == pytest.approx(-3, abs=1e-4)


@pytest.mark.parametrize(("support", "share_2d", "share_3d"), [("disc", np.pi / 4, np.pi / 6), ("square", 1, 1)])
def test_the_support_is_the_disc_or_the_square(support, share_2d, share_3d):
    uniform = {"density.name": "uniform", "density.support": support}
    assert (target_of(slice_protocol(uniform), (90, 70)) > 0).mean() == pytest.approx(share_2d, abs=0.01)
    assert (target_of(volume_protocol(uniform), (40, 30, 50)) > 0).mean() == pytest.approx(share_3d, abs=0.01)


@pytest.mark.parametrize("threshold", [0.75, 1.0])
def test_the_2019_generator_has_its_core_its_cap_and_its_decay(threshold):
    sampling = Job(Protocol.load("2d-7t"), Registry()).sampling()
    grid = Grid((1025, 1025), sampling)
    masses = CappedDecay(decay=2, threshold=threshold).evaluate(grid)
    assert masses.sum() == pytest.approx(1)
    per_pixel, radius = masses[512:, 512] * 34 * 3072 * (1025 / 512) ** 2, np.arange(513) * 512 / 1025
    core = np.ceil(threshold / np.sqrt(2 - 2 * np.cos(np.pi / 34)))  # Eq. 6, at a pixel per sample.
    inside = (radius > 2) & (radius < core - 0.5)
    # 68 arms, each with a sample per pixel of radius.
    np.testing.assert_allclose(per_pixel[inside], 68 / (2 * np.pi * radius[inside]), rtol=0.1)
    outside = per_pixel[radius > core]
    assert outside.max() == outside[0] == pytest.approx(1 / threshold**2)
    assert per_pixel[400] / per_pixel[500] == pytest.approx((500 / 400) ** 2, rel=1e-4)


def test_the_2019_generator_is_flat_when_there_are_more_samples_than_the_cap_holds():
    overrides = {"density.name": "capped-decay", "readout.shots": 200, "geometry.matrix": [32, 32]}
    masses = target_of(slice_protocol(overrides), (64, 64))
    assert masses[32, 55] == pytest.approx(masses[32, 62])


def test_a_file_of_any_size_keeps_its_axes(tmp_path):
    values = np.zeros((7, 50), np.float32, order="F")
    values[4:, :25] = 3
    np.save(tmp_path / "d.npy", values)
    protocol = slice_protocol({"density.name": "file", "density.path": str(tmp_path / "d.npy")})
    assert target_of(protocol, (14, 8))[8:, :4].sum() == pytest.approx(1)
    k = design(protocol.replace({"readout.duration_ms": 10})).k
    assert ((k[..., 0] > 0) & (k[..., 1] < 0)).mean() > 0.85


def test_an_image_has_x_to_the_right_and_y_up(tmp_path):
    picture = np.zeros((20, 30), np.uint8)
    picture[:10, 15:] = 200
    Image.fromarray(picture).save(tmp_path / "d.png")
    protocol = slice_protocol({"density.name": "file", "density.path": str(tmp_path / "d.png")})
    assert target_of(protocol, (2, 2))[1, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (-np.ones((4, 4)), "0 or more"),
        (np.full((4, 4), np.nan), "finite"),
        (np.zeros((4, 4)), "not only zeros"),
        (np.ones((4, 4, 4)), "needs 2 axes"),
        (np.array([{}, {}]), "cannot be read"),
    ],
)
def test_a_bad_density_file_is_refused(tmp_path, values, message):
    np.save(tmp_path / "d.npy", values)
    with pytest.raises(InputError, match=message):
        design(slice_protocol({"density.name": "file", "density.path": str(tmp_path / "d.npy")}))
