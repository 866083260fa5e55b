"""Choosing a timing: as gentle and quiet as the protocol asks, as far as its TE and TR leave time."""

from contextlib import suppress

from sparkling_core import InputError, Protocol
from sparkling_sequences.gre.stimulation_budget import lobes_envelope
from sparkling_sequences.gre.timing import Reach, Timing

#: In order of preference: the share of a PNS budget that the lobes and ramps may take from the shots, and the
#: periods of the lowest forbidden band by which lobes may grow to become quiet; see `Timing.plan`.
CHOICES = (
    *((0.6, (2.0, later)) for later in (2.0, 1.0, 0.8, 0.5)),
    *((0.6, (both, both)) for both in (1.0, 0.5)),
    *((0.7, periods) for periods in ((2.0, 0.5), (0.5, 0.5), (0.0, 0.0))),
    (0.8, (0.0, 0.0)),
)
#: The smallest share of the slew limit that lobes are slowed to.
GENTLEST = 0.005


def plan_timing(protocol: Protocol, reach: Reach) -> Timing:
    """Return the protocol's timing, or raise `InputError` with the shortest TE or TR of the last choice."""
    for choice in CHOICES[:-1]:
        with suppress(InputError):
            return _plan(protocol, reach, *choice)
    return _plan(protocol, reach, *CHOICES[-1])


def _plan(protocol: Protocol, reach: Reach, lobes_share: float, quiet_periods: tuple[float, float]) -> Timing:
    pns, percent = protocol.hardware.pns, protocol.limits.pns_percent
    slew_share = 1.0
    while slew_share > GENTLEST:
        timing = Timing.plan(protocol, reach, slew_share=slew_share, quiet_periods=quiet_periods)
        if pns is None or percent is None:
            return timing.as_prescribed()
        allowed = lobes_share * percent / 100
        if (peak := lobes_envelope(timing, pns).max()) <= allowed:
            # Waits can split a lobe in two, or move one into the wake of another.
            timing = timing.as_prescribed()
            if (peak := lobes_envelope(timing, pns).max()) <= allowed:
                return timing
        # Stimulation falls more slowly than the slew, so this does not overshoot by more than its last step.
        slew_share *= min(float(allowed / peak), 0.9)
    raise InputError(f"limits.pns_percent = {percent:g} leaves too little for the slice selection. Raise it.")
