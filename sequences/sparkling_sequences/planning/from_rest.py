"""The timing around shots that start and end at rest, as they do under a PNS limit or with forbidden bands.

Each lobe is shaped by itself. Pairs of values are for the lobes between the pulse and the shot, and for the others.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import PnsModel
from sparkling_sequences.blocks.setup import Setup
from sparkling_sequences.planning.planner import SLOWEST, Planner
from sparkling_sequences.planning.pns_budget import PnsBound
from sparkling_sequences.planning.pns_lobes import PnsTable, pns_limited
from sparkling_sequences.planning.timeline import Timeline, placed_blocks

#: In order of preference: the share of a PNS budget that the modules may take from the shots, and the periods of the
#: lowest forbidden band by which a lobe may grow to avoid the bands.
SHARES, PERIODS = (0.75, 0.85, 0.95), (2.0, 1.6, 1.4, 1.2, 1.1, 1.0, 0.9, 0.8, 0.6, 0.4, 0.2, 0.0)
#: Lobes get up to this share of the budget, as far as the shots cannot use the rest.
MOST = 0.95
#: About how long after a shot's end the next prephaser peaks, and its own spoiler.
FADING_S = (3e-3, 5e-4)
#: `TrapezoidDesigner.quiet`. These shots have no ramps, whose noise would drown a gain beyond the default.
QUIET = 0.008


def plan(planner: Planner) -> Timeline:
    """Lengthen all lobes alike as far as TE and TR allow, and then those for which there is still time."""
    setup = planner.fastest
    planner = replace(planner, fastest=replace(setup, shaper=replace(setup.shaper, quiet=QUIET)))
    pns_table = PnsTable.of(planner.models, setup.hardware) if planner.models else None

    @cache
    def planned(share: float, early: int, later: int) -> Timeline | None:
        with suppress(InputError):
            return _plan(planner, pns_table, share, PERIODS[early], PERIODS[later])
        return None

    def first(fits: Callable[[int], Timeline | None], known: int) -> int:
        return 0 if fits(0) else bisect_left(range(known), True, key=lambda step: fits(step) is not None)

    last = len(PERIODS) - 1 if setup.protocol.limits.avoid_resonances else 0
    share = next((share for share in SHARES if planned(share, 0, 0) or planned(share, last, last)), None)
    if share is None:
        return _plan(planner, pns_table, SHARES[-1], 0, 0)
    both = first(lambda step: planned(share, step, step), last)
    later = first(lambda step: planned(share, both, step), both)
    timeline = planned(share, first(lambda step: planned(share, step, later), both), later)
    assert timeline is not None
    # If TE or TR has cut the lobes short, say what the longest need. TE stays if it can.
    for free in ({"tr_ms": "min"}, {"tr_ms": "min", "te_ms": "min"}) if both else ():
        with suppress(InputError):
            freed = replace(planner, sequence=planner.sequence.model_copy(update=free))
            longest = _plan(freed, pns_table, share, PERIODS[0], PERIODS[0])
            te_ms, tr_ms = map(setup.milliseconds, (longest.te_steps[0], math.ceil(longest.tr_steps)))
            return replace(timeline, hurried=f"need TE {te_ms:.10g} ms and TR {tr_ms:.10g} ms")
    return timeline


def _plan(planner: Planner, pns_table: PnsTable | None, modules_share: float, *periods: float) -> Timeline:
    """Lower the stimulation that each lobe alone may cause, until all that plays at a time is within its share."""
    fastest = planner.avoiding_bands(*periods)
    if pns_table is None or (percent := fastest.protocol.limits.pns_percent) is None:
        return planner.as_prescribed(fastest)
    budget = percent / 100
    left = np.max([_left_by_shots(fastest, model, budget) for model in planner.models], 0)
    each = allowed = np.clip(budget - left, modules_share * budget, MOST * budget)
    while (each > SLOWEST * allowed).all():
        for timeline in planner.drafts(pns_limited(fastest, pns_table, *each.tolist())):
            if (excess := _peaks(timeline, planner.models) / allowed).max() > 1:
                break
        else:
            return timeline
        if each[0] < 0.4 * each[1]:  # A sequence type may shape its early lobes as it does the others.
            excess[1] = excess.max()
        each = each / np.where(excess > 1, np.maximum(excess, 1.02), 1)
    raise planner.over_budget()


def _peaks(timeline: Timeline, models: Sequence[PnsModel]) -> FloatArray:
    """Return the pair of bounds on the modules' stimulation."""
    bounds, placed = [PnsBound.of(timeline, m) for m in models], placed_blocks(timeline.every("excitation"))
    slot = np.max([bound.slot for bound in bounds], 0)
    excited = max(start + block.steps for module, start, block in placed if module is timeline.excitation)
    is_early = np.isin(np.arange(len(slot)), range(excited + 1, timeline.shot_starts[0] + 1))
    return np.array([slot[is_early].max(initial=0), max(slot[~is_early].max(), *(b.between for b in bounds))])


def _left_by_shots(setup: Setup, model: PnsModel, budget: float) -> FloatArray:
    """Estimate what a shot leaves after `FADING_S`: as by a gradient that swings between its limits."""
    hardware, amplitude = setup.hardware, setup.reach.gradient_hz_per_m
    rise, fading = setup.shaper.rise(amplitude), [setup.steps(1e3 * time_s) for time_s in FADING_S]
    swings = np.tile(np.repeat([1, -1, -1, 1], rise), setup.protocol.steps // (4 * rise) + 1)
    slew = np.pad(swings, (0, max(fading) + 1)) * amplitude / (rise * setup.raster_s * hardware.gamma_hz_per_t)
    stimulation = model.by_axis(np.outer(slew, np.ones(3)))[:, : setup.protocol.geometry.dims].max(1)
    return np.asarray(stimulation[len(swings) + np.array(fading)] * min(budget / stimulation.max(), 1))
