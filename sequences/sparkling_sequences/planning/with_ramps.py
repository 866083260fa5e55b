"""The timing around shots that have a gradient at their ends.

Under a PNS limit, all lobes and ramps share one slew limit. Stored trajectories were designed for these very steps.
"""

from contextlib import suppress
from dataclasses import replace

from sparkling_core import InputError
from sparkling_sequences.planning.planner import SLOWEST, Planner
from sparkling_sequences.planning.pns_budget import PnsBound
from sparkling_sequences.planning.timeline import Timeline

#: In order of preference: the modules' share of a PNS budget, and the periods of the lowest forbidden band by which the
#: lobes before the echo, and the others, may grow to avoid the bands.
CHOICES = (
    *((0.6, 2.0, later) for later in (2.0, 1.0, 0.8, 0.5)),
    *((0.6, both, both) for both in (1.0, 0.5)),
    *((0.7, *periods) for periods in ((2.0, 0.5), (0.5, 0.5), (0.0, 0.0))),
    (0.8, 0.0, 0.0),
)


def plan(planner: Planner) -> Timeline:
    """Take the first choice for which TE and TR leave time."""
    for choice in CHOICES[:-1]:
        with suppress(InputError):
            return _plan(planner, *choice)
    return _plan(planner, *CHOICES[-1])


def _plan(planner: Planner, modules_share: float, early_periods: float, later_periods: float) -> Timeline:
    fastest, slew_share = planner.avoiding_bands(early_periods, later_periods), 1.0
    if (percent := fastest.protocol.limits.pns_percent) is None:
        return planner.as_prescribed(fastest)
    allowed = modules_share * percent / 100
    while slew_share > SLOWEST:
        later, early = (replace(s, slew=s.slew * slew_share) for s in (fastest.shaper, fastest.early_shaper))
        for timeline in planner.drafts(replace(fastest, shaper=later, early_shaper=early)):
            if (peak := max(PnsBound.of(timeline, model).peak for model in planner.models)) > allowed:
                break
        else:
            return timeline
        # Stimulation falls more slowly than the slew, so this does not overshoot by more than its last step.
        slew_share *= min(allowed / peak, 0.9)
    raise planner.over_budget()
