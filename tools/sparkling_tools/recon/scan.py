"""An ISMRMRD file as the images that it holds."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError, SparklingWarning
from sparkling_core.arrays import ComplexArray
from sparkling_core.errors import blaming
from sparkling_core.memory import require_memory
from sparkling_sequences.mrd.acquisitions import NOISE, flagged, is_imaging
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_tools.raw.conventions import has_opposite_sign
from sparkling_tools.recon.encoded import EncodedSpace
from sparkling_tools.recon.placement import Placement, repetition_interval_s

#: k may pass the edge of the matrix by this much through rounding. Beyond, it would fold back.
_EDGE = 0.5005


@dataclass(frozen=True, eq=False)
class Frame:
    """The samples of one image, readout after readout."""

    #: `(samples, dims)` as k × FOV / matrix, within ±0.5.
    positions: FloatArray
    #: `(samples,)` from the readout's centre sample.
    times_s: FloatArray
    #: `(coils, samples)`.
    data: ComplexArray


class RawScan:
    """A file with data and trajectory. Its images are indexed by slice, volume and echo; averages are pooled.

    A volume is a repetition, or one of its sets or phases. Slices are in the order of their positions. Samples are
    given in the sign of our model, exp(−2πi k·r): `conjugate` is by default on for Siemens' data.
    """

    def __init__(self, path: str | Path, *, trajectory_unit: str | None = None, conjugate: bool | None = None) -> None:
        self._file = file = MrdFile(path)
        self._rows = np.flatnonzero(is_imaging(file.heads) & (file.heads["encoding_space_ref"] == 0))
        self.conjugate = has_opposite_sign(file.header) if conjugate is None else conjugate
        self._heads = heads = file.heads[self._rows]
        with blaming(path):
            _require_complete(heads)
            self.coils = int(heads["active_channels"][0])
            some = file.read(self._rows[np.unique(np.linspace(0, len(self._rows) - 1, 256).astype(int))])
            self._space = EncodedSpace(file.header, heads, [readout.k for readout in some], trajectory_unit)
            #: The encoded matrix, and the central part of it that the header asks to be shown.
            self.matrix, self.shown = self._space.matrix, self._space.shown
            self._placement = Placement.of(file.header, heads)
            counters = heads["idx"]
            volumes = np.stack([counters[name] for name in ("repetition", "set", "phase")], 1)
            groups = (self._placement.slice_of, volumes, counters["contrast"])
            self._index = np.stack([np.unique(g, axis=0, return_inverse=True)[1].ravel() for g in groups], 1)
            self.slices, self.volumes, self.echoes = (self._index.max(0) + 1).tolist()
            found = len(np.unique(self._index, axis=0))
            if found != self.slices * self.volumes * self.echoes:
                raise InputError(
                    f"has data for {found} images, and its {self.slices} slices, {self.volumes} volumes and "
                    f"{self.echoes} echoes need more. Was the scan stopped?"
                )

    @property
    def voxel_mm(self) -> tuple[float, ...]:
        """Along z, that of several slices is the distance between them."""
        sizes = self._space.fov_mm / (*self.matrix, 1)[:3]
        if len(self.matrix) == 2 and self._placement.spacing_mm:
            sizes[2] = self._placement.spacing_mm
        return tuple(sizes.tolist())

    @property
    def affine(self) -> FloatArray | None:
        """From the voxels of the `shown` image to NIfTI's patient coordinates in mm; None if they are not known."""
        return self._placement.affine(self.shown, self.voxel_mm)

    @property
    def volume_interval_s(self) -> float | None:
        """The time from one volume to the next; None if they are no time series, or the file does not tell."""
        if len(np.unique(self._heads["idx"]["repetition"])) != self.volumes:
            return None
        return repetition_interval_s(self._file.header, self._heads, int((~self._index.any(1)).sum()))

    @property
    def has_dwell_time(self) -> bool:
        return bool((self._heads["sample_time_us"] > 0).all())

    def noise(self) -> ComplexArray | None:
        """Return the noise scans `(coils, samples)`, if there are any."""
        heads = self._file.heads
        rows = np.flatnonzero(flagged(heads, NOISE) & (heads["active_channels"] == self.coils))
        if not len(rows):
            return None
        noise = np.concatenate([scan.data for scan in self._file.read(rows)], axis=1)
        if not np.isfinite(noise).all():
            raise InputError(f"{self._file.path}: its noise scans are not finite. Pass --no-prewhiten.")
        return self._signed(noise)

    def frame(
        self,
        slice_: int = 0,
        volume: int = 0,
        echo: int = 0,
        *,
        mixing: ComplexArray | None = None,
        at_most: int | None = None,
    ) -> Frame:
        """Read one image's samples, from `at_most` readouts, and apply `mixing` `(new coils, coils)`."""
        rows = self._rows[(self._index == (slice_, volume, echo)).all(1)]
        rows = rows[:: -(-len(rows) // at_most) if at_most else 1]
        total, coils = (
            int(self._file.heads["number_of_samples"][rows].sum()),
            self.coils if mixing is None else len(mixing),
        )
        require_memory(total * (8 * coils + 16), f"{total:,} samples of {coils} coils", "Use --virtual-coils.")
        frame = Frame(
            np.empty((total, len(self.matrix)), np.float32),
            np.empty(total, np.float32),
            np.empty((coils, total), np.complex64),
        )
        filled = outside = 0
        for readout in self._file.read(rows):
            head, positions = readout.head, self._space.positions(readout)
            if not (np.isfinite(positions).all() and np.isfinite(readout.data).all()):
                raise InputError(f"{self._file.path}: has samples or k that are not finite.")
            kept = np.arange(int(head["discard_pre"]), len(positions) - int(head["discard_post"]))
            inside = (abs(positions[kept]) <= _EDGE).all(1)
            kept, outside = kept[inside], outside + int(np.count_nonzero(~inside))
            place, filled = slice(filled, filled + len(kept)), filled + len(kept)
            frame.positions[place] = positions[kept]
            frame.times_s[place] = (kept - self._space.centre_sample(head)) * float(head["sample_time_us"]) / 1e6
            data = self._signed(readout.data[:, kept])
            frame.data[:, place] = data if mixing is None else mixing @ data
        if not filled:
            raise InputError(f"{self._file.path}: has no samples inside the matrix. Check --trajectory-unit.")
        if outside > 0.01 * total:
            message = f"{outside / total:.0%} of the samples lie beyond the matrix, and are left out."
            warnings.warn(message, SparklingWarning, stacklevel=2)
        return Frame(frame.positions[:filled], frame.times_s[:filled], frame.data[:, :filled])

    def _signed(self, data: ComplexArray) -> ComplexArray:
        return data.conj() if self.conjugate else data


def _require_complete(heads: Any) -> None:
    if not len(heads) or not heads["number_of_samples"].all():
        raise InputError("has no imaging readouts, or empty ones.")
    if not heads["active_channels"].any():
        raise InputError("has a trajectory but no data. Add that with `sparkling merge` or `sparkling simulate`.")
    if heads["trajectory_dimensions"].any() and heads["trajectory_dimensions"].min() < 2:
        raise InputError("has readouts without a trajectory. Add it with `sparkling merge`.")
    if np.ptp(heads["active_channels"]) or np.ptp(heads["trajectory_dimensions"]):
        raise InputError("has readouts that differ in their number of coils, or of axes of k.")
