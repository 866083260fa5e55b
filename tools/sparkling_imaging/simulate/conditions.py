"""What an object's samples are, under given conditions."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import Field, field_validator

from sparkling_core import FloatArray, Protocol
from sparkling_core._support.model import Model
from sparkling_core.toolkit import ComplexArray, magnitude, require_memory
from sparkling_imaging.memory import grid_room, pays_to_compile
from sparkling_imaging.operators.coils import Coils, side_by_side
from sparkling_imaging.operators.field_terms import FieldTerms
from sparkling_imaging.operators.linear import Diagonal, LinearOperator, filled
from sparkling_imaging.operators.nufft import Nufft, is_large
from sparkling_imaging.operators.off_resonance import OffResonance
from sparkling_imaging.raw.conventions import SCANNER_AXES
from sparkling_imaging.simulate.receive_arrays import CoilRing, InterpolatedCoils, ReceiveArray
from sparkling_plugins.coil_array import sensitivities

#: The dwell time that `Conditions.noise` is stated for.
NOISE_DWELL_US = 10
#: For a large volume: the width of the interpolation, and the error of the field's terms. Each gives ten times the
#: accuracy of a reconstruction, or more.
_WIDTH, _FIELD_ERROR = 6, 3e-4


class Conditions(Model):
    """The receiver and the tissue of a simulation. By default there is little noise, and nothing else is imperfect.

    `score`, `sweep` and `tune` play no sequence, and so leave out the T1s, the concomitant field, breathing, drift, the
    activation and the patient's position.
    """

    coils: int = Field(default=1, ge=1, le=128, description="Receive coils. Unless set, a protocol's `[coils]`.")
    noise: float = Field(
        default=0.005,
        ge=0,
        le=10,
        description="The standard deviation of a complex sample of 10 µs, over the image's peak.",
    )
    t2star_ms: float | None = Field(default=None, ge=0.01, description="T2*, the same everywhere. Default: no decay.")
    off_resonance_hz: float = Field(
        default=0, ge=-1e5, le=1e5, description="Δf, the same everywhere; a field map adds to it."
    )
    seed: int = Field(default=0, ge=0, description="Seeds the noise.")
    t1_ms: float | None = Field(
        default=None, ge=10, le=1e5, description="The T1 of water. Default: 1200, if it matters."
    )
    fat_t1_ms: float = Field(default=380, ge=10, le=1e5, description="The T1 of fat.")
    concomitant: bool | None = Field(
        default=None, description="Whether there is a concomitant field. Default: with a reference scan or an offset."
    )
    breathing_hz: float = Field(
        default=0, ge=0, le=1e3, description="The amplitude by which breaths change the frequency at the FOV's centre."
    )
    drift_hz_per_min: float = Field(
        default=0, ge=-1e4, le=1e4, description="A steady change of the frequency, which is 0 at the first shot."
    )
    activation_percent: float = Field(
        default=0, ge=-100, le=100, description="The peak change of signal in a patch of the built-in head's cortex."
    )
    patient_position: str | None = Field(
        default=None, description="Such as HFS, for a file in patient coordinates. Default: the sequence's axes."
    )

    @field_validator("patient_position")
    @classmethod
    def _known_position(cls, position: str | None) -> str | None:
        if position is not None and (position := position.strip().upper()) not in SCANNER_AXES:
            raise ValueError(f"= {position!r:.40} will not do: it should be one of {', '.join(SCANNER_AXES)}.")
        return position

    def decay(self, times_s: FloatArray) -> ComplexArray:
        """Return what T2* and the off-resonance make of a signal of 1: exp(−t / T2* − 2πi · Δf · t).

        Args:
            times_s: `(samples,)`, the times t.

        Returns:
            `(samples,)`: the signal, which is real if neither is set.
        """
        rate = 2j * math.pi * self.off_resonance_hz + 1e3 / (self.t2star_ms or math.inf)
        return np.asarray(np.exp(-rate * times_s) if rate else np.ones(len(times_s)))


DEFAULT_CONDITIONS = Conditions()


def with_array(conditions: Conditions, protocol: Protocol) -> tuple[Conditions, InterpolatedCoils | None]:
    """Return the conditions with as many coils as the protocol's array, and that array, if it has one.

    Conditions that set another number get a generic head array.
    """
    if not protocol.coils:
        return conditions, None
    maps = sensitivities(protocol)
    if "coils" in conditions.model_fields_set and conditions.coils != len(maps):
        maps = sensitivities(protocol, conditions.coils)
    array = InterpolatedCoils(maps, protocol.geometry.oversampled().matrix)
    return conditions.model_copy(update={"coils": len(maps)}), array


class Receiver:
    """Samples images of one matrix, whose brightest value is `peak`. The `array` is by default a ring."""

    def __init__(
        self, matrix: tuple[int, ...], conditions: Conditions, peak: float, array: ReceiveArray | None = None
    ) -> None:
        images = 4 + 12 * side_by_side(matrix, conditions.coils)
        require_memory(8 * math.prod(matrix) * images, f"simulating {conditions.coils} coils")
        self._conditions, self._matrix, self.array = conditions, matrix, array or CoilRing(matrix, conditions.coils)
        self._deviation, self._rng = conditions.noise * peak, np.random.default_rng(conditions.seed)

    def noise(self, samples: int, dwell_us: float) -> ComplexArray:
        """Return `(coils, samples)`. Its variance goes with the bandwidth."""
        parts = self._rng.standard_normal((self._conditions.coils, 2 * samples), np.float32)
        return parts.view(np.complex64) * np.float32(self._deviation * math.sqrt(NOISE_DWELL_US / dwell_us / 2))

    def encoding(
        self,
        positions: FloatArray,
        times_s: FloatArray,
        field_hz: FloatArray | None,
        progress: Callable[[float], None] = lambda _: None,
        maps: Sequence[ComplexArray] | None = None,
    ) -> LinearOperator:
        """Return the operator from the magnetisation at time 0 to `(coils, samples)`, without noise.

        `maps` are the coils as a head that has moved sees them.
        """
        seen = Coils(self.array if maps is None else maps)
        matrix, coils, decay = self._matrix, self._conditions.coils, filled(self._decayed, times_s, positions)
        require_memory(needed := 8 * len(positions) * (coils + 10), f"simulating {len(positions):,} samples")
        if is_large(matrix) and pays_to_compile(matrix, coils, len(positions), is_plain=field_hz is None):
            from sparkling_imaging.operators.encoding import Encoding
            from sparkling_imaging.operators.sample_grid import SampleGrid

            terms = None if field_hz is None else FieldTerms.of(field_hz, times_s, _FIELD_ERROR)
            grid = SampleGrid(positions, matrix, _WIDTH)
            return Encoding(grid, seen.maps, terms, decay[None], grid_room(matrix, 2, needed), progress)
        nufft = Nufft(positions, matrix)
        fourier = nufft if field_hz is None else OffResonance(nufft, field_hz, times_s, tolerance=1e-5)
        return Diagonal(decay) @ fourier @ seen

    def _decayed(self, factor: ComplexArray, times_s: FloatArray, positions: FloatArray) -> None:
        # The image has no detail beyond its matrix, where the discrete transform would repeat its centre.
        factor[:] = self._conditions.decay(times_s) * (magnitude(positions, per_axis=True) <= 0.55)
