"""How closely a trajectory follows the density that its protocol asks for."""

import numpy as np

from sparkling_core import FloatArray, Job, Registry, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_imaging.kspace.samples import Samples

#: Cells along each axis, by the number of axes. They hold many samples each, so that counting adds little.
CELLS = {2: 32, 3: 16}
_MAX_SAMPLES = 4_000_000


@naming_wrong_types
def density_distance(trajectory: Trajectory, *, registry: Registry | None = None) -> float:
    """Return the share of the ADC's samples that would have to change cell to match the target density.

    That is the total variation distance ½ · Σ abs(achieved − target), on up to 32 × 32 or 16 × 16 × 16 cells.

    Args:
        trajectory: Its protocol gives the target.
        registry: The plugins. Default: the installed ones.

    Returns:
        From 0, for a perfect match, to 1.
    """
    target, achieved = target_and_achieved(trajectory, registry=registry)
    return float(abs(achieved - target).sum() / 2)


def target_and_achieved(trajectory: Trajectory, *, registry: Registry | None = None) -> tuple[FloatArray, FloatArray]:
    """Return the target's mass, and the share of the ADC samples, in each cell of a mesh of `CELLS`."""
    job = Job(trajectory.protocol, registry or Registry(), trajectory=trajectory)
    sampling = job.strategy.density_sampling(job)
    cells = tuple(min(CELLS[sampling.dims], n // 2) for n in sampling.matrix)
    fine = tuple(n * (8 if sampling.dims == 2 else 4) for n in cells)
    positions = Samples.of(trajectory, at_most=_MAX_SAMPLES).positions[:, : sampling.dims]
    index = np.clip(((positions + 0.5) * cells).astype(int), 0, np.array(cells) - 1)
    counts = np.bincount(np.ravel_multi_index(tuple(index.T), cells), minlength=np.prod(cells))
    return job.target(sampling, fine).resampled(cells).masses, counts.reshape(cells) / len(positions)
