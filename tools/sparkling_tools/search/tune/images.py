"""The images to tune on, and those that are held out to judge the winner."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError, Protocol
from sparkling_core.errors import log
from sparkling_core.toolkit import argument, error_context
from sparkling_imaging.files.images import BUILT_IN, ImageSource, as_array, is_built_in, shown_matrix, widened
from sparkling_imaging.simulate.phantom import load_object
from sparkling_plugins.formats.arrays import is_array_file

T = TypeVar("T")

#: A slice with less than this share of the fullest one's energy is mostly background.
_LEAST_ENERGY = 0.25


@dataclass(frozen=True, eq=False)
class Image:
    """An object on the encoded matrix."""

    name: str
    values: NDArray[Any]
    #: Of a slice of a volume: its index, and how many the volume has.
    place: tuple[int, int] | None = None

    @cached_property
    def digest(self) -> str:
        return array_digest(self.values)


def array_digest(*arrays: NDArray[Any]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(f"{array.shape}{array.dtype}".encode() + array.tobytes())
    return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Images:
    """Two sets with no image in common."""

    tuned_on: tuple[Image, ...]
    held_out: tuple[Image, ...]
    #: What the user should know about the split.
    remark: str

    @classmethod
    def load(
        cls,
        images: ImageSource | Sequence[ImageSource],
        hold_out: ImageSource | Sequence[ImageSource],
        protocol: Protocol,
        most: int,
    ) -> Self:
        """Read at most `most` for each set. Without `hold_out`, every third source is held out, with all its slices."""
        sources, spared = _listed(images, "image") or [("phantom", "phantom")], _listed(hold_out, "held-out image")
        named, remark = bool(spared), ""
        if not named and len(sources) > 1:
            held = range(len(sources))[2::3] or range(1, 2)
            sources, spared = [s for n, s in enumerate(sources) if n not in held], [sources[n] for n in held]
        if max(len(sources), len(spared)) > most:
            remark = f"That is a part of the {len(sources) + len(spared)} images."
            log.info(f"Not all images are used: {argument('max_images')} takes more.")
        if spared:
            tuned_on, held_out = _read(sources, protocol, most), _read(spared, protocol, most)
        elif len(slices := _read(sources, protocol, most + max(most // 2, 1))) > 1:
            tuned_on, held_out = [s for n, s in enumerate(slices) if n % 3 != 1], slices[1::3]
            remark = "Slices of one volume are alike, so another subject's would be a harder test."
        else:
            tuned_on, held_out = slices, []
        seen = {image.digest for image in tuned_on}
        if named and (twice := [image.name for image in held_out if image.digest in seen]):
            raise InputError(
                f"{twice[0]} is held out, and is also among the images to tune on.", remedy="Give it only once."
            )
        if not (held_out := [image for image in held_out if image.digest not in seen]):
            built_in = _read([(name, name) for name in BUILT_IN], protocol, len(BUILT_IN))
            held_out = [image for image in built_in if image.digest not in seen][:most]
            remark = "There is no second image, so built-in ones are held out. More of your own are a better test."
        return cls(tuple(tuned_on), tuple(held_out), remark)

    def __str__(self) -> str:
        tuned_on, held_out = (", ".join(image.name for image in images) for images in (self.tuned_on, self.held_out))
        return f"Tuned on: {tuned_on}. Held out: {held_out}. {self.remark}".strip()


def _listed(sources: ImageSource | Sequence[ImageSource], noun: str) -> list[tuple[str, ImageSource]]:
    """Return each with its name, and the files of each folder."""
    found = list[tuple[str, ImageSource]]()
    for number, source in enumerate([sources] if isinstance(sources, str | Path | np.ndarray) else sources, 1):
        if isinstance(source, np.ndarray):
            found.append((f"{noun} {number}", source))
        elif is_built_in(source) or Path(source).is_file():
            found.append((str(source), source))
        elif not Path(source).is_dir():
            raise InputError("no such file or folder.", source=source)
        elif files := sorted(p for p in Path(source).iterdir() if is_array_file(p) and not p.name.startswith(".")):
            found += [(str(file), file) for file in files]
        else:
            raise InputError(f"{source} holds no image, such as a .npy, .nii.gz or .png file.")
    return found


def _read(sources: Sequence[tuple[str, ImageSource]], protocol: Protocol, most: int) -> list[Image]:
    sources, matrix, found = _spread(sources, most), protocol.geometry.matrix, list[Image]()
    for name, source in sources:
        if is_built_in(source):
            found.append(Image(f"the built-in {name}", load_object(source, matrix)[0]))
            continue
        with error_context(name):
            array = as_array(source)
            if (len(matrix), array.ndim) != (2, 3):
                found.append(Image(name, _on_matrix(array, protocol)))
                continue
            if not np.isfinite(array).all():
                raise InputError("has values that are not finite.", remedy="Replace them, for instance by 0.")
            energy = (abs(array).astype(float) ** 2).sum((0, 1))
            for z in _spread(np.flatnonzero(energy >= _LEAST_ENERGY * energy.max()).tolist(), most // len(sources)):
                found.append(Image(f"slice {z} of {name}", _on_matrix(array[..., z], protocol), (z, len(energy))))
    return found


def _on_matrix(array: NDArray[Any], protocol: Protocol) -> NDArray[Any]:
    matrix = protocol.geometry.matrix
    return np.array(load_object(widened(array, shown_matrix(protocol), matrix, "constant"), matrix)[0])


def _spread(items: Sequence[T], most: int) -> list[T]:
    """Return the middle ones of `most` equal parts."""
    count = min(most, len(items))
    return [items[(2 * n + 1) * len(items) // (2 * count)] for n in range(count)]
