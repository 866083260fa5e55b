"""What follows from a trajectory, as arrays: its samples, their times, and its gradients."""

from typing import Literal

import numpy as np

from sparkling_core import FloatArray, InputError, Registry, Trajectory
from sparkling_core._support.arguments import is_count, naming_wrong_types
from sparkling_core.toolkit import suggest
from sparkling_imaging.kspace.units import Unit, per_m
from sparkling_sequences import Adc, plan_sequence

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6}


@naming_wrong_types
def adc_k(trajectory: Trajectory, unit: Unit = "normalised") -> FloatArray:
    """Return k at the ADC's samples, in the middles of their dwell times, as `trajectory.mrd` has it.

    Args:
        trajectory: The shots. They keep its order, which `sequence.shot_order` does not change.
        unit: "normalised" (k · FOV / matrix, within ±0.5), "radians" (±π), "kmax" (±1), "cycles-per-fov"
            (±matrix / 2), "per-m", "per-cm" or "rad-per-m".

    Returns:
        `(shots, samples, dims)`.
    """
    geometry = trajectory.protocol.geometry
    return Adc.of(trajectory.protocol).sample(trajectory.k) / per_m(unit, geometry.matrix, geometry.fov_m)


@naming_wrong_types
def adc_times(
    trajectory: Trajectory,
    unit: Literal["s", "ms", "us"] = "s",
    *,
    since: Literal["shot", "echo", "excitation"] = "shot",
    echo: int = 0,
    registry: Registry | None = None,
) -> FloatArray:
    """Return the times of the ADC's samples, which are the same in every shot.

    Args:
        trajectory: The shots.
        unit: "s", "ms" or "us".
        since: What is at time 0: the start of the "shot", its "echo" point, or the centre of the "excitation" in
            the exported sequence. In a gradient echo, off-resonance acts from the last.
        echo: Which of several echoes, counted from 0. It changes only the times since the excitation.
        registry: The plugins that plan the sequence. Default: the installed ones.

    Returns:
        `(samples,)`.
    """
    protocol, origins = trajectory.protocol, ("shot", "echo", "excitation")
    for name, value, known in (("unit", unit, tuple(_PER_SECOND)), ("since", since, origins)):
        if value not in known:
            raise InputError(f"{name} = {value!r} is not known.", remedy=suggest(str(value), known))
    adc, start_steps = Adc.of(protocol), 0.0 if since == "shot" else -protocol.echo_index
    if since == "excitation":
        te_steps = plan_sequence(trajectory, registry).te_steps
        if not is_count(echo, 0) or echo >= len(te_steps):
            raise InputError(f"there is no echo {echo!r:.40}: they count from 0 to {len(te_steps) - 1}.")
        start_steps += te_steps[echo]
    return ((np.arange(adc.samples) + 0.5) * adc.dwell_s + start_steps * protocol.hardware.raster_s) * _PER_SECOND[unit]


@naming_wrong_types
def gradients_mt_per_m(trajectory: Trajectory) -> FloatArray:
    """Return the gradient in each raster step of the readouts. `shot_events` adds the ramps and the prephaser.

    Args:
        trajectory: The shots.

    Returns:
        `(shots, steps, dims)` in mT/m, along the protocol's axes.
    """
    hardware = trajectory.protocol.hardware
    return np.diff(trajectory.k, axis=1) * (1e3 / (hardware.gamma_hz_per_t * hardware.raster_s))


@naming_wrong_types
def slew_t_per_m_per_s(trajectory: Trajectory) -> FloatArray:
    """Return the slew rate from each raster step of the readouts to the next.

    Args:
        trajectory: The shots.

    Returns:
        `(shots, steps − 1, dims)` in T/m/s, along the protocol's axes.
    """
    return np.diff(gradients_mt_per_m(trajectory), axis=1) / (1e3 * trajectory.protocol.hardware.raster_s)
