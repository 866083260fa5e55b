"""Plots of what the scanner plays. They cover one slice's share of a TR, for a sample of the shots."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from sparkling_core import FloatArray, InputError, Trajectory
from sparkling_core.constraints import magnitude
from sparkling_core.stimulation import Safe
from sparkling_sequences.gre.excitation import envelope
from sparkling_sequences.gre.planning import plan_timing
from sparkling_sequences.gre.timing import Reach, Timing
from sparkling_sequences.gre.waveforms import slot_gradients
from sparkling_tools.plots.canvas import AXIS_COLOURS, LIMIT_COLOUR, SHADE_COLOUR, panels, spread

MAX_SAMPLES = 400_000
#: Of the wait at the end of a slot, this many steps are shown.
TAIL_STEPS = 300


def plot_limits(trajectory: Trajectory) -> Figure:
    """Gradient and slew against the protocol's limits."""
    (timing, gradients), protocol = _played(trajectory), trajectory.protocol
    figure, axes = panels(2, 1, 4.4, sharex=True)
    for panel, values, limit, label in (
        (axes[0], 1e3 * gradients, 1e3 * protocol.max_gradient_t_per_m, "gradient (mT/m)"),
        (axes[1], _slew(timing, gradients), protocol.max_slew_t_per_m_per_s, "slew (T/m/s)"),
    ):
        _against_limit(panel, timing, magnitude(values, per_axis=protocol.limits.per_axis), limit, label)
    _finish(axes)
    return figure


def plot_pns(trajectory: Trajectory) -> Figure:
    """Nerve stimulation by the SAFE model, after the same gradients have just been played once."""
    hardware, (timing, gradients) = trajectory.protocol.hardware, _played(trajectory)
    if hardware.pns is None:
        raise InputError(f"the profile {hardware.name} has no PNS parameters.")
    twice = _slew(timing, np.tile(gradients, (1, 2, 1)))
    percent = 100 * magnitude(Safe.of(hardware.pns, hardware.raster_s).by_axis(twice))[:, gradients.shape[1] :]
    figure, axes = panels(1, 1, 3)
    _against_limit(axes[0], timing, percent, trajectory.protocol.limits.pns_percent or 100, "PNS (%)")
    _finish(axes)
    return figure


def plot_spectrum(trajectory: Trajectory) -> Figure:
    """The gradients' mean power spectrum, with the profile's forbidden bands."""
    (timing, gradients), hardware = _played(trajectory), trajectory.protocol.hardware
    start, length = timing.readout_start + len(timing.ramp), fft.next_fast_len(2 * gradients.shape[1])
    frequencies = fft.rfftfreq(length, hardware.raster_s)
    shown = frequencies <= max([4000, *(1.2 * band.edges_hz[1] for band in hardware.forbidden_bands)])
    whole, readout = (
        (abs(fft.rfft(part, length, axis=1)[:, shown]) ** 2).sum((0, 2))
        for part in (gradients, gradients[:, start : start + trajectory.protocol.steps])
    )
    figure, [panel] = panels(1, 1, 3)
    for power, label, colour in zip((whole, readout), ("all gradients", "readout alone"), AXIS_COLOURS, strict=False):
        decibels = 10 * np.log10(np.maximum(power / whole.max(), 1e-9))
        panel.plot(frequencies[shown], decibels, color=colour, linewidth=1, label=label)
    for number, band in enumerate(hardware.forbidden_bands):
        panel.axvspan(
            *band.edges_hz, color=LIMIT_COLOUR, alpha=0.15, linewidth=0, label=None if number else "forbidden"
        )
    panel.set(xlabel="frequency (Hz)", ylabel="power (dB)", xlim=(0, frequencies[shown][-1]))
    _legend(panel)
    return figure


def plot_timing(trajectory: Trajectory) -> Figure:
    """The pulse, the ADC and the three gradients of the first shot."""
    timing, gradients = _played(trajectory)
    time, excitation = _time(timing, gradients), timing.excitation
    figure, axes = panels(4, 1, 5, sharex=True)
    pulse = np.linspace(-0.5, 0.5, 201)
    shape = np.pad(envelope(pulse, excitation.time_bandwidth), 1)
    axes[0].plot(
        timing.milliseconds(excitation.pulse_steps) * np.pad(pulse, 1, "edge"),
        shape,
        "k",
        linewidth=1,
        label="RF",
    )
    for echo, te in enumerate(timing.echo_times):
        opens = timing.milliseconds(te - trajectory.protocol.echo_index)
        closes = opens + 1e3 * timing.adc.samples * timing.adc.dwell_s
        axes[0].axvspan(opens, closes, color=SHADE_COLOUR, label=None if echo else "ADC")
        axes[0].axvline(timing.milliseconds(te), color=LIMIT_COLOUR, linewidth=1, label=None if echo else "TE")
    axes[0].set(yticks=[])
    for panel, name, values, colour in zip(axes[1:], "xyz", gradients[0].T, AXIS_COLOURS, strict=True):
        panel.plot(time, 1e3 * values, color=colour, linewidth=0.6)
        panel.set(ylabel=f"G{name} (mT/m)")
    _finish(axes)
    return figure


def _played(trajectory: Trajectory) -> tuple[Timing, FloatArray]:
    """Return the timing, and gradients `(some shots, steps, 3)` in T/m."""
    timing = plan_timing(trajectory.protocol, Reach.of(trajectory))
    steps = timing.slot + TAIL_STEPS
    shots = trajectory.k[spread(len(trajectory.k), max(MAX_SAMPLES // steps, 1))]
    gradients = np.array([slot_gradients(shot, timing)[:steps].copy() for shot in shots])
    return timing, gradients / trajectory.protocol.hardware.gamma_hz_per_t


def _slew(timing: Timing, gradients: FloatArray) -> FloatArray:
    return np.diff(gradients, axis=1, prepend=0) / timing.shaper.raster_s


def _time(timing: Timing, values: FloatArray) -> FloatArray:
    return (np.arange(values.shape[1]) + 0.5 - timing.excitation.centre) * timing.milliseconds(1)


def _against_limit(panel: Any, timing: Timing, values: FloatArray, limit: float, label: str) -> None:
    time = _time(timing, values)
    panel.fill_between(time, values.max(0), color=SHADE_COLOUR, linewidth=0, label=f"largest of {len(values)} shots")
    panel.plot(time, values[0], color=AXIS_COLOURS[0], linewidth=0.5, label="first shot")
    panel.axhline(limit, color=LIMIT_COLOUR, linewidth=1, label="limit")
    panel.set(ylabel=label, ylim=(0, 1.1 * max(limit, values.max())))


def _finish(axes: list[Any]) -> None:
    axes[-1].set(xlabel="time from the pulse's centre (ms)")
    _legend(axes[0])


def _legend(panel: Any) -> None:
    panel.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
