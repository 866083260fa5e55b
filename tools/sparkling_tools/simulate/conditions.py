"""What an object's samples are, under given conditions."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sparkling_core import FloatArray
from sparkling_core.arrays import ComplexArray
from sparkling_core.memory import require_memory
from sparkling_core.model import Model
from sparkling_core.threads import parallel_map, thread_count
from sparkling_tools.fourier.encoding import Dephasing, Encoding
from sparkling_tools.simulate.phantom import coil_maps


class Conditions(Model):
    """The receiver and the tissue. By default there is little noise, and nothing else is imperfect."""

    coils: int = Field(default=1, ge=1, le=128, description="Receive coils around the FOV.")
    noise: float = Field(
        default=0.005,
        ge=0,
        le=10,
        description="Of a complex sample. A Cartesian scan has this share of the image's peak.",
    )
    t2star_ms: float | None = Field(default=None, ge=0.01, description="Default: no decay.")
    off_resonance_hz: float = Field(
        default=0, ge=-1e5, le=1e5, description="The same everywhere; a field map adds to it."
    )
    seed: int = Field(default=0, ge=0, description="Seeds the noise.")


DEFAULT_CONDITIONS = Conditions()


class Receiver:
    """Samples images of one matrix, whose brightest value is `peak`."""

    def __init__(self, matrix: tuple[int, ...], conditions: Conditions, peak: float) -> None:
        images = conditions.coils + 4 + 12 * min(conditions.coils, thread_count())
        require_memory(8 * math.prod(matrix) * images, f"simulating {conditions.coils} coils")
        self._conditions, self._maps = conditions, coil_maps(matrix, conditions.coils)
        self._deviation, self._rng = conditions.noise * peak, np.random.default_rng(conditions.seed)

    def noise(self, samples: int) -> ComplexArray:
        """Return `(coils, samples)`."""
        parts = self._rng.standard_normal((len(self._maps), 2 * samples), np.float32)
        return parts.view(np.complex64) * np.float32(self._deviation / math.sqrt(2))

    def signal(
        self,
        image: NDArray[Any],
        positions: FloatArray,
        times_s: FloatArray,
        field_hz: FloatArray | None = None,
    ) -> ComplexArray:
        """Return `(coils, samples)` without noise. `image` is the magnetisation at time 0."""
        conditions = self._conditions
        require_memory(32 * len(positions) * (conditions.coils + 2), f"simulating {len(positions):,} samples")
        dephasing = None if field_hz is None else Dephasing.of(field_hz, times_s, tolerance=1e-5)
        encoding = Encoding(positions, image.shape, conditions.coils, dephasing, tolerance=1e-4)
        data = np.array(parallel_map(lambda coil: encoding.forward(self._maps[coil] * image), range(len(self._maps))))
        rate = 2j * math.pi * conditions.off_resonance_hz + 1e3 / (conditions.t2star_ms or math.inf)
        data *= np.exp(-rate * times_s)
        # The image has no detail beyond its matrix, where the discrete transform would repeat its centre.
        data[:, (abs(positions) > 0.55).any(1)] = 0
        return data
