"""Plots of the gradients against the scanner's limits. They cover one slice's share of a TR, for some of the shots."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from sparkling_core import FloatArray, InputError, Registry, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.display import spread
from sparkling_core.toolkit import magnitude
from sparkling_imaging.girf.response import GradientResponse
from sparkling_sequences import Shot, Timeline, plan_sequence, stimulation_models
from sparkling_tools.plots.canvas import AXIS_COLOURS, LIMIT_COLOUR, SHADE_COLOUR, legend_above, panels, traces
from sparkling_tools.summary.binding import dwell_gradient_mt_per_m

MAX_SAMPLES = 400_000
#: Of the wait at the end of a slot, this many steps are shown.
TAIL_STEPS = 300
TIME_LABEL = "time from the excitation's centre (ms)"
_NEAR_HZ = 6e3


@naming_wrong_types
def plot_limits(trajectory: Trajectory, timeline: Timeline | None = None) -> Figure:
    """Plot the gradient and the slew of one excitation against the protocol's limits.

    Where one pixel per dwell allows the readout less than the amplitude does, a dashed line shows that limit.

    Args:
        trajectory: With `k` as `(shots, steps + 1, dims)` in 1/m. Of many shots, an even sample is drawn.
        timeline: The sequence around the shots. Default: `plan_sequence(trajectory)`.

    Returns:
        A figure with two panels against time in ms: the gradient in mT/m, and the slew in T/m/s.
    """
    timeline = timeline or plan_sequence(trajectory)
    gradients, protocol = slot_gradients(trajectory, timeline), timeline.protocol
    (figure, axes), size = traces(2, 1.7), partial(magnitude, per_axis=protocol.limits.per_axis)
    _against_limit(axes[0], timeline, size(1e3 * gradients), 1e3 * protocol.max_gradient_t_per_m, "gradient (mT/m)")
    _against_limit(axes[1], timeline, size(_slew(timeline, gradients)), protocol.max_slew_t_per_m_per_s, "slew (T/m/s)")
    if (by_dwell := dwell_gradient_mt_per_m(protocol)) < 1e3 * protocol.max_gradient_t_per_m:
        readouts = slot_ms(timeline, np.add.outer(timeline.shot_starts, [0, protocol.steps, np.nan])).ravel()
        axes[0].plot(
            readouts, 0 * readouts + by_dwell, "--", color=LIMIT_COLOUR, linewidth=1, label="a pixel per dwell"
        )
    legend_above(axes[0])
    return figure


@naming_wrong_types
def plot_pns(trajectory: Trajectory, timeline: Timeline | None = None, registry: Registry | None = None) -> Figure:
    """Plot PNS, and any cardiac stimulation, during an excitation that directly follows another.

    Args:
        trajectory: With `k` as `(shots, steps + 1, dims)` in 1/m. Of many shots, an even sample is drawn.
        timeline: The sequence around the shots. Default: `plan_sequence(trajectory)`.
        registry: Where the profile's models are looked up. Default: the installed plugins.

    Returns:
        A figure with a panel for each model, in % of its threshold against time in ms.

    Raises:
        InputError: If the profile has no PNS parameters.
    """
    if not (models := stimulation_models(hardware := trajectory.protocol.hardware, registry)):
        raise InputError(f"the profile {hardware.name} has no PNS parameters.")
    timeline = timeline or plan_sequence(trajectory)
    gradients = slot_gradients(trajectory, timeline)
    twice = _slew(timeline, np.tile(gradients, (1, 2, 1)))
    figure, axes = traces(len(models), 1.9)
    for panel, (name, model) in zip(axes, models.items(), strict=True):
        percent = 100 * magnitude(model.by_axis(twice))[:, gradients.shape[1] :]
        _against_limit(panel, timeline, percent, timeline.protocol.limits.pns_percent or 100, f"{name} (%)")
    legend_above(axes[0])
    return figure


@naming_wrong_types
def plot_spectrum(trajectory: Trajectory, timeline: Timeline | None = None) -> Figure:
    """Plot the gradients' power spectrum, summed over the axes, with the profile's forbidden bands.

    Args:
        trajectory: With `k` as `(shots, steps + 1, dims)` in 1/m. Of many shots, an even sample is averaged.
        timeline: The sequence around the shots. Default: `plan_sequence(trajectory)`.

    Returns:
        A figure with the power of one excitation and of its readout alone, in dB below the peak, against Hz.
    """
    timeline = timeline or plan_sequence(trajectory)
    gradients, hardware = slot_gradients(trajectory, timeline), trajectory.protocol.hardware
    start, length = timeline.shot_starts[0], fft.next_fast_len(2 * gradients.shape[1])
    frequencies = fft.rfftfreq(length, hardware.raster_s)
    shown = frequencies <= max([4000, *(1.2 * band.edges_hz[1] for band in hardware.forbidden_bands)])
    whole, readout = (
        (abs(fft.rfft(part, length, axis=1)[:, shown]) ** 2).sum((0, 2))
        for part in (gradients, gradients[:, start : start + trajectory.protocol.steps])
    )
    figure, [panel] = panels(1, 1, 2.8)
    for power, label, colour in zip((whole, readout), ("all gradients", "readout alone"), AXIS_COLOURS, strict=False):
        decibels = 10 * np.log10(np.maximum(power / whole.max(), 1e-9))
        panel.plot(frequencies[shown], decibels, color=colour, linewidth=1, label=label)
    for number, band in enumerate(hardware.forbidden_bands):
        panel.axvspan(
            *band.edges_hz, color=LIMIT_COLOUR, alpha=0.15, linewidth=0, label=None if number else "forbidden"
        )
    panel.set(xlabel="frequency (Hz)", ylabel="power (dB)", xlim=(0, frequencies[shown][-1]))
    legend_above(panel)
    return figure


def slot_gradients(trajectory: Trajectory, timeline: Timeline, at_most: int | None = None) -> FloatArray:
    """Return the first slot of some shots' TRs, as `(shots, steps, 3)` in T/m."""
    setup, tail = timeline.setup, np.zeros((min(timeline.wait_after(0), TAIL_STEPS), 3))
    slots = []
    for number in spread(len(trajectory.k), at_most or MAX_SAMPLES // (timeline.slot_steps + TAIL_STEPS)):
        turn = timeline.turns(Shot(int(number), trajectory.k[number], setup))[0]
        blocks = [block for module in timeline.every("excitation") for block in module.blocks(turn)]
        slots.append(np.concatenate([*(block.gradient_samples(setup.raster_s) for block in blocks), tail]))
    return np.array(slots) / setup.hardware.gamma_hz_per_t


def slot_ms(timeline: Timeline, steps: FloatArray) -> FloatArray:
    """Return times in the slot as ms from the centre of the excitation."""
    return (steps - timeline.centre_steps) * timeline.setup.milliseconds(1)


def _slew(timeline: Timeline, gradients: FloatArray) -> FloatArray:
    return np.diff(gradients, axis=1, prepend=0) / timeline.setup.raster_s


def _against_limit(panel: Any, timeline: Timeline, values: FloatArray, limit: float, label: str) -> None:
    time = slot_ms(timeline, np.arange(values.shape[1]) + 0.5)
    panel.fill_between(time, values.max(0), color=SHADE_COLOUR, linewidth=0, label=f"largest of {len(values)} shots")
    panel.plot(time, values[0], color=AXIS_COLOURS[0], linewidth=0.5, label="first shot")
    panel.axhline(limit, color=LIMIT_COLOUR, linewidth=1, label="limit")
    panel.set(xlabel=TIME_LABEL, ylabel=label, xlim=(time[0], time[-1]), ylim=(0, 1.1 * max(limit, values.max())))


def plot_response(response: GradientResponse, error: FloatArray) -> Figure:
    """Show each axis's gain, delay and B0 term. `error` `(frequencies, 3)` shades the gain's uncertainty."""
    figure, (near, whole, delay, b0) = panels(2, 2, 6.5)
    khz, low = response.hz / 1e3, response.hz <= _NEAR_HZ
    moving = low & (response.hz >= 200)
    for axis, colour in enumerate(AXIS_COLOURS):
        gain, label = abs(own := response.own[:, axis]), f"{'xyz'[axis]}: {response.delays_us[axis]:.2f} µs"
        near.plot(khz[low], gain[low], color=colour, linewidth=1)
        peaks_khz = np.array(response.resonances_hz[axis]) / 1e3
        near.plot(peaks_khz, np.interp(peaks_khz, khz, gain), "o", color=colour, fillstyle="none")
        whole.plot(khz, gain, color=colour, linewidth=0.6)
        whole.fill_between(khz, gain - error[:, axis], gain + error[:, axis], color=colour, alpha=0.2, linewidth=0)
        lag_us = -np.unwrap(np.angle(own))[moving] / (2 * np.pi * khz[moving]) * 1e3
        delay.plot(khz[moving], lag_us, color=colour, linewidth=1, label=label)
        b0.plot(khz[low], 1e3 * abs(response.transfer[low, 0, axis]), color=colour, linewidth=1)
    near.set(title="Gain, with resonances circled", ylabel="gain")
    whole.set(title="Gain over the usable band", ylabel="gain")
    delay.set(title="Delay", ylabel="µs")
    b0.set(title="B0 term", ylabel="µT per mT/m")
    delay.legend(frameon=False)
    for panel in (near, whole, delay, b0):
        panel.set_xlabel("frequency (kHz)")
    return figure
