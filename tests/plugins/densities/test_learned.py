import nibabel
import numpy as np
import pytest

from small import slice_protocol
from sparkling_core import InputError, Job, Registry, design

SIGMAS = np.array([0.02, 0.04])


def gaussian(size):
    x, y = np.ix_(*[(np.arange(size) - size // 2) / size] * 2)
    return np.exp(-((x / SIGMAS[0]) ** 2 + (y / SIGMAS[1]) ** 2) / 2)


def learned(path, **options):
    return slice_protocol({"density": {"name": "learned", "path": str(path), "support": "square", **options}})


def masses(protocol):
    job = Job(protocol, Registry())
    return job.target(job.sampling(), (64, 64)).masses


def test_gaussians_of_any_size_and_scale_give_the_gaussian_spectrum(tmp_path):
    np.save(tmp_path / "a.npy", 1e4 * gaussian(128))
    nibabel.save(nibabel.Nifti1Image(np.dstack([gaussian(96), 0 * gaussian(96)]), np.eye(4)), tmp_path / "b.nii.gz")
    (tmp_path / "notes.md").write_text("Not an image.")
    x, y = np.ix_(*[np.arange(64) - 31.5] * 2)
    expected = np.exp(-2 * np.pi**2 * ((x * SIGMAS[0]) ** 2 + (y * SIGMAS[1]) ** 2))
    found = masses(learned(tmp_path))
    np.testing.assert_allclose(found, expected / expected.sum(), atol=0.02 * found.max())
    assert masses(learned(tmp_path, spectrum="log")).max() < found.max() / 4
    spread = design(learned(tmp_path)).k.std((0, 1))
    assert spread[0] > 1.5 * spread[1]


@pytest.mark.parametrize(
    ("image", "message"),
    [(gaussian(32), "64 × 64 or more"), (np.zeros((64, 64)), "zero"), (np.full((64, 64), np.inf), "finite")],
)
def test_images_that_teach_nothing_are_refused(tmp_path, image, message):
    np.save(tmp_path / "a.npy", image)
    with pytest.raises(InputError, match=message):
        masses(learned(tmp_path))
