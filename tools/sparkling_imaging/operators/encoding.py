"""Coils, off-resonance and a temporal basis as one operator, which is many times faster than their product."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray, in_pieces, parallel_map, split
from sparkling_imaging.operators.field_terms import FieldTerms
from sparkling_imaging.operators.linear import LinearOperator, Normal
from sparkling_imaging.operators.sample_grid import BAND, SampleGrid
from sparkling_plugins.numerics import coil_grids
from sparkling_plugins.numerics.coil_grids import COILS, RUN
from sparkling_plugins.numerics.lanes import zeros

#: About so many voxels or cells are worked on in one call.
_PIECE = 65_536


class Encoding(LinearOperator):
    """`Subspace(OffResonance(Nufft(...), ...), basis) @ Coils(maps)`, for eight coils at a time.

    Args:
        grid: That of the samples.
        maps: `(coils, *matrix)`.
        terms: Those of the field.
        basis: `(components, samples)`.
        room_bytes: For the grid and the samples of eight coils. With less room they are held in more slabs along kz,
            each of which repeats the FFT along that axis.
        progress: Is called with the share of a pass that is done.
    """

    def __init__(
        self,
        grid: SampleGrid,
        maps: ComplexArray | Sequence[ComplexArray],
        terms: FieldTerms | None = None,
        basis: NDArray[Any] | None = None,
        room_bytes: float = np.inf,
        progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.grid, self.terms, self._maps, self._progress = grid, terms, maps, progress
        self._shape = grid.matrix if basis is None else (len(basis), *grid.matrix)
        self.bases = [None] if basis is None else [grid.sorted(course) for course in basis]
        self.moments = None if terms is None else grid.sorted(terms.moments)
        for slabs in count(1):
            self._edges = np.linspace(0, len(grid.bands) - 1, slabs + 1).round().astype(int)
            planes = np.diff(self._edges).max() * BAND + grid.width - 1
            self._sizes = planes * grid.plane, np.diff(grid.bands[self._edges]).max()
            if 8 * COILS * sum(self._sizes) <= room_bytes or slabs == len(grid.bands) - 1:
                break
        self._spare = list[list[Any]]()

    def forward(self, image: NDArray[Any]) -> ComplexArray:
        data = np.empty((len(self._maps), len(self.grid.order)), np.complex64)
        for slab in self._slabs():
            slab.sample(image)
            in_pieces(partial(_scatter, data[slab.coils]), slab.values, slab.order)
        return data

    def adjoint(self, data: NDArray[Any], weights: FloatArray | None = None) -> ComplexArray:
        """Return AᴴW y, without a weighted copy of the data."""
        total, weights = np.zeros(self._shape, np.complex64), None if weights is None else self.grid.sorted(weights)
        for slab in self._slabs():
            in_pieces(partial(_gather, data[slab.coils]), slab.values, slab.order)
            slab.add_to(total, weights)
        return total

    def normal(self, weights: FloatArray | float = 1) -> Normal:
        ordered = self.grid.sorted(np.broadcast_to(np.asarray(weights, np.float32), self.grid.order.shape).copy())

        def apply(image: ComplexArray) -> ComplexArray:
            total = np.zeros(self._shape, np.complex64)
            for slab in self._slabs():
                slab.sample(image)
                slab.add_to(total, ordered)
            return total

        return apply

    def _slabs(self) -> Iterator["_Slab"]:
        """Calls may run side by side. Each takes work arrays of its own, and leaves them to the next."""
        try:
            work = self._spare.pop()
        except IndexError:
            work = [zeros(size, 1, np.float32) for size in self._sizes]
        groups = range(0, len(self._maps), COILS)
        for group, first in enumerate(groups):
            maps = np.ascontiguousarray(self._maps[(coils := slice(first, first + COILS))], np.complex64)
            for edges in pairwise(self._edges):
                yield _Slab(self, coils, maps, range(*edges), *work)
                self._progress((group + edges[1] / self._edges[-1]) / len(groups))
        self._spare.append(work)


class _Slab:
    """Some bands of the grid for some coils, with their samples' `values` `(samples, COILS)`."""

    def __init__(self, whole: Encoding, coils: slice, maps: ComplexArray, bands: range, cells: Any, samples: Any):
        self._whole, self._grid, self.coils, self._bands = whole, (grid := whole.grid), coils, bands
        self._maps = maps.reshape(len(maps), -1, grid.z.size)
        self._pieces = split(len(grid.lines), at_most=_PIECE // grid.z.size + 1)
        self._planes = slice(bands.start * BAND, bands.stop * BAND + grid.width - 1)
        self._cells = cells[: len(grid.z.cells[self._planes]) * grid.plane]
        self._corners = np.arange(0, len(self._cells), grid.plane)
        self.order = grid.order[grid.bands[bands.start] : grid.bands[bands.stop]]
        self._samples = samples[: len(self.order)]
        self.values = self._samples.view(np.complex64).reshape(-1, COILS)

    def sample(self, image: NDArray[Any]) -> None:
        _clear(self._samples)
        for (component, basis), term in self._channels(image):
            parallel_map(partial(self._along_z, 1, component, term), self._pieces)
            parallel_map(partial(self._across, 1), split(len(self._corners)))
            parallel_map(partial(self._visit, coil_grids.interpolate, term, basis, None), self._bands)

    def add_to(self, image: ComplexArray, weights: FloatArray | None) -> None:
        for (component, basis), term in self._channels(image):
            _clear(self._cells)
            for bands in (self._bands[::2], self._bands[1::2]):
                parallel_map(partial(self._visit, coil_grids.spread, term, basis, weights), bands)
            parallel_map(partial(self._across, -1), split(len(self._corners)))
            parallel_map(partial(self._along_z, -1, component, term), self._pieces)

    def _channels(self, image: NDArray[Any]) -> Iterator[tuple[tuple[ComplexArray, Any], int]]:
        components, terms = image.reshape(-1, *self._maps.shape[1:]), self._whole.terms
        return product(zip(components, self._whole.bases, strict=True), range(len(terms.maps) if terms else 1))

    def _along_z(self, sign: int, image: ComplexArray, term: int, lines: slice) -> None:
        grid, terms = self._grid, self._whole.terms
        factors, plan = grid.gains[0][lines] * grid.gains[1], grid.z.plan(sign, self._planes)
        if terms:
            factors = factors * terms.maps[term].take(terms.levels.reshape(image.shape)[lines])
        values = plan[-1].view(np.complex64).reshape(RUN, -1, COILS)
        rest = self._maps, lines.start, grid.lines[lines], self._cells, plan, values
        if sign > 0:
            coil_grids.to_planes(np.multiply(image[lines], factors, dtype=np.complex64, order="C"), *rest)
        else:
            coil_grids.from_planes(seen := np.empty_like(image[lines]), *rest)
            image[lines] += seen * factors.conj()

    def _across(self, sign: int, planes: slice) -> None:
        """Along y, only the rows that the image fills are transformed."""
        grid, corners = self._grid, self._corners[planes]
        passes = [(grid.lines[:: grid.y.size], 1, grid.y.plan(sign))]
        passes += [(np.arange(len(grid.y.cells)), grid.row, x.plan(sign)) for x in grid.axes[:-2]]
        for some in np.array_split(corners, min(len(corners) * grid.plane // _PIECE + 1, len(corners))):
            for starts, step, plan in passes[::sign]:
                coil_grids.transform(self._cells, np.add.outer(some, starts).ravel(), step, plan)

    def _visit(self, kernel: Callable[..., None], term: int, basis: Any, weights: Any, band: int) -> None:
        grid, terms, moments = self._grid, self._whole.terms, self._whole.moments
        some = slice(*grid.bands[band : band + 2])
        factors = np.ones(some.stop - some.start, np.complex64)
        if terms and moments is not None:
            terms.courses[term].take(moments[some], out=factors, mode="clip")
        for factor in (basis, weights):
            if factor is not None:
                factors *= factor[some]
        layout = self._planes.start, grid.plane, grid.row, grid.width if len(grid.matrix) == 3 else 1
        samples = self._samples[some.start - grid.bands[self._bands.start] :]
        kernel(self._cells, layout, grid.places[some], grid.table, (0,) * grid.width, factors, samples)


def _clear(cells: Any) -> None:
    parallel_map(lambda part: cells[part].view(np.uint8).fill(0), split(len(cells)))


def _gather(data: ComplexArray, values: ComplexArray, order: NDArray[Any]) -> None:
    values[:, : len(data)], values[:, len(data) :] = data[:, order].T, 0


def _scatter(data: ComplexArray, values: ComplexArray, order: NDArray[Any]) -> None:
    data[:, order] = values[:, : len(data)].T
