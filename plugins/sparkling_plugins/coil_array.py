"""The receive array of a protocol's `[coils]`, as smooth maps on a coarse grid over the FOV."""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np
import scipy

from sparkling_core import FloatArray, InputError, Protocol
from sparkling_core.toolkit import ComplexArray, error_context
from sparkling_plugins.formats.arrays import read_array

#: By the number of axes: the grid's voxels along each.
VOXELS = {2: 64, 3: 32}
#: The radius of the head that a design expects, in halves of the FOV.
HEAD = 0.84
#: The coils of a usual head array.
USUAL_COILS = 32
#: A voxel of a site's maps is empty if it has less than this share of the strongest one's root sum of squares.
EMPTY = 0.02
#: Virtual coils may lose this share of the signal.
_LOST = 0.02
#: In halves of the FOV: the helmet's radius, and how thick its wires are taken to be.
_HELMET, _WIRE = 1.1, 0.1
#: The heights between which it is covered, over its radius.
_RIM, _CROWN = -0.6, 0.9
#: Of each loop.
_SIDES = 8
#: As for `coils.count`.
_MOST_COILS = 128


def sensitivities(protocol: Protocol, count: int | None = None) -> ComplexArray:
    """Return the maps `(coils, *grid)`, whose squares sum to 1. Index n // 2 is the centre of the encoded FOV.

    Args:
        protocol: With a table `[coils]`.
        count: The coils of a generic head array, in place of the protocol's.
    """
    fov_mm = protocol.geometry.oversampled().fov_mm
    if count is None and (path := protocol.coils.sensitivities):
        with error_context("coils.sensitivities"):
            return _measured(path, len(fov_mm))
    return _helmet(count or protocol.coils.count or 1, fov_mm)


def grid_axes(dims: int, voxels: int | None = None) -> tuple[FloatArray, ...]:
    """Return the voxels' places in halves of the FOV, shaped to broadcast."""
    return np.ix_(*[np.linspace(-1, 1, voxels or VOXELS[dims], endpoint=False, dtype=np.float32)] * dims)


def virtual_coils(maps: ComplexArray, count: int | None = None) -> ComplexArray:
    """Return so many principal components of the maps within the head, by default all but the weakest."""
    shares, axes = _components(maps)
    count = count or int(np.count_nonzero(np.cumsum(shares) > _LOST))
    return _normalised(np.tensordot(axes[:, -count:].conj().T, maps, 1))


def effective_coils(maps: ComplexArray) -> float:
    """Return how many equal, independent coils the maps are worth (Roy and Vetterli, Proc EUSIPCO, 2007)."""
    return math.exp(scipy.special.entr(_components(maps)[0].clip(0)).sum())


def _components(maps: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Return their shares of the signal within the head, the weakest first, and their mixtures as columns."""
    seen = maps[:, sum(axis**2 for axis in grid_axes(maps.ndim - 1, maps.shape[1])) < HEAD**2]
    energies, axes = np.linalg.eigh(seen @ seen.conj().T)
    return energies / energies.sum(), axes


@lru_cache(4)
def _helmet(count: int, fov_mm: tuple[float, ...]) -> ComplexArray:
    """Overlapping loops on a Fibonacci lattice, each with Bx − i·By by Biot and Savart. A slice is that at z = 0."""
    x, y, *z = grid_axes(len(fov_mm))
    voxels = x, y, z[0] * np.float32(2 * fov_mm[2] / sum(fov_mm[:2])) if z else 0
    maps = np.zeros((count, *[x.size] * len(fov_mm)), np.complex64)
    radius = min(1.15 * math.sqrt(2 * (_CROWN - _RIM) / count), 0.9)
    turns = np.linspace(0, math.tau, _SIDES + 1)[:, None]
    for coil in range(count):
        height, angle = _RIM + (_CROWN - _RIM) * (coil + 0.5) / count, coil * math.pi * (3 - math.sqrt(5))
        east = np.array([-math.sin(angle), math.cos(angle), 0])
        normal = np.append(math.sqrt(1 - height**2) * np.array([east[1], -east[0]]), height)
        around = east * np.cos(turns) + np.cross(normal, east) * np.sin(turns)
        corners = _HELMET * (normal * math.cos(radius) + around * math.sin(radius))
        for side, middle in zip(np.diff(corners, axis=0).tolist(), (corners[1:] + corners[:-1]) / 2, strict=True):
            dx, dy, dz = (axis - place for axis, place in zip(voxels, middle.tolist(), strict=True))
            field = side[1] * dz - side[2] * dy - 1j * (side[2] * dx - side[0] * dz)
            maps[coil] += field / (dx**2 + dy**2 + dz**2 + _WIRE**2) ** 1.5
    return _normalised(maps if count > 1 else np.ones_like(maps))


def _measured(path: Path, dims: int) -> ComplexArray:
    """Of several slices the middle one counts. An empty voxel gets the values of the nearest that is not."""
    maps = read_array(path)
    if maps.ndim == 4 and dims == 2:
        maps = maps[:, :, maps.shape[2] // 2]
    if maps.ndim != dims + 1 or min(maps.shape[:-1]) < 4 or maps.shape[-1] > _MOST_COILS:
        raise InputError(
            f"{path} has the shape {maps.shape}, and this design needs ({', '.join('xyz'[:dims])}, coils), with 4 "
            f"voxels or more along each axis and up to {_MOST_COILS} coils.",
            remedy="`sparkling recon --save-sensitivities` writes such a file.",
        )
    if not 0 < (largest := abs(maps).max()) < math.inf:
        raise InputError(f"the values in {path} are all zero, or not finite.")
    if not np.iscomplexobj(maps):
        raise InputError(f"{path} holds real values, and the coils' phases do much of the encoding.")
    maps = np.moveaxis(maps / largest, -1, 0).astype(np.complex64)
    empty = (strength := np.linalg.norm(maps, axis=0)) <= EMPTY * strength.max()
    nearest = scipy.ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True)
    places = np.broadcast_arrays(*(axis * n / 2 + n // 2 for axis, n in zip(grid_axes(dims), empty.shape, strict=True)))
    filled = _normalised(maps[:, *nearest])
    return _normalised(np.array([scipy.ndimage.map_coordinates(m, places, order=1, mode="nearest") for m in filled]))


def _normalised(maps: ComplexArray) -> ComplexArray:
    maps /= np.maximum(np.linalg.norm(maps, axis=0), 1e-18)
    maps.flags.writeable = False
    return maps
