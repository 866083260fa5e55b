"""The k-space that a file's readouts lie in: its matrix, its FOV, and each sample's place."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError
from sparkling_core.errors import log, warn
from sparkling_core.toolkit import argument
from sparkling_imaging.kspace.units import fitting_units, per_m, reach, unit_advice
from sparkling_sequences.mrd.acquisitions import REVERSE, Acquisition, flagged
from sparkling_sequences.mrd.header import Limit, ScanHeader

_STEPS = ("kspace_encode_step_1", "kspace_encode_step_2")


class EncodedSpace:
    """An axis of k that the readouts do not store comes from the sample's number, or from a counter.

    `some` is the k of readouts from all over the scan, and `heads` those of all.
    """

    def __init__(self, header: ScanHeader, heads: NDArray[Any], some: Sequence[FloatArray], unit: str | None) -> None:
        matrix, self.fov_mm = np.array(header.encoded, float)
        k = np.concatenate(some)
        if not np.isfinite(k).all():
            raise InputError("has k that is not finite.")
        # A third column may be flat, or a density weight. Siemens' header of a slice has a matrix z of 2.
        has_kz = k.shape[1] > 2 and np.ptp(k[:, 2]) > 1e-6 * abs(k[:, :2]).max()
        has_kz = bool(has_kz and matrix[2] > 1 and (matrix[2] > 2 or k[:, 2].min() < 0))
        dims = 3 if has_kz or (matrix[2] > 1 and np.ptp(heads["idx"][_STEPS[1]])) else 2
        if not (matrix[:dims].min() >= 2 and matrix.max() <= 8192 and self.fov_mm[:dims].min() > 0):
            raise InputError(
                f"its header has the matrix {matrix.tolist()} and the FOV {self.fov_mm.tolist()} mm. "
                "Sizes from 2 to 8192 and a FOV are needed: `sparkling merge` takes them from the trajectory."
            )
        self.fov_mm[2] = self.fov_mm[2] if self.fov_mm[2] > 0 else 1.0
        self.matrix = tuple(int(n) for n in matrix[:dims])
        shown = header.shown.fov_mm / self.fov_mm * matrix
        self.shown = tuple(round(m) if 2 <= m < n else n for m, n in zip(shown, self.matrix, strict=False))
        centres = [header.limits.get(step, Limit(0)).centre for step in _STEPS]
        self._central_steps = [centre or int(n) // 2 for centre, n in zip(centres, matrix[1:], strict=True)]
        self._forward_centres = set(heads["center_sample"][~flagged(heads, REVERSE)].tolist())
        self._columns = min(k.shape[1], 2 + has_kz)
        if self._columns:
            self._scale = self._to_normalised(abs(k[:, : self._columns]).max(0), unit or header.trajectory_unit)
        else:
            self._require_cartesian(header, heads, unit)

    def positions(self, readout: Acquisition) -> FloatArray:
        """Return `(samples, dims)` as k × FOV / matrix."""
        head, columns = readout.head, self._columns
        positions = np.empty((int(head["number_of_samples"]), len(self.matrix)), np.float32)
        if columns:
            positions[:, :columns] = readout.k[:, :columns] * self._scale
        else:
            along = (np.arange(len(positions)) - self.centre_sample(head)) / self.matrix[0]
            positions[:, 0] = -along if flagged(head, REVERSE) else along
        for axis in range(max(columns, 1), len(self.matrix)):
            step = int(head["idx"][_STEPS[axis - 1]]) - self._central_steps[axis - 1]
            positions[:, axis] = step / self.matrix[axis]
        return positions

    def centre_sample(self, head: Any) -> int:
        """Return it as stored. Cartesian files often leave it at 0, or give a reversed line that of the others."""
        centre, samples = int(head["center_sample"]), int(head["number_of_samples"])
        if self._columns:
            return centre
        is_mirrored = flagged(head, REVERSE) and (not centre or centre in (self._forward_centres or {centre}))
        return samples - 1 - (centre or samples // 2) if is_mirrored else centre or samples // 2

    def _require_cartesian(self, header: ScanHeader, heads: NDArray[Any], unit: str | None) -> None:
        """A converter calls any Pulseq scan Cartesian, so the readouts have to fit the header too."""
        steps = [heads["idx"][step] for step in _STEPS[: len(self.matrix) - 1]]
        samples = heads["number_of_samples"].astype(int) - heads["discard_pre"] - heads["discard_post"]
        pulseq = header.signatures or "pulseq" in f"{header.protocol_name}{header.sequence_name}".lower()
        if header.trajectory_kind != "cartesian" or pulseq:
            cause = "is from a Pulseq sequence" if pulseq else "is not Cartesian"
        elif not (self.matrix[0] / 2 <= samples.min() and samples.max() <= self.matrix[0]):
            cause = f"its {samples.max()} samples do not fit its matrix of {self.matrix[0]}"
        elif not np.ptp(steps[0]) or any(step.max() >= n for step, n in zip(steps, self.matrix[1:], strict=True)):
            cause = f"its encoding counters do not fit its matrix of {' × '.join(map(str, self.matrix))}"
        elif unit:
            raise InputError(
                f"has no trajectory, whose unit {argument('trajectory_unit')} would give.", remedy="Leave that out."
            )
        else:
            log.info("The file is Cartesian, so k is taken from its counters.")
            return
        raise InputError(
            f"has readouts without a trajectory, and {cause}.", remedy="Add the trajectory with `sparkling merge`."
        )

    def _to_normalised(self, peaks: FloatArray, unit: str | None) -> FloatArray:
        geometry = self.matrix[: len(peaks)], self.fov_mm[: len(peaks)] / 1e3
        if unit is None:
            fitting = fitting_units(peaks, *geometry)
            # Cycles per cm are rare in such files, and are taken only where nothing else fits.
            if len(usual := [unit for unit in fitting if unit != "per-cm"] or fitting) != 1:
                raise InputError(
                    f"does not state the unit of k: give {argument('trajectory_unit')}.",
                    remedy=unit_advice(peaks, *geometry),
                )
            unit = usual[0]
            if len(fitting) > 1:
                warn(
                    f"The file states no unit of k. It is read as {unit}, but {argument('trajectory_unit', 'per-cm')} "
                    "fits too."
                )
            else:
                message = (
                    f"The file states no unit of k. Only %s fits its matrix; {argument('trajectory_unit')} overrides "
                    "that."
                )
                log.info(message, unit)
        if not 0.05 <= (extent := reach(peaks, unit, *geometry)) <= 4:
            raise InputError(f"as {unit}, k reaches {extent:.3g} × kmax.", remedy=unit_advice(peaks, *geometry))
        return np.asarray(per_m(unit, *geometry) * geometry[1] / geometry[0], np.float32)
