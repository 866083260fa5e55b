"""Figures with fixed margins, which draw several times faster than those that matplotlib lays out."""

import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparkling_core.arrays import IntArray

WIDTH_IN, DPI = 10.0, 110
#: Told apart with any colour vision.
AXIS_COLOURS = ("#0072b2", "#e69f00", "#009e73")
LIMIT_COLOUR, SHADE_COLOUR = "#c0262d", "#c9d3dd"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def panels(rows: int, columns: int, height_in: float, **options: Any) -> tuple[Figure, list[Any]]:
    """Return a figure and its axes, row by row."""
    figure = _Figure((WIDTH_IN, height_in), DPI)
    FigureCanvasAgg(figure)
    margins = {"left": 0.085, "right": 0.98, "top": 1 - 0.35 / height_in, "bottom": 0.55 / height_in}
    spacing = {"wspace": 0.33, "hspace": 0.12 if options.get("sharex") else 0.36}
    axes = list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spacing, **options).flat)
    for panel in axes:
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(4 if columns > 1 or axis is panel.yaxis else 8))
    return figure, axes


def spread(count: int, at_most: int) -> IntArray:
    """Return up to `at_most` indices, evenly from a range."""
    return np.linspace(0, count - 1, min(count, at_most)).round().astype(int)
