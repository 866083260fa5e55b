"""The report's figures, as pictures that a page can hold."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from sparkling_core import InputError, Registry, Trajectory
from sparkling_core._support.pages import data_url
from sparkling_core.errors import warn
from sparkling_sequences import Timeline, plan_sequence
from sparkling_sequences.export.scan import Scan
from sparkling_tools.check import CheckedDesign

#: What each figure shows, by its title and in the page's order.
FIGURES = {
    "Trajectory": "",
    "Sequence diagram": "Each row of boxes opens up the blue box above it. Only the first shot, below, is to scale.",
    "Gradient and slew": "One excitation with all its lobes, against the protocol's limits.",
    "Nerve stimulation": "By the profile's model, when the same excitation has just played. The check reads the file.",
    "Spectrum": "Of one excitation's gradients. The scanner's acoustic resonances lie in the forbidden bands.",
    "Density": "Where the design was asked to put its ADC samples, and where they are.",
    "Point spread function": "The density-compensated image of a point. A full Cartesian scan's FWHM is 1.21 voxels.",
    "Convergence": "How far the points moved in each iteration of the design. Each finer level starts with a jump.",
}
#: The order of drawing: the point spread function needs the most memory.
HEAVIEST_FIRST = sorted(FIGURES, key=lambda title: title != "Point spread function")


class Picture(NamedTuple):
    """A figure cut into its panels, or the reason for having none."""

    #: Each as a data URL, row by row.
    tiles: tuple[str, ...] = ()
    columns: int = 1
    reason: str = ""


def timeline_of(design: CheckedDesign, registry: Registry) -> Timeline:
    """Return that of the files, or else a plan. If the files play another, raise `InputError`."""
    if (timeline := design.timeline) is None:
        return plan_sequence(design.trajectory, registry)
    planned = [timeline.setup.milliseconds(steps) for steps in (timeline.tr_steps, *timeline.te_steps)]
    found = [design.verdict.measured["tr_ms"], *design.verdict.measured["te_ms"]]
    if len(found) != len(planned) or not all(map(math.isclose, found, planned)):
        raise InputError("the sequence files have another TE or TR than this trajectory's protocol gives.")
    return timeline


def draw_scan(scan: Scan, registry: Registry, title: str) -> Picture:
    """As `draw`, in the form that a worker process takes."""
    return draw(title, scan.trajectory, lambda: scan.timeline, registry)


def draw(title: str, trajectory: Trajectory, timeline: Callable[[], Timeline], registry: Registry) -> Picture:
    """Draw one of `FIGURES`. Only some need the `timeline`, which may raise `InputError`."""
    from sparkling_tools import plots

    if title == "Convergence" and not any(level.movement_per_m for level in trajectory.history):
        return Picture(reason="no descent was run.")
    # An image is made of one frame.
    plotters: dict[str, Callable[[], Any]] = {
        "Trajectory": lambda: plots.plot_trajectory(trajectory.frame(0)),
        "Sequence diagram": lambda: plots.plot_timing(trajectory, timeline()),
        "Gradient and slew": lambda: plots.plot_limits(trajectory, timeline()),
        "Nerve stimulation": lambda: plots.plot_pns(trajectory, timeline(), registry=registry),
        "Spectrum": lambda: plots.plot_spectrum(trajectory, timeline()),
        "Density": lambda: plots.plot_density(trajectory.frame(0), registry=registry),
        "Point spread function": lambda: plots.plot_psf(trajectory.frame(0)),
        "Convergence": lambda: plots.plot_convergence(trajectory),
    }
    return _picture(plotters[title])


def draw_rehearsal(design: CheckedDesign, registry: Registry) -> Picture:
    from sparkling_tools.report.rehearsal import plot_rehearsal

    if design.folder is None:
        picture = Picture(reason="a rehearsal plays the sequence, so it needs the folder of a run.")
    else:
        picture = _picture(partial(plot_rehearsal, design.folder, design.trajectory.protocol, registry))
    if picture.reason:
        warn(f"The rehearsal is left out: {picture.reason}")
    return picture


def _picture(plot: Callable[[], Any]) -> Picture:
    """No plot may cost the verdict, so any error becomes the reason for leaving it out."""
    from PIL import Image, WebPImagePlugin  # noqa: F401 - Or PIL imports all its formats to find this one.

    try:
        figure = plot()
        figure.canvas.draw()
    except InputError as error:
        return Picture(reason=str(error))
    except Exception as error:
        warn(f"A plot is left out of the report: {error!r}")
        return Picture(reason=f"it could not be drawn: {error!r}")
    picture = Image.frombuffer("RGBA", figure.canvas.get_width_height(), figure.canvas.buffer_rgba()).convert("RGB")
    (rows, columns), urls = figure.tiles, []
    width, height = picture.width // columns, picture.height // rows
    for row, column in (divmod(number, columns) for number in range(rows * columns)):
        tile = picture.crop((column * width, row * height, (column + 1) * width, (row + 1) * height))
        urls.append(data_url(tile, "webp", quality=88, method=0))
    return Picture(tuple(urls), columns)
