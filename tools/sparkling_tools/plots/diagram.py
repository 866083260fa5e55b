"""The sequence diagram."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from sparkling_core import FloatArray, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.display import spread
from sparkling_sequences import Block, Timeline, plan_sequence
from sparkling_sequences.planning.timeline import placed_blocks
from sparkling_tools.plots.canvas import AXIS_COLOURS, LIMIT_COLOUR, QUIET_COLOUR, TRACE_IN, inches_from, traces
from sparkling_tools.plots.loops import BOX_IN, GAP_IN, draw_loops, loops
from sparkling_tools.plots.waveforms import TIME_LABEL, slot_gradients, slot_ms
from sparkling_tools.text import module_name

#: A pulse is drawn through about this many of its samples.
PULSE_POINTS = 1000
#: The room for the modules' names, and the width of a letter in them.
_NAMES_IN, _LETTER_IN = 0.45, 0.072
_BAND_COLOURS, _ADC_COLOUR = ("#eef1f4", "#dfe5eb"), "#8fb8d6"


@naming_wrong_types
def plot_timing(trajectory: Trajectory, timeline: Timeline | None = None) -> Figure:
    """Plot the sequence diagram, with every module named.

    Rows of boxes show the scan's loops, and what plays between the shots, such as an inversion or a reference scan.
    Below them, the first shot's excitation is drawn to scale.

    Args:
        trajectory: With `k` as `(shots, steps + 1, dims)` in 1/m.
        timeline: The sequence around the shots. Default: `plan_sequence(trajectory)`.

    Returns:
        A figure with four panels against time in ms: B1 in µT with the ADC and TE, and each gradient in mT/m.
    """
    timeline = timeline or plan_sequence(trajectory)
    [gradients], rows = slot_gradients(trajectory, timeline, at_most=1), loops(timeline)
    figure, axes = traces(4, 1.05, above_in=0.05 + len(rows) * (BOX_IN + GAP_IN) + _NAMES_IN)
    time = slot_ms(timeline, np.arange(len(gradients)) + 0.5)
    axes[-1].set(xlabel=TIME_LABEL, xlim=(time[0], time[-1]))
    reach = 1.15 * max(1e3 * abs(gradients).max(), 1)
    for panel, name, values, colour in zip(axes[1:], "xyz", 1e3 * gradients.T, AXIS_COLOURS, strict=True):
        panel.plot(time, values, color=colour, linewidth=0.8)
        panel.set(ylabel=f"G{name} (mT/m)", ylim=(-reach, reach))
    _pulses_and_adc(axes[0], timeline)
    _modules(axes, timeline)
    draw_loops(axes[0], timeline, rows, _NAMES_IN)
    return figure


def _pulses_and_adc(panel: Any, timeline: Timeline) -> None:
    setup, marks = timeline.setup, dict[str, Any]()
    for _, start, block in placed_blocks(timeline.every("excitation")):
        if (pulse := block.pulse) is not None:
            shown = spread(len(pulse.signal_hz), PULSE_POINTS)
            steps = start + pulse.delay_steps + (setup.rf_times(pulse.steps)[shown] + 0.5) * pulse.steps
            b1_ut = np.pad(pulse.signal_hz[shown].real, 1) / setup.hardware.gamma_mhz_per_t
            panel.plot(slot_ms(timeline, np.pad(steps, 1, "edge")), b1_ut, "k", linewidth=1)
        if (window := block.window) is not None:
            steps = start + window.delay_steps + np.array([0, window.adc.samples * window.adc.dwell_steps])
            panel.axvspan(*slot_ms(timeline, steps), ymax=0.3, color=_ADC_COLOUR, linewidth=0)
            marks.setdefault("ADC", (slot_ms(timeline, steps)[0], 0.13, "k"))
    for te_steps in timeline.te_steps:
        panel.axvline(setup.milliseconds(te_steps), color=LIMIT_COLOUR, linewidth=1)
        marks.setdefault("TE", (setup.milliseconds(te_steps), 0.8, LIMIT_COLOUR))
    for name, (x, y, colour) in marks.items():
        panel.text(x, y, f" {name}", color=colour, size=9, va="center", transform=panel.get_xaxis_transform())
    panel.set_ylabel("B1 (µT)")


def _modules(axes: list[Any], timeline: Timeline) -> None:
    """Shade each module while it is busy, and name it where it first plays."""
    spans, middles, start = [], dict[str, float](), 0
    for module in timeline.every("excitation"):
        ends = (at + busy for _, at, block in placed_blocks([module]) if (busy := _busy_steps(block)))
        if module.steps:
            spans.append(slot_ms(timeline, start + np.array([0, max(ends, default=module.steps)])))
            middles.setdefault(module_name(module.name), spans[-1].mean())
        start += module.steps
    bands = [[(left, 0), (right, 0), (right, 1), (left, 1)] for left, right in spans]
    for panel in axes:
        shading = PolyCollection(bands, facecolors=_BAND_COLOURS, zorder=0, transform=panel.get_xaxis_transform())
        panel.add_collection(shading, False)

    panel, width = axes[0], TRACE_IN
    (first, last), inches = panel.get_xlim(), inches_from(panel, 0, 1)
    wanted = (np.array(list(middles.values())) - first) / (last - first) * width
    sizes = np.array([len(name) + 2 for name in middles]) * _LETTER_IN
    scale = min(1, width / sizes.sum())
    places = _side_by_side(wanted, scale * sizes, width)
    for name, place in zip(middles, places, strict=True):
        panel.text(place, 0.22, name, ha="center", size=9 * scale, parse_math=False, transform=inches)
    leaders = [[(place, 0.17), (middle, 0.04), (middle, 0)] for place, middle in zip(places, wanted, strict=True)]
    panel.add_collection(LineCollection(leaders, colors=QUIET_COLOUR, lw=0.7, transform=inches, clip_on=False), False)


def _busy_steps(block: Block) -> float:
    """Return the time to the end of a block's last event, after which it only waits."""
    if block.window:
        return block.steps
    pulse_end = block.pulse.delay_steps + block.pulse.steps if block.pulse else 0
    return max(pulse_end, *(event.steps if event else 0 for event in (block.gradient, block.trigger)))


def _side_by_side(wanted: FloatArray, sizes: FloatArray, width: float) -> FloatArray:
    """Return the centres of labels that lie in order within `width`, without overlap, near where they are wanted."""
    packed = sizes.cumsum() - sizes / 2
    shift = wanted - packed
    even = (np.maximum.accumulate(shift) + np.minimum.accumulate(shift[::-1])[::-1]) / 2
    return np.asarray(packed + even.clip(0, max(width - sizes.sum(), 0)))
