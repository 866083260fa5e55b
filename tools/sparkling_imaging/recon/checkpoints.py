"""Keeping each image of a scan as it is finished."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from sparkling_core.designing.checkpoints import Checkpoints
from sparkling_core.toolkit import ComplexArray
from sparkling_core.trajectory import package_versions
from sparkling_imaging.recon.batches import Index
from sparkling_imaging.recon.settings import ReconSettings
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
        self._store.open(identity, resume=resume or (not force and self._store.fits(identity)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._store.exist():
            self.discard()

    def load(self, index: Index) -> ComplexArray | None:
        return None if (saved := self._store.load(str(index))) is None else np.asarray(saved[0], np.complex64)

    def save(self, index: Index, image: ComplexArray) -> None:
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
