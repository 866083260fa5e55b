"""Plots of what the scanner plays. They cover one slice's share of a TR, for a sample of the shots.

Each takes the `timeline` that the files were written from. Without one, it plans the trajectory's sequence.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from sparkling_core import FloatArray, InputError, Registry, Trajectory
from sparkling_core.constraints import magnitude
from sparkling_sequences import Shot, Timeline, plan_sequence, stimulation_models
from sparkling_sequences.timeline.timeline import placed_blocks
from sparkling_tools.plots.canvas import AXIS_COLOURS, LIMIT_COLOUR, SHADE_COLOUR, panels, spread

MAX_SAMPLES = 400_000
#: Of the wait at the end of a slot, this many steps are shown.
TAIL_STEPS = 300
#: A pulse is drawn through about this many of its samples.
PULSE_POINTS = 1000


def plot_limits(trajectory: Trajectory, timeline: Timeline | None = None) -> Figure:
    """Gradient and slew against the protocol's limits."""
    timeline = timeline or plan_sequence(trajectory)
    gradients, protocol = slot_gradients(trajectory, timeline), timeline.protocol
    figure, axes = panels(2, 1, 4.4, sharex=True)
    for panel, values, limit, label in (
        (axes[0], 1e3 * gradients, 1e3 * protocol.max_gradient_t_per_m, "gradient (mT/m)"),
        (axes[1], _slew(timeline, gradients), protocol.max_slew_t_per_m_per_s, "slew (T/m/s)"),
    ):
        _against_limit(panel, timeline, magnitude(values, per_axis=protocol.limits.per_axis), limit, label)
    _finish(axes)
    return figure


def plot_pns(trajectory: Trajectory, timeline: Timeline | None = None, registry: Registry | None = None) -> Figure:
    """PNS, and any cardiac stimulation, by the profile's models, after the same gradients have just played once."""
    if not (models := stimulation_models(hardware := trajectory.protocol.hardware, registry)):
        raise InputError(f"the profile {hardware.name} has no PNS parameters.")
    timeline = timeline or plan_sequence(trajectory)
    gradients = slot_gradients(trajectory, timeline)
    twice = _slew(timeline, np.tile(gradients, (1, 2, 1)))
    figure, axes = panels(len(models), 1, 1 + 2 * len(models), sharex=True)
    for panel, (name, model) in zip(axes, models.items(), strict=True):
        percent = 100 * magnitude(model.by_axis(twice))[:, gradients.shape[1] :]
        _against_limit(panel, timeline, percent, timeline.protocol.limits.pns_percent or 100, f"{name} (%)")
    _finish(axes)
    return figure


def plot_spectrum(trajectory: Trajectory, timeline: Timeline | None = None) -> Figure:
    """The gradients' mean power spectrum, with the profile's forbidden bands."""
    timeline = timeline or plan_sequence(trajectory)
    gradients, hardware = slot_gradients(trajectory, timeline), trajectory.protocol.hardware
    start, length = timeline.shot_starts[0], fft.next_fast_len(2 * gradients.shape[1])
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


def plot_timing(trajectory: Trajectory, timeline: Timeline | None = None) -> Figure:
    """The pulses, the ADC and the three gradients of the first shot."""
    timeline = timeline or plan_sequence(trajectory)
    gradients, setup = slot_gradients(trajectory, timeline, at_most=1), timeline.setup
    figure, axes = panels(4, 1, 5, sharex=True)
    names: dict[str, Any] = {}
    for module, start, block in placed_blocks(timeline.every("excitation")):
        if (pulse := block.pulse) is not None:
            shown = spread(len(pulse.signal_hz), PULSE_POINTS)
            steps = start + pulse.delay_steps + (setup.rf_times(pulse.steps)[shown] + 0.5) * pulse.steps
            b1_ut = np.pad(pulse.signal_hz[shown].real, 1) / setup.hardware.gamma_mhz_per_t
            colour = "k" if module is timeline.excitation else AXIS_COLOURS[(len(names) + 1) % 3]
            [names[module.name]] = axes[0].plot(_time(timeline, np.pad(steps, 1, "edge")), b1_ut, colour, linewidth=1)
        if (window := block.window) is not None:
            opens = _time(timeline, np.array(start + window.delay_steps))
            names["ADC"] = axes[0].axvspan(
                opens, opens + 1e3 * window.adc.samples * window.adc.dwell_s, fc=SHADE_COLOUR
            )
    for te_steps in timeline.te_steps:
        names["TE"] = axes[0].axvline(setup.milliseconds(te_steps), color=LIMIT_COLOUR, linewidth=1)
    axes[0].set(ylabel="B1 (µT)")
    for panel, name, values, colour in zip(axes[1:], "xyz", gradients[0].T, AXIS_COLOURS, strict=True):
        panel.plot(_time(timeline, np.arange(len(values)) + 0.5), 1e3 * values, color=colour, linewidth=0.6)
        panel.set(ylabel=f"G{name} (mT/m)")
    # A plugin's name is text, and not mathematics.
    _finish(axes, list(names.values()), [name.replace("$", r"\$") for name in names])
    return figure


def slot_gradients(trajectory: Trajectory, timeline: Timeline, at_most: int | None = None) -> FloatArray:
    """Return the first slot of some shots' TRs, as `(shots, steps, 3)` in T/m."""
    setup, tail = timeline.setup, np.zeros((min(timeline.wait_after(0), TAIL_STEPS), 3))
    slots = []
    for number in spread(len(trajectory.k), at_most or max(MAX_SAMPLES // (timeline.slot_steps + TAIL_STEPS), 1)):
        turn = timeline.turns(Shot(int(number), trajectory.k[number], setup))[0]
        blocks = [block for module in timeline.every("excitation") for block in module.blocks(turn)]
        slots.append(np.concatenate([*(block.gradient_samples(setup.raster_s) for block in blocks), tail]))
    return np.array(slots) / setup.hardware.gamma_hz_per_t


def _slew(timeline: Timeline, gradients: FloatArray) -> FloatArray:
    return np.diff(gradients, axis=1, prepend=0) / timeline.setup.raster_s


def _time(timeline: Timeline, steps: FloatArray) -> FloatArray:
    """Return times in the slot as ms from the centre of the excitation."""
    return (steps - timeline.centre_steps) * timeline.setup.milliseconds(1)


def _against_limit(panel: Any, timeline: Timeline, values: FloatArray, limit: float, label: str) -> None:
    time = _time(timeline, np.arange(values.shape[1]) + 0.5)
    panel.fill_between(time, values.max(0), color=SHADE_COLOUR, linewidth=0, label=f"largest of {len(values)} shots")
    panel.plot(time, values[0], color=AXIS_COLOURS[0], linewidth=0.5, label="first shot")
    panel.axhline(limit, color=LIMIT_COLOUR, linewidth=1, label="limit")
    panel.set(ylabel=label, ylim=(0, 1.1 * max(limit, values.max())))


def _finish(axes: list[Any], *entries: list[Any]) -> None:
    axes[-1].set(xlabel="time from the excitation's centre (ms)")
    _legend(axes[0], *entries)


def _legend(panel: Any, *entries: list[Any]) -> None:
    panel.legend(*entries, frameon=False, ncols=6, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
