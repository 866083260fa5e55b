"""The plot of where the shots go."""

from collections.abc import Callable
from itertools import pairwise, product
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from sparkling_core import FloatArray, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.display import spread
from sparkling_core.toolkit import split
from sparkling_sequences.blocks.adc import Adc
from sparkling_tools.plots import canvas
from sparkling_tools.plots.canvas import AXIS_COLOURS, QUIET_COLOUR, SHADE_COLOUR, colour_bar, panels, title

#: Bounds on what is drawn, which keep a plot quick and readable.
MAX_POINTS, MAX_SHOTS_IN_3D, TIME_STEPS = 200_000, 12, 32
ZOOM_PIXELS = 20
#: Where a step along kx, ky and kz goes on the page, as seen from 30° to the side and 20° above.
_VIEW = np.array([[0.866, -0.171], [0.5, 0.296], [0, 0.94]])
#: The 3D view has no ticks, and takes that much of their room.
_LOWER_IN = 0.45


@naming_wrong_types
def plot_trajectory(trajectory: Trajectory) -> Figure:
    """Plot the shots, coloured by their number and by time, and the ADC's samples at the centre of k-space.

    Of a volume it shows 12 shots, also in 3D, and the samples of all shots in two sections that are a pixel thick.

    Args:
        trajectory: With `k` as `(shots, steps + 1, dims)` in 1/m.

    Returns:
        A figure with three panels, or six for a volume.
    """
    k, protocol = trajectory.k, trajectory.protocol
    geometry, volume = protocol.geometry, protocol.geometry.dims == 3
    figure, axes = panels(1 + volume, 3, (1 + volume) * canvas.SQUARES_IN, bars=True)
    numbers = spread(len(k), MAX_SHOTS_IN_3D if volume else MAX_POINTS // k.shape[1])
    some, which = k[numbers], "" if len(numbers) == len(k) else f" ({len(numbers)} of {len(k)})"
    width = 0.7 if volume else float(np.clip(100 / np.sqrt(some[..., 0].size), 0.3, 0.9))
    by_shot = _scale("turbo", -0.5, len(k) - 0.5)

    def shots(panel: Any, lines: FloatArray, width: float, below_in: float = canvas.BAR_BELOW_IN) -> None:
        panel.add_collection(LineCollection(list(lines), colors=by_shot.to_rgba(numbers), linewidths=width), False)
        colour_bar(panel, by_shot, "shot", whole=True, below_in=below_in)

    from_above = axes[3 if volume else 0]
    shots(from_above, some[..., :2], width)
    k_axes(from_above, f"By shot{which}", geometry.kmax)
    _by_time(axes[1], some, protocol.readout.duration_ms, width)
    k_axes(axes[1], f"By time{which}", geometry.kmax)
    near = np.minimum(ZOOM_PIXELS / geometry.fov_m, geometry.kmax)
    if volume:
        _box(axes[0], geometry.kmax)
        shots(axes[0], some @ _VIEW, width, below_in=canvas.BAR_BELOW_IN - _LOWER_IN)
        title(axes[0], f"In 3D{which}")
        half = 0.5 / geometry.fov_m
        in_planes = _samples(trajectory, lambda at: (abs(at[..., 1]) <= half[1]) | (abs(at[..., 2]) <= half[2]))
        in_xy, in_xz = (in_planes[abs(in_planes[:, normal]) <= half[normal]] for normal in (2, 1))
        _section(axes[2], in_xy, "Section kz = 0, all shots", geometry.kmax)
        _section(axes[4], in_xz, "Section ky = 0", geometry.kmax, (0, 2))
        _section(axes[5], in_xy[(abs(in_xy) <= near).all(1)], "Centre of the section kz = 0", near)
    else:
        _section(axes[2], _samples(trajectory, lambda at: (abs(at) <= near).all(-1)), "Samples at the centre", near)
    return figure


def k_axes(panel: Any, heading: str, extent: FloatArray, plane: tuple[int, int] = (0, 1)) -> None:
    """Make a panel show two axes of k-space, out to `extent` `(dims,)` in 1/m."""
    (across, up), (x, y) = ("xyz"[axis] for axis in plane), 1.02 * extent[list(plane)]
    panel.set(xlim=(-x, x), ylim=(-y, y), xlabel=f"k{across} (1/m)", ylabel=f"k{up} (1/m)", aspect="equal")
    title(panel, heading)


def _scale(name: str, low: float, high: float) -> ScalarMappable:
    """The colour map's ends are left out: a thin line in them looks black, or is too pale."""
    return ScalarMappable(Normalize(low, high), ListedColormap(colormaps[name](np.linspace(0.05, 0.92, 128))))


def _by_time(panel: Any, shots: FloatArray, duration_ms: float, width: float) -> None:
    cuts, scale = spread(shots.shape[1], TIME_STEPS + 1), _scale("viridis", 0, duration_ms)
    pieces = [shot[a : b + 1, :2] for shot in shots for a, b in pairwise(cuts)]
    colours = scale.to_rgba((cuts[:-1] + cuts[1:]) / 2 / cuts[-1] * duration_ms)
    panel.add_collection(LineCollection(pieces, colors=np.tile(colours, (len(shots), 1)), linewidths=width), False)
    colour_bar(panel, scale, "time in the readout (ms)")


def _samples(trajectory: Trajectory, is_shown: Callable[[FloatArray], Any]) -> FloatArray:
    """Return `(samples, dims)` in 1/m. Those of a whole volume would take gigabytes."""
    adc, k = Adc.of(trajectory.protocol), trajectory.k
    pieces = (adc.sample(k[shots]) for shots in split(len(k), at_most=MAX_POINTS // adc.samples + 1))
    return np.concatenate([piece[is_shown(piece)] for piece in pieces])


def _section(panel: Any, points: FloatArray, heading: str, extent: FloatArray, plane: tuple[int, int] = (0, 1)) -> None:
    points = points[spread(len(points), MAX_POINTS)]
    size = float(np.clip(130 / np.sqrt(len(points) + 1), 0.4, 3))
    panel.plot(*points[:, plane].T, ".", color=AXIS_COLOURS[0], markersize=size, markeredgewidth=0)
    k_axes(panel, heading, extent, plane)


def _box(panel: Any, kmax: FloatArray) -> None:
    """Make a panel show the edges of k-space in 3D."""
    corners = np.array(list(product((-1, 1), repeat=3)))
    edges = [
        (np.array([a, b]) * kmax) @ _VIEW for a in corners for b in corners if (b - a).sum() == 2 == abs(b - a).sum()
    ]
    panel.add_collection(LineCollection(edges, colors=SHADE_COLOUR, linewidths=0.8), False)
    for name, middle, align in (("kx", (0, -1, -1), "right"), ("ky", (1, 0, -1), "left"), ("kz", (-1, -1, 0), "right")):
        panel.text(*(middle * kmax) @ _VIEW, f" {name} ", color=QUIET_COLOUR, ha=align, va="top")
    x, y = 1.01 * kmax @ abs(_VIEW)
    panel.set(xlim=(-x, x), ylim=(-y, y), aspect="equal")
    panel.set_axis_off()
    (left, bottom, across, up), inches = panel.get_position(original=True).bounds, panel.figure.get_size_inches()
    wider, lower = _LOWER_IN / inches
    panel.set_position((left - wider, bottom - lower, across + wider, up + lower))
