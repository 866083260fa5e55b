"""A file's readouts as the signal model takes them: in its sign, and about the centre of their FOV."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core._support.arrays import ComplexArray, IntArray
from sparkling_imaging.kspace.concomitant import Concomitant
from sparkling_imaging.raw import conventions
from sparkling_imaging.raw.encoded import EncodedSpace
from sparkling_sequences.mrd.reader import MrdFile


@dataclass(frozen=True, eq=False)
class Frame:
    """The samples of one image, readout after readout."""

    #: `(samples, dims)` as k × FOV / matrix, within ±0.5.
    positions: FloatArray
    #: `(samples,)` from the echo, or where the file does not tell that, from the readout's centre sample.
    times_s: FloatArray
    #: `(coils, samples)`, in the sign exp(−2πi k·r).
    data: ComplexArray
    #: `(3, 3)`: the part of the concomitant field that is quadratic about the centre, if that field is corrected.
    concomitant_hz_per_m2: FloatArray | None = None
    #: `(samples,)` from the last inversion to each sample's excitation, if the file tells that.
    since_inversion_s: FloatArray | None = None
    #: How many readouts each sample is the mean of, on average.
    averages: float = 1

    def __repr__(self) -> str:
        return f"<Frame: {len(self.positions):,} samples in {self.positions.shape[1]}D, coils {len(self.data)}>"

    def of_samples(self, kept: IntArray | slice) -> Self:
        """Return a frame with some of the samples.

        Args:
            kept: Their indices, or a slice.
        """
        since_s = None if self.since_inversion_s is None else self.since_inversion_s[kept]
        positions, times_s, data = self.positions[kept], self.times_s[kept], self.data[:, kept]
        return replace(self, positions=positions, times_s=times_s, data=data, since_inversion_s=since_s)

    def has_times_of(self, other: "Frame") -> bool:
        """Return whether the samples have the same times as another frame's, from the echo and from the inversion.

        Args:
            other: The frame to compare with.
        """
        pairs = (self.times_s, other.times_s), (self.since_inversion_s, other.since_inversion_s)
        return all(a is b or (a is not None and b is not None and np.array_equal(a, b)) for a, b in pairs)


class Readouts:
    """Reads acquisitions, and makes the corrections that `merge` has not made."""

    def __init__(self, file: MrdFile, space: EncodedSpace, *, conjugate: bool, concomitant: Concomitant | None) -> None:
        self._file, self._space, self._conjugate, self._concomitant = file, space, conjugate, concomitant
        header, dims = file.header, len(space.matrix)
        self._unit_per_m = (np.array(space.matrix) / space.fov_mm[:dims] * 1e3).astype(np.float32)
        self._shift_m = header.fov_offset_m[:dims] * (not header.fov_offset_applied)
        self._timed = header.readout_times
        self._inverted = bool(header.inversion_train)
        self._centres_m = conventions.centres_m(header, file.heads)

    def read(self, rows: IntArray, mixing: ComplexArray | None = None) -> Iterator[Frame]:
        """Yield a frame for each of these acquisitions, with its coils mixed by `(new coils, coils)`."""
        mixing = None if mixing is None else mixing.astype(np.complex64)
        for centre_m, readout in zip(self._centres_m[rows], self._file.read(rows), strict=True):
            head, positions = readout.head, self._space.positions(readout)
            if not (np.isfinite(positions).all() and np.isfinite(readout.data).all()):
                raise InputError("has samples or k that are not finite.", source=self._file.path)
            dwell_s, rest = float(head["sample_time_us"]) / 1e6, None
            times_s = (np.arange(len(positions)) - self._space.centre_sample(head)) * dwell_s
            times_s += head["user_float"][0] / 1e3 if self._timed else 0
            data = readout.data.conj() if self._conjugate else readout.data
            data = data if mixing is None else mixing @ data
            cycles = positions * self._unit_per_m @ self._shift_m if self._shift_m.any() else np.zeros(1)
            if self._concomitant is not None:
                phase, added, rest = self._concomitant.of_readout(positions * self._unit_per_m, dwell_s, centre_m)
                cycles, positions = cycles + phase, (positions + added / self._unit_per_m).astype(np.float32)
            if cycles.any():
                data = data * np.exp(2j * np.pi * cycles).astype(np.complex64)
            kept = slice(int(head["discard_pre"]), max(len(positions) - int(head["discard_post"]), 0))
            since_s = np.broadcast_to(head["user_float"][1] / 1e3, len(positions)) if self._inverted else None
            yield Frame(positions, times_s, data, rest, since_s).of_samples(kept)
