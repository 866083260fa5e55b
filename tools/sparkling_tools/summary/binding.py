"""Which limits hold the shots back, measured on the shots themselves."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sparkling_core import FloatArray, InputError, Protocol, Registry, Trajectory
from sparkling_core._support.display import digits, spread
from sparkling_core.protocol import dwell_speed_per_m_per_s
from sparkling_core.toolkit import magnitude
from sparkling_sequences import stimulation_models
from sparkling_sequences.blocks.events import in_3d

#: From this share of a limit on, a shot is at it. A design keeps a little back, for the lobes around the readout.
AT_LIMIT = 0.95
#: A limit binds if the shots are at it for this share of their time.
_BINDING_SHARE = 0.005
_MAX_POINTS = 120_000


@dataclass(frozen=True)
class LimitUse:
    """How much the readouts use of one limit."""

    #: "amplitude", "dwell", "slew", or a model of stimulation such as "PNS".
    name: str
    #: In `unit`. That of the dwell is the gradient that moves k by one pixel per dwell.
    limit: float
    #: The readouts' largest value, in `unit`.
    peak: float
    unit: str
    #: The share of the readouts' time, from 0 to 1, at 95 % of the limit or more.
    share: float

    @property
    def binds(self) -> bool:
        return self.share >= _BINDING_SHARE


def dwell_gradient_mt_per_m(protocol: Protocol) -> float:
    """Return the gradient that moves k by one pixel, 1 / FOV, from one ADC sample to the next."""
    return 1e3 * dwell_speed_per_m_per_s(protocol) / protocol.hardware.gamma_hz_per_t


def limit_uses(trajectory: Trajectory, registry: Registry | None = None) -> tuple[LimitUse, ...]:
    """Measure the readouts against each limit, the most used first. Of many shots, an even sample is taken."""
    protocol, hardware, k = trajectory.protocol, trajectory.protocol.hardware, trajectory.k
    some = k[spread(len(k), _MAX_POINTS // k.shape[1] + 1)]
    gradient = np.diff(some, axis=1) / (hardware.gamma_hz_per_t * hardware.raster_s)
    slew, per_axis = np.diff(gradient, axis=1) / hardware.raster_s, protocol.limits.per_axis

    def use(name: str, values: FloatArray, limit: float, unit: str) -> LimitUse:
        return LimitUse(name, limit, float(values.max()), unit, float(np.mean(values >= AT_LIMIT * limit)))

    amplitude = 1e3 * magnitude(gradient, per_axis=per_axis)
    uses = [
        use("amplitude", amplitude, 1e3 * protocol.max_gradient_t_per_m, "mT/m"),
        use("dwell", amplitude, dwell_gradient_mt_per_m(protocol), "mT/m"),
        use("slew", magnitude(slew, per_axis=per_axis), protocol.max_slew_t_per_m_per_s, "T/m/s"),
    ]
    with suppress(InputError):  # The verdict says that a model is missing.
        for name, model in stimulation_models(hardware, registry).items():
            percent = 100 * magnitude(model.by_axis(in_3d(slew) * hardware.axis_signs))
            uses.append(use(name, percent, protocol.limits.pns_percent or 100, "%"))
    return tuple(sorted(uses, key=lambda use: (-use.share, -use.peak / use.limit)))


def in_words(uses: Sequence[LimitUse]) -> str:
    """Say which limits bind and for how long, or else which is nearest."""
    by_name, parts = {use.name: use for use in uses}, list[str]()
    for use in (use for use in uses if use.binds):
        beyond = " (exceeded)" * (use.peak > 1.001 * use.limit)
        parts.append(f"{use.name}{beyond}, for {100 * use.share:.0f} %{' of the readout' * (not parts)}")
    if not parts:
        percent, nearest = max((100 * use.peak / use.limit, use.name) for use in uses)
        return f"none; the readout comes nearest to the {nearest} limit, at {percent:.0f} %"
    text, dwell, amplitude = "; ".join(parts), by_name["dwell"], by_name["amplitude"]
    if dwell.binds and dwell.limit < amplitude.limit:
        text += f". One pixel per dwell allows {digits(dwell.limit)} of the {digits(amplitude.limit)} mT/m."
    return text
