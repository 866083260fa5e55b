"""Slowing the modules, try by try, until they keep to their share of a PNS budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.constraints import PnsModel
from sparkling_sequences.timeline.gentle_lobes import GentleShaper, Thresholds
from sparkling_sequences.timeline.lobes import Shaper
from sparkling_sequences.timeline.pns_budget import Envelope
from sparkling_sequences.timeline.setup import Setup
from sparkling_sequences.timeline.timeline import Timeline, placed_blocks

#: The smallest share of the slew limit, or of the modules' part of the budget, that lobes are slowed to.
GENTLEST = 0.005
#: Lobes get up to this share of the budget, as far as the shots cannot use the rest.
MOST = 0.95
#: About how long after a shot's end the next prephaser peaks, and its own spoiler.
FADING_S = (3e-3, 5e-4)
#: Other waveforms than trapezoids get the slew that is allowed for a ramp of this length.
USUAL_RAMP_S = 5e-4


@dataclass(frozen=True)
class OneSlew:
    """One slew limit for all modules, and for the ramps of shots that do not start and end at rest."""

    #: Of the PNS limit.
    allowed: float
    share: float = 1.0

    @property
    def exhausted(self) -> bool:
        return self.share <= GENTLEST

    def slowed(self, fastest: Setup) -> Setup:
        later, early = (replace(s, slew=s.slew * self.share) for s in (fastest.shaper, fastest.early_shaper))
        return replace(fastest, shaper=later, early_shaper=early)

    def after(self, timeline: Timeline, models: Sequence[PnsModel]) -> Self | None:
        """Return the next pace to try; None if this timeline keeps to its share."""
        if (peak := max(Envelope.of(timeline, model).peak for model in models)) <= self.allowed:
            return None
        # Stimulation falls more slowly than the slew, so this does not overshoot by more than its last step.
        return replace(self, share=self.share * min(self.allowed / peak, 0.9))


@dataclass(frozen=True, eq=False)
class LobeByLobe:
    """An allowance for each lobe alone. Pairs are for the lobes between the pulse and the shot, and for the others."""

    #: Of the PNS limit, for all that plays at the time.
    allowed: FloatArray
    each: FloatArray
    thresholds: Thresholds

    @classmethod
    def start(
        cls, setup: Setup, models: Sequence[PnsModel], thresholds: Thresholds, budget: float, share: float
    ) -> Self:
        left = np.max([_left_by_shots(setup, model, budget) for model in models], 0)
        allowed = np.clip(budget - left, share * budget, MOST * budget)
        return cls(allowed, allowed, thresholds)

    @property
    def exhausted(self) -> bool:
        return bool((self.each <= GENTLEST * self.allowed).any())

    def slowed(self, fastest: Setup) -> Setup:
        anywhere = np.ones((1, 3)) if fastest.protocol.limits.per_axis else np.eye(3)
        rise = np.array([USUAL_RAMP_S / fastest.raster_s])
        per_slew = float(self.thresholds.peak(rise, 0 * rise, anywhere)[0]) * USUAL_RAMP_S

        def gentle(shaper: Shaper, allowance: float) -> Shaper:
            keys: dict[str, Any] = vars(shaper) | {"slew": min(shaper.slew, allowance / per_slew)}
            return GentleShaper(
                **keys, lobe_slew=shaper.slew, thresholds=self.thresholds, allowance=allowance, anywhere=anywhere
            )

        early, later = map(gentle, (fastest.early_shaper, fastest.shaper), self.each.tolist())
        return replace(fastest, shaper=later, early_shaper=early)

    def after(self, timeline: Timeline, models: Sequence[PnsModel]) -> Self | None:
        """Return the next pace to try; None if this timeline keeps to its share."""
        envelopes, placed = [Envelope.of(timeline, m) for m in models], placed_blocks(timeline.every("excitation"))
        slot = np.max([envelope.slot for envelope in envelopes], 0)
        excited = max(start + block.steps for module, start, block in placed if module is timeline.excitation)
        is_early = np.isin(np.arange(len(slot)), range(excited + 1, timeline.shot_starts[0] + 1))
        peaks = [slot[is_early].max(initial=0), max(slot[~is_early].max(), *(e.between for e in envelopes))]
        if (excess := peaks / self.allowed).max() <= 1:
            return None
        if self.each[0] < 0.4 * self.each[1]:  # A sequence type may shape its early lobes as it does the others.
            excess[1] = excess.max()
        return replace(self, each=self.each / np.where(excess > 1, np.maximum(excess, 1.02), 1))


def _left_by_shots(setup: Setup, model: PnsModel, budget: float) -> FloatArray:
    """Estimate what a shot leaves after `FADING_S`: as by a gradient that swings between its limits."""
    hardware, amplitude = setup.hardware, setup.reach.gradient_hz_per_m
    rise, fading = setup.shaper.rise(amplitude), [setup.steps(1e3 * time_s) for time_s in FADING_S]
    swings = np.tile(np.repeat([1, -1, -1, 1], rise), setup.protocol.steps // (4 * rise) + 1)
    slew = np.pad(swings, (0, max(fading) + 1)) * amplitude / (rise * setup.raster_s * hardware.gamma_hz_per_t)
    stimulation = model.by_axis(np.outer(slew, np.ones(3)))[:, : setup.protocol.geometry.dims].max(1)
    return np.asarray(stimulation[len(swings) + np.array(fading)] * min(budget / stimulation.max(), 1))
