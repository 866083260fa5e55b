"""A density, a backend and an exporter, written with public names only."""

from pathlib import Path

import numpy as np
from pydantic import Field

from sparkling_core import (
    Backend,
    Density,
    Exporter,
    FloatArray,
    ForceField,
    Grid,
    Kernel,
    Target,
    Trajectory,
    hookimpl,
)

SPARKLING_API = 1


class Gaussian(Density):
    """A Gaussian on a constant floor."""

    name = "gaussian"
    width: float = Field(0.35, gt=0, description="Standard deviation, as a fraction of kmax.")
    floor: float = Field(0.05, ge=0, description="The floor, as a fraction of the peak.")

    def evaluate(self, grid: Grid) -> FloatArray:
        return np.exp(-0.5 * (grid.radius / self.width) ** 2) + self.floor


class Plain(Backend):
    """The sum over all pairs in plain numpy. It is for small designs."""

    name = "plain"

    def prepare(self, target: Target, kernel: Kernel) -> ForceField:
        return PlainField(target, kernel)


class PlainField(ForceField):
    def __init__(self, target: Target, kernel: Kernel) -> None:
        super().__init__(target)
        self.kernel = kernel
        self.cells = (np.argwhere(target.masses) + 0.5) * target.cell - target.kmax
        self.masses = target.masses[target.masses > 0]

    def force(self, points: FloatArray) -> FloatArray:
        # Samples repel, and the target's cells count as samples of negative mass.
        sources = np.concatenate([points, self.cells]).astype(points.dtype)
        masses = np.concatenate([np.full(len(points), 1 / len(points)), -self.masses]).astype(points.dtype)
        dims, softening = points.shape[1], float(self.target.cell.mean())
        power, scale = (1, 1) if self.kernel == "euclidean" else (dims, 1 / (2 * np.pi * (dims - 1)))
        force = np.empty_like(points)
        for start in range(0, len(points), 64):
            offsets = points[start : start + 64, :, None] - sources.T.copy()
            weights = masses / np.sqrt((offsets**2).sum(1) + softening**2) ** power
            force[start : start + 64] = scale * (offsets @ weights[..., None])[..., 0]
        return force


class Csv(Exporter):
    """One line for each point: its shot, its number, and k in 1/m."""

    name = "csv"

    def write(self, trajectory: Trajectory, path: Path) -> None:
        shots, points, dims = trajectory.k.shape
        rows = np.column_stack([*np.indices((shots, points)).reshape(2, -1), trajectory.k.reshape(-1, dims)])
        header = ",".join(["shot", "point", *(f"k{axis}_per_m" for axis in "xyz"[:dims])])
        np.savetxt(path, rows, "%.10g", ",", header=header, comments="")


@hookimpl
def register_densities() -> list[type[Density]]:
    return [Gaussian]


@hookimpl
def register_backends() -> list[type[Backend]]:
    return [Plain]


@hookimpl
def register_exporters() -> list[type[Exporter]]:
    return [Csv]
