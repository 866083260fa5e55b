"""The work of a reconstruction in batches. Each has all that it needs, so that any process can solve it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparkling_core import FloatArray, ReconMethod, Registry
from sparkling_core.toolkit import ComplexArray
from sparkling_imaging.kspace.frame import Frame
from sparkling_imaging.raw.train import Train, TrainBasis
from sparkling_imaging.recon.inversion import InversionModel
from sparkling_imaging.recon.model import SignalModel
from sparkling_imaging.recon.series import Series, counting, solve_series
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS, ReconSettings, as_in_papers

#: Slice, volume and echo.
Index = tuple[int, int, int]
#: Is told what a batch is at, and the share of its iterations that is done.
Report = Callable[[str, float], None]


@dataclass(frozen=True, eq=False)
class Batch:
    """One image, or for a `SeriesMethod` all those of a slice."""

    #: By volume and echo.
    frames: list[list[Frame]]
    maps: ComplexArray
    field_hz: FloatArray | None = None
    #: Of a sample, if that is known.
    noise: float | None = None
    #: If the contrast is followed along it; or its basis.
    train: Train | TrainBasis | None = None
    #: That of the first image.
    index: Index = (0, 0, 0)
    echo_times_s: FloatArray | None = None
    interval_s: float | None = None
    #: The image of a time series' mean.
    start: ComplexArray | None = None
    #: The coils' phase, which is taken off the result.
    offset_rad: FloatArray | None = None

    def solve(
        self, method: ReconMethod, models: list[list[SignalModel]], registry: Registry | None, report: Report
    ) -> ComplexArray:
        """Return `(volumes, echoes, *matrix)`, at the data's scale."""
        if self.train is not None:
            helper = as_in_papers(DEFAULT_SETTINGS).plugin(registry)
            method = InversionModel(method=method, helper=helper, basis=self._basis)
        watcher = counting(method, report)
        series = Series(
            self.frames, self.maps, models, self.echo_times_s, self.interval_s, self.noise, watcher, self.start
        )
        images = solve_series(method, series) * np.float32(series.scale)
        return images if self.offset_rad is None else images * np.exp(-1j * self.offset_rad)

    def _basis(self, frame: Frame) -> TrainBasis | None:
        return self.train.basis_of(frame) if isinstance(self.train, Train) else self.train


class Solver:
    """Solves a scan's batches. Each thread keeps its last models, as the next batch often has the same samples."""

    def __init__(self, matrix: tuple[int, ...], fov_m: FloatArray, settings: ReconSettings) -> None:
        self._matrix, self._fov_m, self._settings = matrix, fov_m, settings
        self._last = dict[int, list[SignalModel]]()

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's workers also pass it to each other, and an operator cannot go along."""
        return type(self), (self._matrix, self._fov_m, self._settings)

    def solve(self, batch: Batch, registry: Registry | None, report: Report = lambda *_: None) -> ComplexArray:
        return batch.solve(self._settings.plugin(registry), self.models(batch.frames, batch.field_hz), registry, report)

    def models(self, frames: list[list[Frame]], field_hz: FloatArray | None) -> list[list[SignalModel]]:
        known = self._last.pop(threading.get_ident(), [])

        def model_of(frame: Frame) -> SignalModel:
            if (found := next((model for model in known if model.fits(frame, field_hz)), None)) is None:
                known.append(found := SignalModel(frame, self._matrix, field_hz, self._fov_m))
            return found

        models = [list(map(model_of, echoes)) for echoes in frames]
        self._last[threading.get_ident()] = [model for echoes in models for model in echoes]
        return models
