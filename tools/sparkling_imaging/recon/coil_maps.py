"""Coil sensitivities as files. Those have the scanner's own channels, and cover the encoded FOV."""

import math
from collections.abc import Mapping

import numpy as np

from sparkling_core import InputError
from sparkling_core.toolkit import ComplexArray, error_context
from sparkling_imaging.calibration.coils import maps_on_matrix
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.files.images import ImageSource, as_array
from sparkling_imaging.files.outputs import ScanImage
from sparkling_imaging.raw.scan import RawScan
from sparkling_plugins.coil_array import EMPTY

#: A volume's maps are saved with at most so many voxels along an axis.
_SAVED_VOXELS = 96


def load_maps(source: ImageSource, scan: RawScan) -> ComplexArray:
    """Return `(slices, coils, …)`, on the source's own matrix."""
    maps, dims = as_array(source), len(scan.matrix)
    with error_context("the sensitivities" if isinstance(source, np.ndarray) else source):
        if maps.shape[dims:] != (counts := tuple(n for n in (scan.slices, scan.coils) if n > 1)) or maps.ndim < dims:
            axes = ", ".join([*"xyz"[:dims], *map(str, counts)])
            raise InputError(f"the shape is {maps.shape}, and this scan needs ({axes}), with the coils last.")
        if not 0 < (largest := abs(maps).max()) < math.inf:
            raise InputError("the values are all zero, or not finite.")
    maps = (maps / largest).astype(np.complex64).reshape(*maps.shape[:dims], scan.slices, scan.coils)
    return np.asarray(np.moveaxis(maps, (-2, -1), (0, 1)))


def mixed(maps: ComplexArray, mixing: ComplexArray | None, matrix: tuple[int, ...]) -> ComplexArray:
    """Return one slice's loaded maps for its whitened and compressed coils, with squares that sum to 1 or 0."""
    strength = on_matrix(np.linalg.norm(maps, axis=0), matrix)
    result = maps_on_matrix(maps if mixing is None else np.tensordot(mixing, maps, 1), matrix)
    result *= strength > EMPTY * strength.max()
    return result


def unmixed(maps: ComplexArray, mixing: ComplexArray | None) -> ComplexArray:
    """Return one slice's maps as they are saved."""
    if maps.ndim == 4:
        maps = np.array([on_matrix(each, tuple(min(n, _SAVED_VOXELS) for n in each.shape)) for each in maps])
    return maps if mixing is None else np.tensordot(np.linalg.pinv(mixing).astype(np.complex64), maps, 1)


def placed_maps(saved: Mapping[int, ComplexArray], scan: RawScan) -> ScanImage:
    """Return the maps of all slices as one image, whose volumes are the coils."""
    values = np.moveaxis(np.array([saved[slice_] for slice_ in range(scan.slices)]), (0, 1), (-2, -1))[..., None]
    dims = len(scan.matrix)
    voxel_mm = (*(1e3 * scan.fov_m / values.shape[:dims]).tolist(), scan.voxel_mm[2])[:3]
    return ScanImage(values[:, :, :, 0] if dims == 3 and scan.slices == 1 else values, voxel_mm, scan.header, dims == 3)
