"""The kind of plugin that finds the coils' sensitivities."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparkling_core import FloatArray
from sparkling_core._support.display import brief_repr
from sparkling_core.errors import PluginError
from sparkling_core.toolkit import ComplexArray, Plugin
from sparkling_imaging.kspace.frame import Frame
from sparkling_imaging.raw.train import Train
from sparkling_sequences.mrd.header import CartesianCore


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a slice or volume has to find its sensitivities from. Its coils are whitened and compressed already."""

    #: The samples of its first image.
    frame: Frame
    #: The image's size along x, y and, for a volume, z.
    matrix: tuple[int, ...]
    #: Returns each coil's gridded image `(coils, *matrix)`, given `(coils, samples)` at that frame's k.
    grid: Callable[[ComplexArray], ComplexArray]
    #: The off-resonance on the matrix, if it is known.
    field_hz: FloatArray | None = None
    #: `(dims,)`, if it is known.
    fov_m: FloatArray | None = None
    #: `(echoes, coils, *coarse matrix)`: the images of a reference scan, over the same FOV.
    reference: ComplexArray | None = None
    #: For frames that differ in k, or a train: reads the samples of all within 20 % of kmax, as `RawScan.centre` does.
    centre: Callable[[], Frame] | None = None
    #: As in `RawScan`. After an inversion, tissues have either sign.
    core: CartesianCore | None = None
    train: Train | None = None

    __repr__ = brief_repr


class CoilMapEstimator(Plugin):
    """A way to the coils' sensitivities. It is asked once for each slice or volume that has several coils."""

    kind = "coil-maps"

    @abstractmethod
    def estimate(self, calibration: Calibration) -> ComplexArray:
        """Return `(coils, *matrix)`, whose squares sum to 1 at most in each voxel.

        Args:
            calibration: The data. Its arrays may not be changed.
        """


def sensitivities(estimator: CoilMapEstimator, calibration: Calibration) -> ComplexArray:
    """Return an estimator's maps. One coil needs none, and so keeps the image's phase."""
    if (shape := (len(calibration.frame.data), *calibration.matrix))[0] == 1:
        return np.ones(shape, np.complex64)
    maps = np.asarray(estimator.estimate(calibration), np.complex64)
    # Larger ones would make the solvers' steps too long.
    if maps.shape != shape or not np.max(sum(abs(map_) ** 2 for map_ in maps)) < 1.01:
        raise PluginError(
            f"the coil-map estimator {estimator.name!r} should return {shape}, with squares that sum to 1 at most."
        )
    return maps
