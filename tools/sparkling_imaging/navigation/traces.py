"""What self-navigation has found: in words, as a table for fMRI tools, and as a plot."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.errors import log, note_doubt, warn
from sparkling_imaging.kspace.motion import COLUMNS, FREQUENCY, GRADIENT, ROTATION, SHIFT
from sparkling_imaging.navigation.navigator import Navigation

#: Beyond this range of the pose, in mm or degrees, the correction begins to fail.
_LARGE = 10
#: And beyond this one, the image is worth a look.
_RESTLESS = 2
#: A rotation counts as the arc at this radius (Power et al., NeuroImage 59:2142, 2012).
_HEAD_MM = 50
_PANELS: tuple[tuple[str, Any, float], ...] = (
    ("shift (mm)", SHIFT, 1e3),
    ("rotation (°)", ROTATION, 180 / np.pi),
    ("frequency (Hz)", FREQUENCY, 1),
    ("its gradient (Hz/m)", GRADIENT, 1),
)


def motion_corrections(found: Mapping[int, Navigation]) -> list[str]:
    """Return what was corrected in the slices. Say why not, and what is doubtful."""
    corrections = []
    for reason, count in Counter(each.reason for each in found.values() if each.reason).items():
        log.info("Self-navigation is off%s: %s.", f" in {count} of {len(found)} slices" * (count < len(found)), reason)
    if moved := [np.ptp(each.states, axis=0) for each in found.values() if not each.reason]:
        mm, degrees, hz = (np.max(np.array(moved)[:, part]) * unit for _, part, unit in _PANELS[:3])
        corrections = [f"movements of up to {mm:.1f} mm and {degrees:.1f}°", f"changes of {hz:.1f} Hz in the field"]
        if max(mm, degrees) > _LARGE:
            warn(f"The head moved by {mm:.0f} mm and {degrees:.0f}°. Beyond {_LARGE}, the correction may fail.")
        elif max(mm, degrees) > _RESTLESS:
            note_doubt(f"The head moved by {mm:.1f} mm and {degrees:.1f}°, which was corrected.")
    if lost := sum(each.left_out.sum() for each in found.values()):
        warn(f"{lost} of {sum(len(each.left_out) for each in found.values())} shots fit no pose, and are left out.")
    return corrections


def write_traces(found: Mapping[int, Navigation], table: Path) -> None:
    """Write the table, and a PNG beside it; or nothing, if no slice was corrected."""
    if corrected := {n: each for n, each in sorted(found.items()) if not each.reason or each.left_out.any()}:
        columns = _columns(corrected, is_stack=len(found) > 1)
        rows = (
            "\t".join(f"{value:.7g}".replace("nan", "n/a") for value in row)
            for row in np.transpose([*columns.values()])
        )
        table.parent.mkdir(parents=True, exist_ok=True)
        table.write_text("\n".join(["\t".join(columns), *rows, ""]))
        _plot(corrected, table.with_suffix(".png"))


def _columns(found: Mapping[int, Navigation], *, is_stack: bool) -> dict[str, FloatArray]:
    """A series has a row for each volume, with the mean of its shots. Any other scan has one for each shot."""
    parts = [(each.shots.times_s, each.states, each.left_out, each.shots.volumes) for each in found.values()]
    times_s, states, left_out, volumes = map(np.concatenate, zip(*parts, strict=True))
    rows = volumes if volumes.any() else np.arange(len(volumes))
    means = [np.bincount(rows, column) / np.bincount(rows) for column in (times_s, *(states * [*COLUMNS.values()]).T)]
    columns: dict[str, Any] = dict(zip(["time_s", *COLUMNS], means, strict=True))
    arcs_mm = abs(np.diff(means[1:7], prepend=np.nan)).T @ np.repeat([1, _HEAD_MM], 3)
    columns["framewise_displacement"] = np.where(np.diff(means[0], prepend=np.inf) > 0, arcs_mm, np.nan)
    columns["shots_left_out"] = np.bincount(rows, left_out)
    if is_stack and not volumes.any():
        columns["slice"] = np.repeat([*found], [len(part[0]) for part in parts])
    return columns


def _plot(found: Mapping[int, Navigation], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((8, 7), layout="constrained")
    for panel, (label, part, unit) in zip(figure.subplots(len(_PANELS), sharex=True), _PANELS, strict=True):
        for each in found.values():
            panel.set_prop_cycle(color=["k"] if part == FREQUENCY else ["#0072b2", "#e69f00", "#009e73"])
            panel.plot(each.shots.times_s, each.states[:, part] * unit, linewidth=1)
            lost_s = each.shots.times_s[each.left_out]
            marks = panel.vlines(lost_s, 0, 0.08, "#c0262d", transform=panel.get_xaxis_transform())
        panel.set(ylabel=label)
    panel.set(xlabel="time (s)")
    labels = [*"xyz", "left out"][: 3 + any(each.left_out.any() for each in found.values())]
    figure.legend([*panel.lines[:3], marks][: len(labels)], labels, loc="outside upper right", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)
