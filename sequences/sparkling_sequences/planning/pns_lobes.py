"""The shortest trapezoids within a share of the PNS limit.

Nerves tolerate a fast ramp if it is short, and each axis has its own threshold. So a lobe that is shaped by itself is
shorter than one under a slew limit that has to do for all.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sparkling_core import FloatArray, Hardware
from sparkling_core.toolkit import PnsModel, magnitude
from sparkling_sequences.blocks.lobes import Lobe, TrapezoidDesigner, steps_for
from sparkling_sequences.blocks.setup import Setup

#: The table has rises that double twice from one step, up to this time; and these flat tops, as multiples of the rise.
LONGEST_RISE_S, FLATS = 0.02, (0, 0.25, 0.5, 1, 2, 4)
#: The rises that are tried, as shares of a lobe's length.
RISES = np.linspace(0.02, 0.5, 49)
#: The share of the allowance that a ramp gets. Another lobe usually follows at once, and ramps cost little time.
RAMP_SHARE = 0.6
#: Other waveforms than trapezoids get the slew that is allowed for a ramp of this length.
USUAL_RAMP_S = 5e-4
MOST_STEPS = 200_000


@dataclass(frozen=True, eq=False)
class PnsTable:
    """The peak stimulation by trapezoids of 1 Hz/m. It guides the choice of a lobe, and guarantees nothing."""

    rises: FloatArray
    #: Its logarithm: `(models × axes, rises, flats)`.
    logs: FloatArray

    @classmethod
    def of(cls, models: Sequence[PnsModel], hardware: Hardware) -> Self:
        rises = np.unique(np.round(2 ** np.arange(0, np.log2(LONGEST_RISE_S / hardware.raster_s), 0.5))).astype(int)
        peaks = np.empty((len(models), 3, len(rises), len(FLATS)))
        for row, column in np.ndindex(peaks.shape[2:]):
            samples = Lobe(rises[row], round(FLATS[column] * rises[row])).samples()
            slew = np.outer(np.diff(samples, prepend=0, append=0), np.ones(3)) / hardware.raster_s
            peaks[..., row, column] = [model.by_axis(slew / hardware.gamma_hz_per_t).max(0) for model in models]
        return cls(rises, np.log(np.maximum(peaks, 1e-30)).reshape(-1, *peaks.shape[2:]))

    def peak(self, rises: FloatArray, flats: FloatArray, corners: FloatArray) -> FloatArray:
        """Return it for each of some lobes, at the worst of the amplitudes `corners` `(n, 3)`."""
        from scipy.ndimage import map_coordinates

        rows = np.interp(np.log(rises), np.log(self.rises), np.arange(len(self.rises)))
        places = [rows, np.interp(flats / rises, FLATS, np.arange(len(FLATS)))]
        by_axis = np.exp([map_coordinates(table, places, order=1, mode="nearest") for table in self.logs])
        # Beyond the table, stimulation falls as the slew does.
        by_axis = by_axis.T.reshape(len(rises), -1, 1, 3) * np.minimum(self.rises[-1] / rises, 1)[:, None, None, None]
        return np.asarray(magnitude(by_axis * corners).max((1, 2)))


@dataclass(frozen=True, kw_only=True)
class PnsLimitedDesigner(TrapezoidDesigner):
    """Its `slew` is for other waveforms than trapezoids. Those may use `lobe_slew`, as far as `allowance` lets them."""

    lobe_slew: float
    pns_table: PnsTable
    #: Of the limit, for each lobe alone.
    allowance: float
    #: `(n, 3)`: the corners of a vector of size 1 whose direction is not known.
    anywhere: FloatArray = field(compare=False)

    def rise(self, amplitude: float, corners: FloatArray | None = None) -> int:
        bounds = self.anywhere * amplitude if corners is None else corners
        rises = np.append(self.pns_table.rises, MOST_STEPS)
        peaks = np.maximum(self.pns_table.peak(rises, np.inf * rises, bounds), 1e-30)
        tolerated = np.exp(np.interp(-np.log(RAMP_SHARE * self.allowance), -np.log(peaks), np.log(rises)))
        return max(steps_for(amplitude / self.lobe_slew, self.raster_s), math.ceil(tolerated - 1e-9), 1)

    def _shortest(self, area: float, corners: FloatArray | None) -> Lobe:
        bounds = self.anywhere * area if corners is None else corners
        fastest = TrapezoidDesigner(self.gradient, self.lobe_slew, self.raster_s).for_area(area)

        def least_stimulating(steps: int) -> tuple[float, Lobe]:
            rises = np.unique([*np.floor(RISES * steps).clip(1), fastest.rise])
            per_area = 1 / ((steps - rises) * self.raster_s)
            playable = area * per_area <= np.minimum(self.gradient, self.lobe_slew * rises * self.raster_s) * (1 + 1e-9)
            peaks = np.where(playable, self.pns_table.peak(rises, steps - 2 * rises, bounds) * per_area, np.inf)
            return float(peaks.min()), Lobe(rise := int(rises[peaks.argmin()]), steps - 2 * rise)

        steps = bisect_left(
            range(MOST_STEPS), True, fastest.steps, key=lambda n: least_stimulating(n)[0] <= self.allowance
        )
        return least_stimulating(steps)[1]


def pns_limited(setup: Setup, pns_table: PnsTable, early: float, later: float) -> Setup:
    """Return a setup in which each lobe before the echo, and each other one, takes at most that share of the limit."""
    anywhere = np.ones((1, 3)) if setup.protocol.limits.per_axis else np.eye(3)
    rise = np.array([USUAL_RAMP_S / setup.raster_s])
    per_slew = float(pns_table.peak(rise, 0 * rise, anywhere)[0]) * USUAL_RAMP_S

    def limited(shaper: TrapezoidDesigner, share: float) -> TrapezoidDesigner:
        keys: dict[str, Any] = vars(shaper) | {"slew": min(shaper.slew, share / per_slew), "lobe_slew": shaper.slew}
        return PnsLimitedDesigner(**keys, pns_table=pns_table, allowance=share, anywhere=anywhere)

    return replace(setup, shaper=limited(setup.shaper, later), early_shaper=limited(setup.early_shaper, early))
