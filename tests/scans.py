"""Small scans, and raw files read and written by the ismrmrd package rather than by our own code."""

import functools
import shutil

import ismrmrd
import numpy as np
import pytest

from small import slice_protocol, volume_protocol
from sparkling_core import Job, Registry, design
from sparkling_imaging.simulate.receive_arrays import CoilRing
from sparkling_sequences import write_sequence

#: Not square in FOV, matrix or voxel, and odd along one axis, so that nothing can be swapped unnoticed.
SLICE = {
    "geometry.fov_mm": [240, 150],
    "geometry.matrix": [48, 35],
    "readout.shots": 10,
    "sequence.slices": 1,
    "initializer.perturbation": 0.02,  # Gentle curves, which the tests' own sums follow closely.
}
VOLUME = {"readout.shots": 72}


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@functools.cache
def designed(dims=2):
    return design(slice_protocol(SLICE) if dims == 2 else volume_protocol(VOLUME))


def run_folder(folder, settings=None, trajectory=None, registry=None):
    """Write what `simulate` and `merge` read of a run's folder."""
    trajectory = (trajectory or designed()).with_settings(settings or {})
    folder.mkdir()
    job = Job(trajectory.protocol, registry or Registry(), trajectory=trajectory)
    assert write_sequence(job, folder / "sequence.seq", folder / "trajectory.mrd").passed
    trajectory.save(folder / "trajectory.npz")
    return folder


def blobs(matrix):
    """Return two smooth blobs of unequal height, away from the centre along every axis."""
    axes = np.ix_(*((np.arange(n) - n // 2) / n for n in matrix))
    return sum(
        height * np.exp(-sum((axis - c) ** 2 for axis, c in zip(axes, centre, strict=False)) / (2 * 0.08**2))
        for height, centre in ((1, (0.25, -0.14, 0.17)), (0.5, (-0.12, -0.2, -0.1)))
    )


def correlation(a, b):
    return np.corrcoef(abs(a).ravel(), abs(b).ravel())[0, 1]


def assert_in_place(image, reference):
    """Any flip, or a shift by one voxel along any axis, has to fit worse than the image as it is."""
    image = np.squeeze(image)
    assert image.shape == reference.shape
    fit = correlation(image, reference)
    assert fit > 0.97
    for axis in range(image.ndim):
        assert correlation(np.flip(image, axis), reference) < 0.8
        assert all(correlation(np.roll(image, step, axis), reference) < fit - 0.01 for step in (-1, 1))


def read_mrd(path):
    with ismrmrd.File(path, "r") as file:
        return file["dataset"].header, file["dataset"].acquisitions[:]


def write_mrd(path, header, acquisitions):
    with ismrmrd.File(path, "w") as file:
        file["dataset"].acquisitions = acquisitions
    with ismrmrd.Dataset(path) as file:
        file.write_xml_header(ismrmrd.xsd.ToXML(header).encode("ascii", "xmlcharrefreplace"))
    return path


def changed(acquisition, data=None, k=None):
    """Return a copy with other data or another trajectory."""
    data, k = acquisition.data if data is None else data, acquisition.traj if k is None else k
    copy = ismrmrd.Acquisition(acquisition.getHead())
    copy.resize(data.shape[1], len(data), k.shape[1])
    copy.data[:], copy.traj[:] = data, k
    return copy


def direct_sum(image, cycles_per_fov, phase=0):
    """The signal equation, one sample at a time. `phase` is in cycles, for each sample and voxel."""
    places = np.stack(np.meshgrid(*((np.arange(n) - n // 2) / n for n in image.shape), indexing="ij"), -1)
    turns = cycles_per_fov @ places.reshape(image.size, -1).T + phase
    return np.exp(-2j * np.pi * turns) @ image.ravel() / np.sqrt(image.size)


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def coil_maps(matrix, coils):
    """Return the sensitivities that `simulate` uses."""
    return np.array(CoilRing(matrix, coils))
