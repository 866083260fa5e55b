"""The images of an inversion train, at TI. `Train` has the model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sparkling_core import ReconMethod
from sparkling_core.errors import warn
from sparkling_core.toolkit import ComplexArray
from sparkling_imaging.kspace.frame import Frame
from sparkling_imaging.operators.linear import Subspace
from sparkling_imaging.raw.conventions import CENTRAL_PIXELS
from sparkling_imaging.raw.train import Train, TrainBasis
from sparkling_imaging.recon.series import Series, SeriesMethod, solve_problem, solve_series

#: A train can be followed if the times at which k = 0 is read spread by this share of those of all samples.
_SPREAD = 0.5


class InversionModel(SeriesMethod):
    """Finds each image's components, and sums them at TI.

    A `method` that takes no components gets samples that are brought to TI, by the components that `helper` has found.
    """

    name = "inversion"
    method: ReconMethod
    helper: ReconMethod
    basis: Callable[[Frame], TrainBasis | None]

    @property
    def iterations(self) -> int:
        stages = [self.method] if self.method.takes_components else [self.helper, self.method]
        return sum(getattr(stage, "iterations", 0) for stage in stages)

    def solve(self, series: Series) -> ComplexArray:  # type: ignore[override]
        volumes, echoes = map(range, series.shape[:2])
        if self.method.takes_components:
            return np.array([[self._image(series, volume, echo) for echo in echoes] for volume in volumes])
        at_ti = replace(series, frames=[[self._frame(series, volume, echo) for echo in echoes] for volume in volumes])
        return solve_series(self.method, at_ti) * np.float32(at_ti.scale / series.scale)

    def _image(self, series: Series, volume: int, echo: int) -> ComplexArray:
        if (basis := self.basis(series.frames[volume][echo])) is None:
            return solve_problem(self.method, series.problem(volume, echo))
        return np.tensordot(basis.at_ti, solve_problem(self.method, series.problem(volume, echo, basis.at_samples)), 1)

    def _frame(self, series: Series, volume: int, echo: int) -> Frame:
        if (basis := self.basis(frame := series.frames[volume][echo])) is None:
            return frame
        components = solve_problem(self.helper, series.problem(volume, echo, basis.at_samples)) * series.scale
        changes = Subspace(series.encoding(volume, echo), basis.at_samples - basis.at_ti[:, None])
        return replace(frame, data=frame.data - changes.forward(components))


def can_follow(train: Train, frame: Frame, matrix: tuple[int, ...]) -> bool:
    """Return whether k = 0 is read all along the train. Cartesian lines read it at one time, and have its contrast."""
    since_s = frame.since_inversion_s
    assert since_s is not None
    radius = np.linalg.norm(frame.positions * np.array(matrix, np.float32), axis=1)
    central_s = since_s[radius <= max(CENTRAL_PIXELS, radius.min())]
    if central_s.std(dtype=float) >= _SPREAD * since_s.std(dtype=float) or not np.ptp(since_s):
        return True
    mean_s = float(np.unique(central_s).mean())
    if train.ti_s and abs(mean_s - train.ti_s) > max(train.tr_s, 0.02 * mean_s):
        warn(
            f"The centre of k-space is read only around {mean_s * 1e3:.0f} ms after the inversion, so the image "
            f"has that contrast, and not that of TI = {train.ti_s * 1e3:.0f} ms. "
            'sequence.shot_order = "golden" spreads it over the train.'
        )
    return False
