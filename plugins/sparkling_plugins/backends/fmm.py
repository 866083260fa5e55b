"""The pair sum by the fast multipole method."""

import threading
from typing import Literal

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray
from sparkling_core.toolkit import import_extra
from sparkling_plugins.backends.pairwise import Pairwise

#: Roughly, at the default tolerance.
POINTS_PER_SECOND = 5e3
#: The Fortran library keeps state between calls.
_ONE_AT_A_TIME = threading.Lock()


class Fmm(Pairwise):
    """The papers' repulsion in O(points), to a set tolerance, by fmm3dpy.

    Σ m·(x − y)/r = x·Σ m/r − Σ m·y/r, so a few Laplace potentials give it. A plane is the case z = 0.
    """

    name = "fmm"
    requires = ("fmm3dpy", "sparkling-mri[fmm]")
    kernel: Literal["euclidean"] = Field(
        "euclidean", description="Coulomb steps need softening, which the method lacks."
    )
    softening_cells: Literal[0] = Field(0, description="The method has no softening.")
    tolerance: float = Field(1e-6, ge=1e-14, le=1e-2, description="Relative error of the potentials.")

    def pair_sum(
        self, points: FloatArray, sources: FloatArray, masses: FloatArray, power: int, softening: float
    ) -> FloatArray:
        fmm3dpy, dims = import_extra("fmm3dpy", "sparkling-mri[fmm]"), points.shape[1]
        # All shots coincide at the echo, which the tree would try to split without end. So equal places are
        # merged, and a point that is not a source becomes one without mass.
        given = sources if points is sources else np.concatenate([sources, points])
        places, index = np.unique(given + 0.0, axis=0, return_inverse=True)
        merged = np.bincount(index[: len(sources)], masses, len(places))
        with _ONE_AT_A_TIME:
            found = fmm3dpy.lfmm3d(
                eps=self.tolerance,
                sources=np.pad(places, ((0, 0), (0, 3 - dims))).T,
                charges=np.vstack([merged, merged * places.T]),
                pg=1,
                nd=dims + 1,
            )
        if found.ier:
            raise MemoryError(f"fmm3dpy could not allocate its tree (error {found.ier}).")
        potentials = 4 * np.pi * found.pot.reshape(dims + 1, -1).T
        return np.asarray((places * potentials[:, :1] - potentials[:, 1:])[index[-len(points) :]])

    def seconds_per_force(self, points: int) -> float:
        return points / POINTS_PER_SECOND
