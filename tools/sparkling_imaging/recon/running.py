"""Reconstructing all images of a scan, here or on a cluster, and keeping each as it is finished."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from itertools import product
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np

from sparkling_core import InputError, Progress, Registry, SparklingError
from sparkling_core._support.progress import ProgressCallback
from sparkling_core.designing.checkpoints import Checkpoints
from sparkling_core.errors import OutputError, log
from sparkling_core.toolkit import ComplexArray
from sparkling_core.trajectory import package_versions
from sparkling_imaging.raw.scan import RawScan
from sparkling_imaging.recon.batches import Batch, Index
from sparkling_imaging.recon.field_maps import from_the_middle
from sparkling_imaging.recon.settings import ReconSettings
from sparkling_imaging.recon.slices import Slices
from sparkling_imaging.workers import workers
from sparkling_sequences.run_folder import MRD


class ImageCheckpoint:
    """The images that are done, in a folder beside the output. `asked` has all else that they depend on."""

    def __init__(
        self, output: Path, settings: ReconSettings, asked: Mapping[str, Any], *, force: bool, resume: bool
    ) -> None:
        self._store = Checkpoints(output.with_name(f"{output.name}.checkpoint"), "reconstruction")
        # A λ that is given counts even at its default, as it otherwise follows the noise.
        given = settings.model_fields_set & {"regularisation"}
        chosen = settings.model_dump(exclude_defaults=True) | settings.model_dump(include=given)
        identity = {key: _described(value) for key, value in {**package_versions(), **chosen, **asked}.items()}
        # Those of another reconstruction stay until this one has an image to put in their place.
        self._identity, self._is_open = identity, resume or (not force and self._store.fits(identity))
        if self._is_open:
            self._store.open(identity, resume=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._store.exist():
            self.discard()

    def load(self, index: Index) -> ComplexArray | None:
        try:
            saved = self._store.load(str(index)) if self._is_open else None
        except OutputError:
            log.info("The saved image of slice %d, volume %d, echo %d is damaged, and is made again", *index)
            return None
        return None if saved is None else np.asarray(saved[0], np.complex64)

    def save(self, index: Index, image: ComplexArray) -> None:
        if not self._is_open:
            self._store.open(self._identity, resume=False)
            self._is_open = True
        self._store.save(str(index), image, [])

    def discard(self) -> None:
        self._store.discard()


def _described(value: Any) -> str:
    """A file is known by its size and time, as reading it once more would take long."""
    if isinstance(value, np.ndarray):
        return f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, str | Path) and os.path.exists(value):  # noqa: PTH110 - It takes any text.
        path = Path(value).resolve()
        files = [path] if path.is_file() else sorted([*path.glob("*.seq"), *path.glob(MRD)])
        return " ".join(f"{file} {file.stat().st_size} {file.stat().st_mtime_ns}" for file in files)
    if isinstance(value, Sequence) and not isinstance(value, str):
        return ", ".join(map(_described, value))
    if is_dataclass(value):
        return ", ".join(_described(getattr(value, each.name)) for each in fields(value))
    return repr(value)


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
            yield from slices.batches(slice_, done, lambda stage: report(stage, 0))

    def keep(batch: Batch, solved: ComplexArray) -> None:
        for volume, echo in np.ndindex(solved.shape[:2]):
            index = batch.index[0], batch.index[1] + volume, batch.index[2] + echo
            checkpoint.save(index, solved[volume, echo])
            images[index] = solved[volume, echo]
            done.add(index)
        report("reading" if len(done) < slices.count else "writing", 0)

    if scheduler:
        with workers(lambda one, solver, at: solver.solve(one, at), _lost, slices.solver, registry, scheduler) as run:
            run(batches(), keep)
    else:
        for batch in batches():
            keep(batch, slices.solver.solve(batch, registry, report))
            del batch
    return np.moveaxis(images, (0, 1, 2), (-3, -2, -1))


def _lost(batch: Batch, error: BaseException) -> NoReturn:
    if isinstance(error, SparklingError):
        raise error
    place = "slice {}, volume {}, echo {}".format(*batch.index)
    raise InputError(
        f"the cluster has failed at {place} ({error!r}).", remedy="Run again, to go on from there."
    ) from error
