"""The loops of a scan, as rows of boxes: each row opens up one box of the row above."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection

from sparkling_core._support.display import digits
from sparkling_sequences import Timeline
from sparkling_sequences.blocks.module import Every
from sparkling_tools.plots.canvas import QUIET_COLOUR, TRACE_IN, inches_from
from sparkling_tools.text import counted, duration, module_name

BOX_IN, GAP_IN = 0.42, 0.2
_COLOURS = {"module": "#fbe3ad", "loop": "#cfe5f3", "idle": "#f3f5f7"}


class Box(NamedTuple):
    name: str
    steps: float
    #: One of `_COLOURS`. A row has one loop, which the next row opens up.
    kind: str


def loops(timeline: Timeline) -> dict[str, list[Box]]:
    """Return what the scan plays, by the name of each loop, from the outermost to the TR."""
    slices, slot_steps = len(timeline.setup.slices), timeline.span_steps(timeline.every("excitation"))
    if slices > 1:
        steps = slices * slot_steps + timeline.tr_wait_steps
        each = duration(timeline.setup.milliseconds(steps / slices) / 1e3)
        boxes = [Box(f"{slices} slices as below, one every {each}", steps, "loop")]
    else:
        boxes = [Box("one shot, as below", slot_steps, "loop"), Box("wait", timeline.tr_wait_steps, "idle")]
    rows, trs = {"TR": _modules(timeline, "tr") + boxes}, timeline.sequence.averages * timeline.average_trs
    if timeline.every("train"):
        within = Box(counted(timeline.train_trs, "TR"), timeline.train_trs * timeline.tr_steps, "loop")
        rows["Train"], trains = [*_modules(timeline, "train"), within], trs // timeline.train_trs
        image = Box(counted(trains, "train"), trains * timeline.train_steps, "loop")
    else:
        image = Box(counted(trs, "TR"), trs * timeline.tr_steps, "loop")
    boxes = [*_modules(timeline, "repetition"), image]
    if (repetitions := timeline.repetitions) > 1:
        rows["Image"] = boxes
        boxes = [Box(f"{repetitions} images", repetitions * timeline.repetition_steps, "loop")]
    dummies = timeline.dummy_scans
    settling = Box(counted(dummies, "dummy scan"), dummies // timeline.train_trs * timeline.train_steps, "idle")
    rows["Scan"] = [*_modules(timeline, "file"), *_modules(timeline, "scan"), settling, *boxes]
    rows["Scan"] += _modules(timeline, "end")
    return {name: [box for box in rows[name] if box.steps] for name in reversed(rows)}


def draw_loops(panel: Any, timeline: Timeline, rows: dict[str, list[Box]], bottom_in: float) -> None:
    """Draw the rows above a panel, down to that far from its top. The boxes are not to scale."""
    free: dict[str, Any] = {"transform": inches_from(panel, 0, 1), "clip_on": False}
    width, shapes, colours = TRACE_IN, [], []
    for row, (heading, boxes) in enumerate(rows.items()):
        low = bottom_in + GAP_IN + (len(rows) - 1 - row) * (BOX_IN + GAP_IN)
        middle, high = low + BOX_IN / 2, low + BOX_IN
        panel.text(-0.1, middle, heading, ha="right", va="center", **free)
        letters = np.cumsum([0, *(max(len(box.name), 8) + 4 + 12 * (box.kind == "loop") for box in boxes)])
        edges, size = width * letters / letters[-1], min(9, 1100 / letters[-1])
        for box, left, right in zip(boxes, edges, edges[1:], strict=False):
            shapes.append([(left, low), (right, low), (right, high), (left, high)])
            colours.append(_COLOURS[box.kind])
            text = f"{box.name}\n{duration(timeline.setup.milliseconds(box.steps) / 1e3)}"
            if box.kind == "loop":
                shapes.append([(0, low - GAP_IN), (width, low - GAP_IN), (right, low), (left, low)])
                colours.append("#eaf3f9")
            if box.kind == "loop" and heading == "Train" and timeline.inversion_steps is not None:
                text += f", with TI {digits(timeline.setup.milliseconds(timeline.ti_steps), 5)} ms at the middle"
            panel.text((left + right) / 2, middle, text, ha="center", va="center", size=size, parse_math=False, **free)
    edges_shown = ["none" if colour not in _COLOURS.values() else QUIET_COLOUR for colour in colours]
    panel.add_collection(PolyCollection(shapes, facecolors=colours, edgecolors=edges_shown, lw=0.6, **free), False)


def _modules(timeline: Timeline, scope: Every) -> list[Box]:
    """A module's opening and closing waits, such as that for TI, get boxes of their own."""
    boxes = []
    for module in timeline.every(scope):
        busy = [n for n, b in enumerate(module.outline) if b.pulse or b.gradient or b.window or b.trigger or b.labels]
        idle = (module.outline[: busy[0]], module.outline[busy[-1] + 1 :]) if busy and module.repeats == 1 else ((), ())
        before, after = (Box("wait", sum(block.steps for block in blocks), "idle") for blocks in idle)
        steps = module.repeats * timeline.span_steps([module]) - before.steps - after.steps
        boxes += [before, Box(module_name(module.name), steps, "module"), after]
    return boxes
