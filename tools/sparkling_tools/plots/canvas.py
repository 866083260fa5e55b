"""Figures in which every axes and label has a fixed place. They draw several times faster than laid-out ones."""

import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, Transform

WIDTH_IN, DPI = 10.0, 111
#: Around a panel, for its ticks and labels; and more below one that has a colour bar.
LEFT_IN, RIGHT_IN, ABOVE_IN, BELOW_IN, BAR_IN = 0.72, 0.21, 0.32, 0.52, 0.58
#: The width of a panel that has its row to itself.
TRACE_IN = WIDTH_IN - LEFT_IN - RIGHT_IN
#: From a panel down to its colour bar.
BAR_BELOW_IN = 0.57
#: The height of a row of three square panels with colour bars.
SQUARES_IN = WIDTH_IN / 3 - LEFT_IN - RIGHT_IN + ABOVE_IN + BELOW_IN + BAR_IN
#: Told apart with any colour vision.
AXIS_COLOURS = ("#0072b2", "#e69f00", "#009e73")
LIMIT_COLOUR, SHADE_COLOUR, QUIET_COLOUR = "#c0262d", "#c9d3dd", "#5b6876"


class Plot(Figure):
    """A figure that a notebook shows without pyplot."""

    #: Rows and columns of equal tiles that each stand alone, so that a narrow page can put them below each other.
    tiles = (1, 1)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


class Ticks(MaxNLocator):
    """Round values within the view only. Matplotlib would also make a tick beyond each end, and ticks are slow."""

    def __init__(self, at_most: int, *, whole: bool = False) -> None:
        super().__init__(at_most, steps=[1, 2, 4, 5, 10], integer=whole, min_n_ticks=1 if whole else 2)

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        (low, high), slack = sorted((vmin, vmax)), 1e-9 * abs(vmax - vmin)
        return [at for at in super().tick_values(vmin, vmax) if low - slack <= at <= high + slack]


def panels(rows: int, columns: int, height_in: float, *, bars: bool = False) -> tuple[Plot, list[Any]]:
    """Return a figure and its axes, row by row, each in a tile of its own. `bars` leaves room for colour bars."""
    figure, width, height = _figure(height_in), WIDTH_IN / columns, height_in / rows
    figure.tiles, below = (rows, columns), BELOW_IN + BAR_IN * bars
    size = width - LEFT_IN - RIGHT_IN, height - ABOVE_IN - below
    corners = [(x * width + LEFT_IN, y * height + below) for y in reversed(range(rows)) for x in range(columns)]
    return figure, [_panel(figure, *corner, *size) for corner in corners]


def traces(rows: int, row_in: float, above_in: float = ABOVE_IN) -> tuple[Plot, list[Any]]:
    """Return a figure and its axes, one below the other, with one x axis."""
    figure, axes, gap = _figure(above_in + rows * row_in + BELOW_IN), list[Any](), 0.12
    for row in range(rows):
        box = LEFT_IN, BELOW_IN + (rows - 1 - row) * row_in, TRACE_IN, row_in - gap * (row > 0)
        axes.append(_panel(figure, *box, sharex=axes[0] if row else None))
        axes[-1].xaxis.set_visible(row == rows - 1)
    return figure, axes


def title(panel: Any, text: str) -> None:
    panel.set_title(text, y=1, fontsize=10.5)


def legend_above(panel: Any) -> None:
    panel.legend(frameon=False, ncols=6, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def colour_bar(
    panel: Any, colours: ScalarMappable, label: str, *, whole: bool = False, below_in: float = BAR_BELOW_IN
) -> None:
    """Draw a scale below a panel, in a quarter of the time that a `Colorbar` takes. `whole` marks only integers."""
    norm: Any = colours.norm
    half, top, bottom, inches = 1.1, -below_in, -below_in - 0.1, inches_from(panel, 0.5, 0)
    free: dict[str, Any] = {"transform": inches, "clip_on": False}
    corners = np.stack(np.meshgrid(np.linspace(-half, half, 129), [bottom, top]), -1)
    shades = colours.get_cmap()(np.linspace(0, 1, 128))
    panel.add_collection(QuadMesh(corners, facecolors=shades, antialiased=False, label="colour bar", **free), False)
    values = Ticks(4, whole=whole).tick_values(norm.vmin, norm.vmax)
    places = half * (2 * np.asarray(norm(values)) - 1)
    panel.add_artist(Line2D(places, 0 * places + bottom, color="k", linestyle="", marker=3, markersize=3, **free))
    for value, place in zip(values, places, strict=True):
        panel.text(place, bottom - 0.07, f"{value:g}".replace("-", "−"), ha="center", va="top", size=9, **free)
    panel.text(0, bottom - 0.24, label, ha="center", va="top", size=9, **free)


def inches_from(panel: Any, x: float, y: float) -> Transform:
    """Return coordinates in inches, from a point that is given as fractions of a panel."""
    inches: Transform = panel.figure.dpi_scale_trans + ScaledTranslation(x, y, panel.transAxes)
    return inches


def _figure(height_in: float) -> Plot:
    FigureCanvasAgg(figure := Plot((WIDTH_IN, height_in), DPI))
    return figure


def _panel(figure: Plot, left: float, bottom: float, width: float, height: float, sharex: Any = None) -> Any:
    """Add an axes at a place in inches."""
    across, up = figure.get_size_inches()
    panel = figure.add_axes((left / across, bottom / up, width / across, height / up), sharex=sharex)
    title(panel, "")
    panel.xaxis.set_major_locator(Ticks(8 if width > WIDTH_IN / 2 else 4))
    panel.yaxis.set_major_locator(Ticks(4 if height > 1 else 3))
    panel.xaxis.set_label_coords(0.5, 0, panel.transAxes + ScaledTranslation(0, -0.3, figure.dpi_scale_trans))
    panel.yaxis.set_label_coords(0, 0.5, panel.transAxes + ScaledTranslation(-0.5, 0, figure.dpi_scale_trans))
    return panel
