"""Choosing a timing: as gentle and quiet as the protocol asks, as far as its TE and TR leave time."""

from contextlib import suppress

import numpy as np

from sparkling_core import InputError, Protocol
from sparkling_sequences.gre.stimulation_budget import lobes_envelope
from sparkling_sequences.gre.timing import Reach, Timing

#: In order of preference: the share of a PNS budget that the lobes and ramps may take from the shots, and
#: how many periods of the lowest forbidden band a lobe may grow by to become quiet.
CHOICES = ((0.6, 2.0), (0.6, 1.5), (0.6, 1.0), (0.7, 1.0), (0.7, 0.5), (0.7, 0.0), (0.8, 0.0))


def plan_timing(protocol: Protocol, reach: Reach) -> Timing:
    """Return the protocol's timing, or raise `InputError` with the shortest TE or TR of the last choice."""
    for choice in CHOICES[:-1]:
        with suppress(InputError):
            return _plan(protocol, reach, *choice)
    return _plan(protocol, reach, *CHOICES[-1])


def _plan(protocol: Protocol, reach: Reach, lobes_share: float, quiet_periods: float) -> Timing:
    pns, percent = protocol.hardware.pns, protocol.limits.pns_percent
    for slew_share in (0.9 ** np.arange(50)).tolist():
        shortest = Timing.plan(protocol, reach, slew_share=slew_share, quiet_periods=quiet_periods)
        if pns is None or percent is None:
            return shortest.as_prescribed()
        if lobes_envelope(shortest, pns).max() <= (allowed := lobes_share * percent / 100):
            # Waits can split a lobe in two, or move one into the wake of another.
            timing = shortest.as_prescribed()
            if lobes_envelope(timing, pns).max() <= allowed:
                return timing
    raise InputError(f"limits.pns_percent = {percent:g} leaves too little for the slice selection. Raise it.")
