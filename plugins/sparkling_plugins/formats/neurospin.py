"""NeuroSpin's gradient file: one stream of little-endian float32.

After the version come the axes, FOV in m, matrix, ADC oversampling, γ in Hz/T, shots, steps, echo fraction,
peak gradient in mT/m, a tag and ten spare slots. Then each shot's start in 1/m, from 5.0 its end, and the
gradients over their peak.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import error_context, read_bytes, require_memory

#: The file does not store it.
RASTER_US = 10
VERSIONS = (4.1, 4.2, 5.0, 5.1)
MAX_BYTES = 2_000_000_000
_RECON_TAG, _SPARE_SLOTS = 1.1, 10


@dataclass(frozen=True, eq=False)
class GradientFile:
    """What the file says. `k` is `(shots, steps + 1, dims)` in 1/m."""

    k: FloatArray
    fov_m: tuple[float, ...]
    matrix: tuple[int, ...]
    #: ADC samples in a raster step.
    oversampling: int
    gamma_hz_per_t: float
    echo_fraction: float

    def write(self, path: Path, version: float) -> None:
        """The slot for a timestamp stays 0, so that the same trajectory gives the same bytes."""
        shots, points, dims = self.k.shape
        gamma = float(np.float32(self.gamma_hz_per_t))
        gradients = np.diff(self.k, axis=1) * (1e9 / (gamma * RASTER_US))
        peak = float(np.float32(abs(gradients).max())) or 1.0
        head = [version, dims, *self.fov_m, *self.matrix, self.oversampling, gamma, shots, points - 1]
        head += [self.echo_fraction, peak, _RECON_TAG, *[0] * _SPARE_SLOTS]
        with path.open("wb") as file:
            for part in (head, self.k[:, 0], self.k[:, -1] if version >= 5 else [], gradients / peak):
                file.write(np.asarray(part, "<f4").tobytes())

    @classmethod
    def read(cls, path: Path) -> Self:
        """Steps that a version 5.1 file marks as lying outside the readout are left out."""
        data = read_bytes(path, max_bytes=MAX_BYTES)
        with error_context(path):
            require_memory(8 * len(data), "reading it")
            values = np.frombuffer(data, "<f4", len(data) // 4)
            if len(values) < 30 or not np.isfinite(values).all():
                raise InputError("is too short for a NeuroSpin gradient file, or has values that are not finite.")
            version, dims = round(float(values[0]), 1), int(values[1])
            if version not in VERSIONS or dims not in (2, 3):
                raise InputError(f"is not a NeuroSpin gradient file of version {', '.join(map(str, VERSIONS))}.")
            fov, matrix, head, spare, body = np.split(
                values[2:].astype(float), np.cumsum([dims, dims, 7, _SPARE_SLOTS])
            )
            oversampling, gamma, shots, steps, echo_fraction, peak, _ = head.tolist()
            shots, steps, positions = int(shots), int(steps), 2 if version >= 5 else 1
            if min(shots, steps) < 1 or len(data) % 4 or len(body) != shots * dims * (positions + steps):
                raise InputError(f"is truncated or damaged: its size does not fit {shots} shots of {steps} steps.")
            before, after = (int(spare[1]), int(spare[2])) if version >= 5.1 else (0, 0)
            if min(before, after) < 0 or before + after >= steps or not (1e6 <= gamma <= 5e7 and 0 < peak <= 1e4):
                raise InputError("is damaged: its γ, its peak gradient or its steps to skip are impossible.")
        moves = body[shots * dims * positions :].reshape(shots, steps, dims) * (peak * gamma * RASTER_US / 1e9)
        k = np.concatenate([body[: shots * dims].reshape(shots, 1, dims), moves], axis=1).cumsum(1)
        return cls(
            k[:, before : steps + 1 - after],
            tuple(float(f"{side:.6g}") for side in fov),
            tuple(map(int, matrix)),
            int(oversampling),
            gamma,
            echo_fraction,
        )
