"""Comparing an instance of a segment with the first one.

Amplitudes, phases, frequencies, the durations of pure delays and the rotation may differ. Nothing else may.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray
from sparkling_sequences.pulseq.events import PlayedBlock

#: Two shapes are the same within this share of their peak. Rounding in a file gives up to 2·10⁻⁵.
SAME_SHAPE = 5e-5


@dataclass
class _Form:
    """What may not change in an event."""

    timing: tuple[Any, ...]
    #: For a shape: the times of its values, and the values at any scale.
    times: ArrayLike = ()
    values: FloatArray | ComplexArray | None = None


@dataclass
class FirstInstance:
    """It takes the blocks of a segment until it is closed, and then compares others with them."""

    #: Of its first block.
    number: int
    #: Whether a shape that was all zero in it was something else later.
    started_at_zero: bool = False
    _blocks: list[dict[str, _Form]] = field(default_factory=list)
    _closed: bool = False

    def close(self) -> int:
        """Return its number of blocks."""
        self._closed = True
        return len(self._blocks)

    def compare(self, index: int, block: PlayedBlock) -> str | None:
        """Return how a block differs from the one at that place, as in "has another RF shape"."""
        if not self._closed:
            self._blocks.append(_forms(block))
            return None
        if index >= len(self._blocks):
            return None
        first, forms = self._blocks[index], _forms(block)
        if first.keys() != forms.keys():
            return "has other events in this block"
        for name, form in forms.items():
            times = first[name].times
            if form.timing != first[name].timing or not (form.times is times or np.array_equal(form.times, times)):
                return f"has another timing of the {name}"
            if not self._same_shape(first[name], form):
                return f"has another shape of the {name}"
        return None

    def _same_shape(self, first: _Form, form: _Form) -> bool:
        if first.values is None or form.values is None or first.values is form.values:
            return True
        if not (energy := np.vdot(first.values, first.values).real):
            self.started_at_zero |= bool(form.values.any())
            first.values = form.values
            return True
        error = form.values - first.values * (np.vdot(first.values, form.values) / energy)
        return bool(abs(error).max() <= SAME_SHAPE * abs(form.values).max())


def _forms(block: PlayedBlock) -> dict[str, _Form]:
    """A pure delay has none."""
    forms = {}
    if (pulse := block.pulse) is not None:
        forms["pulse"] = _Form((pulse.start, pulse.end), pulse.envelope.times, pulse.envelope.signal)
    for name, gradient in zip(("x gradient", "y gradient", "z gradient"), block.gradients, strict=True):
        if gradient is not None:
            shape = () if gradient.is_trapezoid else (gradient.times, gradient.values)
            forms[name] = _Form(gradient.on_raster, *shape)
    if (adc := block.adc) is not None:
        forms["ADC"] = _Form((adc.samples, adc.dwell, adc.start))
    if block.triggers:
        forms["trigger"] = _Form(block.triggers)
    if forms:
        forms["block's end"] = _Form((block.duration,))
    return forms
