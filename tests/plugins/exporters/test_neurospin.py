import warnings

import numpy as np
import pytest

from scans import designed
from sparkling_core import InputError, Trajectory, export
from sparkling_plugins.formats.neurospin import GradientFile


@pytest.fixture
def reference():
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("mrinufft.io")


@pytest.mark.parametrize(("dims", "version"), [(2, 4.1), (3, 4.2), (2, 5.0), (3, 5.1)])
def test_mri_nufft_reads_what_we_write(tmp_path, reference, dims, version):
    trajectory, geometry = designed(dims), designed(dims).protocol.geometry
    assert export(trajectory, tmp_path / "k.bin", "neurospin", options={"version": version}).verdict.passed
    k, stated = reference.read_trajectory(
        str(tmp_path / "k.bin"), 0.01, raster_time=0.01, read_shots=True, normalize_factor=None
    )
    np.testing.assert_allclose(k, trajectory.k, atol=2e-3)
    np.testing.assert_allclose(stated["FOV"], geometry.fov_m)
    assert (tuple(stated["img_size"]), stated["TE_pos"], stated["version"]) == (geometry.matrix, 0.5, version)
    assert stated["min_osf"] == 10 / trajectory.protocol.readout.dwell_us


@pytest.mark.parametrize(("version", "skipped"), [(4.1, 0), (4.2, 0), (5.0, 0), (5.1, 7)])
def test_we_read_what_mri_nufft_writes(tmp_path, reference, version, skipped):
    k = designed(3).k
    reference.nsp.write_gradients(
        np.diff(k, axis=1) / (42.576e6 * 1e-5), k[:, 0], str(tmp_path / "k"), (24, 28, 12),
        (0.192, 0.224, 0.096), gamma=42.576e3, version=version, final_positions=k[:, -1],
        start_skip_samples=skipped, end_skip_samples=2 * skipped,
    )  # fmt: skip
    file = GradientFile.read(tmp_path / "k.bin")
    np.testing.assert_allclose(file.k, k[:, skipped : k.shape[1] - 2 * skipped], atol=2e-3)
    assert (file.matrix, file.fov_m) == ((24, 28, 12), (0.192, 0.224, 0.096))


def test_what_the_format_cannot_hold_is_refused(tmp_path):
    slow = Trajectory(designed().k, designed().protocol.replace({"readout.dwell_us": 4}))
    with pytest.raises(InputError, match="divides"):
        export(slow, tmp_path / "k.bin", "neurospin")
    with pytest.raises(InputError, match="unknown"):
        export(designed(), tmp_path / "k.bin", "neurospin", options={"version": 3})
    assert not list(tmp_path.iterdir())
