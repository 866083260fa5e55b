"""The readouts that any Pulseq file plays, described as our `trajectory.mrd` describes them."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ismrmrd import xsd

from sparkling_core import FloatArray, InputError
from sparkling_core.errors import blaming
from sparkling_sequences.labels import COUNTERS, MAX_COUNT
from sparkling_sequences.mrd.acquisitions import (
    HEAD,
    NO_TRAJECTORY,
    NOISE,
    Acquisition,
    flag,
    flagged,
    is_imaging,
    new_head,
)
from sparkling_sequences.mrd.header import encoding_of, user_parameters
from sparkling_sequences.pulseq.events import AdcEvent, PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.pulseq.kspace import KSpace

#: A 2D scan has less than this many cycles of phase across its FOV along z.
_FLAT_CYCLES = 0.5


class PlayedReadouts:
    """The ADC events of a sequence, or of its parts in order.

    By default the FOV is the file's definition, and the matrix the smallest even one that holds k.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        *,
        fov_mm: Sequence[float] | None = None,
        matrix: Sequence[int] | None = None,
        axis_signs: Sequence[int] = (1, 1, 1),
    ) -> None:
        self.path, self._paths, self._signs = paths[0], paths, np.array(axis_signs)
        #: The labels that the sequence sets, and so the counters that its raw data should have too.
        self.labels: set[str] = set()
        self._signatures: list[str] = []
        heads, peaks = [], np.zeros(3)
        for file, block, adc, k, height_m in self._events():
            with blaming(file.path):
                heads.append(head := _head(block, adc, k, height_m))
            self.labels.update(block.labels)
            if is_imaging(head):
                peaks = np.maximum(peaks, abs(k).max(0))
            self._definitions = file.definitions
        self.heads = np.array(heads, HEAD)
        with blaming(self.path):
            if not is_imaging(self.heads).any():
                raise InputError("has no ADC event after an excitation.")
            self._set_geometry(peaks, fov_mm, matrix)
        self._fill_counters()
        self.header = self._header()

    def __iter__(self) -> Iterator[Acquisition]:
        dims = 3 if self._matrix[2] > 1 else 2
        scale = (self._fov_m / self._matrix)[:dims]
        for head, (_, _, _, k, _) in zip(self.heads, self._events(), strict=True):
            positions = NO_TRAJECTORY if flagged(head, NOISE) else k[:, :dims] * scale
            yield Acquisition(head, positions, np.zeros((0, len(k)), np.complex64))

    def _events(self) -> Iterator[tuple[PulseqFile, PlayedBlock, AdcEvent, FloatArray, float | None]]:
        """Yield each ADC event with its k in logical axes, and the z of its slice; None before any pulse."""
        self._signatures = []
        for path in self._paths:
            file, k_space = PulseqFile(path), KSpace(np.zeros(3))
            self._signatures.append(str(file.digest))
            for block in file.blocks():
                if block.adc is not None and block.adc.samples > MAX_COUNT:
                    raise InputError(f"{path}: block {block.number} has more than ISMRMRD's {MAX_COUNT} samples.")
                k = k_space.follow(block)
                if block.adc is not None and k is not None:
                    height_m = None if k_space.excitation is None else k_space.position_m * self._signs[2]
                    yield file, block, block.adc, k * self._signs, height_m

    def _defined(self, name: str) -> list[float]:
        try:
            return [float(word) for word in self._definitions.get(name, [])]
        except ValueError:
            raise InputError(f"defines {name} as something else than numbers.") from None

    def _set_geometry(self, peaks: FloatArray, fov_mm: Sequence[float] | None, matrix: Sequence[int] | None) -> None:
        defined = self._defined("FOV")
        fov_m = [side / 1e3 for side in fov_mm] + defined[len(fov_mm) :] if fov_mm else defined
        if len(fov_m) not in (2, 3) or not all(0 < side <= 2 for side in fov_m[:2]):
            raise InputError("defines no FOV in metres, and none of up to 2000 mm is given. Use --fov-mm X,Y,Z.")
        thickness = next(iter(self._defined("SliceThickness")), 0.0)
        depth = next((side for side in (*fov_m[2:], thickness) if 0 < side <= 2), 1e-3)
        self._fov_m = np.array([*fov_m[:2], depth])
        # A line on the edge may lie just beyond it, through the file's six digits.
        sizes = [2 * math.ceil(cycles - 0.01) for cycles in peaks * self._fov_m]
        slices = len(np.unique(self.heads["position"][is_imaging(self.heads), 2]))
        if slices > 1 or peaks[2] * depth < _FLAT_CYCLES:
            sizes[2] = 1
        self._matrix = np.array([*matrix, 1][:3] if matrix else sizes)
        if (matrix and len(matrix) not in (2, 3)) or self._matrix.min() < 1 or self._matrix.max() > 8192:
            raise InputError(
                f"a matrix of {list(matrix or sizes)} will not do. Give --matrix 2 or 3 sizes from 1 to 8192."
            )
        if self._matrix[2] == 1:
            self._fov_m[2] = thickness if 0 < thickness <= 2 else depth / slices

    def _fill_counters(self) -> None:
        """Without labels, slices are told apart by their position, and readouts are numbered within each."""
        imaging, counters = is_imaging(self.heads), self.heads["idx"]
        if "SLC" not in self.labels:
            counters["slice"][imaging] = np.unique(self.heads["position"][imaging, 2], return_inverse=True)[1]
        if not {"LIN", "PAR"} & self.labels:
            seen = Counter[bytes]()
            for row in np.flatnonzero(imaging):
                seen[image := counters[row].tobytes()] += 1
                partition, line = divmod(seen[image] - 1, MAX_COUNT)
                counters["kspace_encode_step_1"][row], counters["kspace_encode_step_2"][row] = line, partition
        self.heads["flags"][-1] |= flag("ACQ_LAST_IN_MEASUREMENT")

    def _header(self) -> Any:
        counters = self.heads["idx"][is_imaging(self.heads)]
        largest = {name: int(counters[name].max()) for name in COUNTERS.values()}
        strings = {"trajectory_unit": "normalised", "sequence_md5": " ".join(self._signatures)}
        return xsd.ismrmrdHeader(
            experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=0),
            encoding=[encoding_of(self._matrix.tolist(), (self._fov_m * 1e3).tolist(), largest)],
            # An unsigned file has no checksum.
            userParameters=user_parameters(**{name: text for name, text in strings.items() if "None" not in text}),
        )


def _head(block: PlayedBlock, adc: AdcEvent, k: FloatArray, height_m: float | None) -> Any:
    for label in COUNTERS:
        if not 0 <= (value := block.labels.get(label, 0)) <= MAX_COUNT:
            raise InputError(f"block {block.number} has {label} = {value}, outside 0 to {MAX_COUNT}.")
    head = new_head(adc.samples, adc.dwell / 1e3, block.labels)
    if height_m is None:
        head["flags"] |= NOISE
    else:
        # To 10 µm, which is coarser than the rounding of the pulse's frequency and its gradient.
        head["position"][2], head["center_sample"] = (
            round(height_m * 1e3, 2),
            np.linalg.norm(k, axis=1).argmin(),
        )
    return head
