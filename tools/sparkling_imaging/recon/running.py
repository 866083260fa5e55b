"""Reconstructing all images of a scan, here or on a cluster."""

from collections.abc import Iterator
from itertools import product
from typing import NoReturn

import numpy as np

from sparkling_core import InputError, Progress, Registry, SparklingError
from sparkling_core._support.progress import ProgressCallback
from sparkling_core.errors import log
from sparkling_core.toolkit import ComplexArray
from sparkling_imaging.raw.scan import RawScan
from sparkling_imaging.recon.batches import Batch, Index, Solver
from sparkling_imaging.recon.checkpoints import ImageCheckpoint
from sparkling_imaging.recon.field_maps import from_the_middle
from sparkling_imaging.recon.slices import Slices
from sparkling_imaging.workers import workers


def reconstruct(
    scan: RawScan,
    slices: Slices,
    checkpoint: ImageCheckpoint,
    registry: Registry,
    scheduler: str | None,
    progress: ProgressCallback | None,
) -> ComplexArray:
    """Return `(*matrix, slices, volumes, echoes)`."""
    images, done = np.empty((scan.slices, scan.volumes, scan.echoes, *scan.matrix), np.complex64), set[Index]()
    for index in product(range(scan.slices), range(scan.volumes), range(scan.echoes)):
        if (image := checkpoint.load(index)) is not None:
            images[index] = image
            done.add(index)
    if done:
        log.info("Going on from %d of %d finished images", len(done), slices.count)

    def report(stage: str, share: float) -> None:
        if progress is not None:
            count, fraction = slices.count, (len(done) + share * slices.batch_size) / slices.count
            progress(Progress(stage, min(len(done) + 1, count), count, min(fraction, 1)))

    def batches() -> Iterator[Batch]:
        for slice_ in from_the_middle(scan.slices):
            report("reading", 0)
            yield from slices.batches(slice_, done)

    def keep(batch: Batch, solved: ComplexArray) -> None:
        for volume, echo in np.ndindex(solved.shape[:2]):
            index = batch.index[0], batch.index[1] + volume, batch.index[2] + echo
            checkpoint.save(index, solved[volume, echo])
            images[index] = solved[volume, echo]
            done.add(index)
        report("reading" if len(done) < slices.count else "writing", 0)

    if scheduler:
        with workers(_on_worker, _lost, slices.solver, registry, scheduler) as run:
            run(batches(), keep)
    else:
        for batch in batches():
            keep(batch, slices.solver.solve(batch, registry, report))
            del batch
    return np.moveaxis(images, (0, 1, 2), (-3, -2, -1))


def _on_worker(batch: Batch, solver: Solver, registry: Registry | None) -> ComplexArray:
    return solver.solve(batch, registry)


def _lost(batch: Batch, error: BaseException) -> NoReturn:
    if isinstance(error, SparklingError):
        raise error
    place = "slice {}, volume {}, echo {}".format(*batch.index)
    raise InputError(
        f"the cluster has failed at {place} ({error!r}).", remedy="Run again, to go on from there."
    ) from error
