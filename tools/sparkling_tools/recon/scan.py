"""An ISMRMRD file as the images that it holds."""

import logging
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError, SparklingWarning
from sparkling_core.arrays import ComplexArray
from sparkling_core.errors import blaming
from sparkling_core.memory import require_memory
from sparkling_sequences.mrd.acquisitions import NOISE, Acquisition, flagged, is_imaging
from sparkling_sequences.mrd.header import stated
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_tools.fourier.units import fitting_units, per_m, reach, unit_advice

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

    A volume is a repetition, or one of its sets or phases.
    """

    def __init__(self, path: str | Path, *, trajectory_unit: str | None = None) -> None:
        self._file = file = MrdFile(path)
        self._rows = np.flatnonzero(is_imaging(file.heads) & (file.heads["encoding_space_ref"] == 0))
        self._heads = heads = file.heads[self._rows]
        with blaming(path):
            _require_complete(heads)
            self.coils = int(heads["active_channels"][0])
            self._read_geometry(file.header.encoding[0])
            self._scale = self._to_normalised(trajectory_unit or stated(file.header, "trajectory_unit"))
            counters = heads["idx"]
            volumes = np.stack([counters[name] for name in ("repetition", "set", "phase")], 1)
            groups = (counters["slice"], volumes, counters["contrast"])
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
        sizes = self._fov_mm / (*self.matrix, 1)[:3]
        centres = self._heads["position"][np.unique(self._index[:, 0], return_index=True)[1]]
        distances = np.linalg.norm(np.diff(centres, axis=0), axis=1)
        if len(self.matrix) == 2 and len(distances) and distances.min() > 0:
            sizes[2] = distances.min()
        return tuple(sizes.tolist())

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
        return noise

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
            head, positions = readout.head, self._k(readout) * self._scale
            if len(self.matrix) > positions.shape[1]:
                height = (int(head["idx"]["kspace_encode_step_2"]) - self._central_plane) / self.matrix[2]
                positions = np.column_stack([positions, np.full(len(positions), height)])
            if not (np.isfinite(positions).all() and np.isfinite(readout.data).all()):
                raise InputError(f"{self._file.path}: has samples or k that are not finite.")
            kept = np.arange(int(head["discard_pre"]), len(positions) - int(head["discard_post"]))
            inside = (abs(positions[kept]) <= _EDGE).all(1)
            kept, outside = kept[inside], outside + int(np.count_nonzero(~inside))
            place, filled = slice(filled, filled + len(kept)), filled + len(kept)
            frame.positions[place] = positions[kept]
            frame.times_s[place] = (kept - int(head["center_sample"])) * float(head["sample_time_us"]) / 1e6
            frame.data[:, place] = readout.data[:, kept] if mixing is None else mixing @ readout.data[:, kept]
        if not filled:
            raise InputError(f"{self._file.path}: has no samples inside the matrix. Check --trajectory-unit.")
        if outside > 0.01 * total:
            message = f"{outside / total:.0%} of the samples lie beyond the matrix, and are left out."
            warnings.warn(message, SparklingWarning, stacklevel=2)
        return Frame(frame.positions[:filled], frame.times_s[:filled], frame.data[:, :filled])

    def _k(self, readout: Acquisition) -> FloatArray:
        """In a 2D file, a third column is zero or a density weight."""
        return readout.k[:, : len(self.matrix)]

    def _read_geometry(self, encoding: Any) -> None:
        def triple(values: Any) -> FloatArray:
            sizes = [getattr(values, axis) for axis in "xyz"]
            return np.array([size if isinstance(size, int | float) else 0 for size in sizes], float)

        matrix, self._fov_mm = (
            triple(encoding.encodedSpace.matrixSize),
            triple(encoding.encodedSpace.fieldOfView_mm),
        )
        planes = self._heads["idx"]["kspace_encode_step_2"]
        volume = matrix[2] > 1 and (self._heads["trajectory_dimensions"][0] > 2 or planes.any())
        dims = 3 if volume else 2
        if not (matrix[:dims].min() >= 2 and matrix.max() <= 8192 and 0 < self._fov_mm[:dims].min() < np.inf):
            raise InputError(
                f"its header has the matrix {matrix.tolist()} and the FOV {self._fov_mm.tolist()} mm. "
                "Sizes from 2 to 8192 and a FOV are needed: `sparkling merge` takes them from the trajectory."
            )
        self._fov_mm[2] = self._fov_mm[2] if self._fov_mm[2] > 0 else 1.0
        #: The encoded matrix, and the central part of it that the header asks to be shown.
        self.matrix = tuple(int(n) for n in matrix[:dims])
        shown = triple(encoding.reconSpace.fieldOfView_mm) / self._fov_mm * matrix
        self.shown = tuple(round(m) if 2 <= m < n else n for m, n in zip(shown, self.matrix, strict=False))
        limit = encoding.encodingLimits.kspace_encoding_step_2
        centre = limit.center if limit and isinstance(limit.center, int) else 0
        self._central_plane = centre or int(matrix[2]) // 2

    def _to_normalised(self, unit: str | None) -> FloatArray:
        some = self._rows[np.unique(np.linspace(0, len(self._rows) - 1, 256).astype(int))]
        peaks = np.max([abs(self._k(readout)).max(0) for readout in self._file.read(some)], 0)
        if not np.isfinite(peaks).all():
            raise InputError("has k that is not finite.")
        geometry = self.matrix[: len(peaks)], self._fov_mm[: len(peaks)] / 1e3
        if unit is None:
            if len(fitting := fitting_units(peaks, *geometry)) != 1:
                raise InputError(
                    f"does not state the unit of k: give --trajectory-unit. {unit_advice(peaks, *geometry)}"
                )
            unit = fitting[0]
            logging.getLogger("sparkling").info(
                "The file states no unit of k. Only %s fits its matrix; --trajectory-unit overrides that.",
                unit,
            )
        if not 0.05 <= (extent := reach(peaks, unit, *geometry)) <= 4:
            raise InputError(f"as {unit}, k reaches {extent:.3g} × kmax. {unit_advice(peaks, *geometry)}")
        return np.asarray(per_m(unit, *geometry) * geometry[1] / geometry[0], np.float32)


def _require_complete(heads: Any) -> None:
    if not len(heads) or not heads["number_of_samples"].all():
        raise InputError("has no imaging readouts, or empty ones.")
    if not heads["active_channels"].any():
        raise InputError("has a trajectory but no data. Add that with `sparkling merge` or `sparkling simulate`.")
    if heads["trajectory_dimensions"].min() < 2:
        raise InputError("has readouts without a trajectory. Add it with `sparkling merge`.")
    if np.ptp(heads["active_channels"]) or np.ptp(heads["trajectory_dimensions"]):
        raise InputError("has readouts that differ in their number of coils, or of axes of k.")
