"""Plots of where the samples lie, and of what that gives."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sparkling_core import FloatArray, Registry, Trajectory
from sparkling_core.constraints import magnitude
from sparkling_tools.metrics import point_spread
from sparkling_tools.metrics.density import target_and_achieved
from sparkling_tools.plots.canvas import AXIS_COLOURS, panels, spread

#: Bounds on what is drawn, which keep a plot quick and readable.
MAX_POINTS, MAX_SHOTS_IN_3D, TIME_STEPS = 200_000, 12, 32
ZOOM_PIXELS = 20


def plot_trajectory(trajectory: Trajectory) -> Figure:
    """Shots coloured by number and by time, and the centre; for a volume also two sections and a 3D view."""
    k, geometry = trajectory.k, trajectory.protocol.geometry
    volume = geometry.dims == 3
    figure, axes = panels(2 if volume else 1, 3, 6.8 if volume else 3.5)
    some = k[spread(len(k), MAX_SHOTS_IN_3D if volume else max(MAX_POINTS // k.shape[1], 1))]
    width, which = (0.6 if volume else 0.3), "" if len(some) == len(k) else f" ({len(some)} of {len(k)})"
    colours = colormaps["turbo"](np.linspace(0.05, 0.95, len(some)))
    axes[0].add_collection(LineCollection(list(some[..., :2]), colors=colours, linewidths=width))
    _frame(axes[0], f"By shot{which}", geometry.kmax, (0, 1))

    cuts = spread(k.shape[1], TIME_STEPS + 1)
    pieces = [shot[a : b + 1, :2] for shot in some for a, b in pairwise(cuts)]
    by_time = np.tile(colormaps["viridis"](np.linspace(0, 1, len(cuts) - 1)), (len(some), 1))
    axes[1].add_collection(LineCollection(pieces, colors=by_time, linewidths=width))
    _frame(axes[1], "By time, dark to light", geometry.kmax, (0, 1))

    near = np.minimum(ZOOM_PIXELS / geometry.fov_m, geometry.kmax)
    if not volume:
        axes[2].add_collection(LineCollection(list(some), colors=colours, linewidths=0.7))
        _frame(axes[2], "Centre", near, (0, 1))
        return figure
    sections = [k[abs(k[..., normal]) <= 0.5 / geometry.fov_m[normal]] for normal in (2, 1)]
    central = sections[0][(abs(sections[0]) <= near).all(1)]
    for panel, points, title, extent, plane in (
        (axes[2], central, "Centre of the section kz = 0", near, (0, 1)),
        (axes[3], sections[0], "Section kz = 0, a pixel thick", geometry.kmax, (0, 1)),
        (axes[4], sections[1], "Section ky = 0", geometry.kmax, (0, 2)),
    ):
        points = points[spread(len(points), MAX_POINTS)]
        size = float(np.clip(130 / np.sqrt(len(points) + 1), 0.4, 3))
        panel.plot(*points[:, plane].T, ".", color=AXIS_COLOURS[0], markersize=size, markeredgewidth=0)
        _frame(panel, title, extent, plane)
    axes[5].remove()
    view: Any = figure.add_subplot(axes[5].get_subplotspec(), projection="3d")
    for shot, colour in zip(some, colours, strict=True):
        view.plot(*shot.T, color=colour, linewidth=width)
    view.set(title=f"In 3D{which}", xticks=[], yticks=[], zticks=[])
    for name in "xyz":
        getattr(view, f"set_{name}label")(f"k{name}", labelpad=-12)
    return figure


def plot_density(trajectory: Trajectory, *, registry: Registry | None = None) -> Figure:
    """The target density and that of the ADC samples: as maps (summed over kz), and against the radius."""
    masses = target_and_achieved(trajectory, registry=registry)
    figure, axes = panels(1, 3, 3.5)
    kmax, shape = trajectory.protocol.geometry.kmax, masses[0].shape
    maps = [mass.reshape(*shape[:2], -1).sum(2) for mass in masses]
    for panel, values, title in zip(axes, maps, ("Target", "Achieved"), strict=False):
        extent = (-kmax[0], kmax[0], -kmax[1], kmax[1])
        panel.imshow(
            np.sqrt(values.T),
            "magma",
            origin="lower",
            extent=extent,
            vmin=0,
            vmax=1.1 * np.sqrt(maps[0].max()),
        )
        _frame(panel, title, kmax, (0, 1))
    centres = np.stack(np.meshgrid(*((2 * np.arange(n) + 1) / n - 1 for n in shape), indexing="ij"), -1)
    ring = (magnitude(centres) * max(shape) / 2).astype(int).ravel()
    cells = np.bincount(ring)
    for mass, label, style in zip(masses, ("target", "achieved"), ("-", "o"), strict=True):
        mean = np.bincount(ring, mass.ravel() * mass.size)[cells > 0] / cells[cells > 0]
        axes[2].plot((np.flatnonzero(cells) + 0.5) * 2 / max(shape), mean, style, markersize=3, label=label)
    axes[2].set(title="Mean over directions", xlabel="|k| / kmax", ylabel="density / uniform", ylim=(0, None))
    axes[2].legend(frameon=False, loc="upper right")
    return figure


def plot_psf(trajectory: Trajectory) -> Figure:
    """The density-compensated point spread function: a central plane, and lines through the peak."""
    psf, fov_mm = point_spread(trajectory), trajectory.protocol.geometry.fov_mm
    planes = {name: 20 * np.log10(np.maximum(plane, 1e-5)) for name, plane in psf.planes.items() if name != "yz"}
    figure, axes = panels(1, len(planes) + 1, 3.8)
    for panel, (name, decibels), colour in zip(axes, planes.items(), AXIS_COLOURS, strict=False):
        width, height = (fov_mm["xyz".index(axis)] / 2 for axis in name)
        # Resampling the values, and not their colours, is several times faster.
        shown = {"extent": (-width, width, -height, height), "interpolation_stage": "data", "vmin": -80, "vmax": -20}
        panel.imshow(decibels.T.clip(-80, -20), "gray", origin="lower", **shown)
        panel.set(title="−80 dB (black) to −20 dB", xlabel=f"{name[0]} (mm)", ylabel=f"{name[1]} (mm)")
        line = decibels[len(decibels) // 2]
        position = (np.arange(len(line)) - len(line) // 2) * 2 * height / len(line)
        axes[-1].plot(position, line, color=colour, linewidth=0.6, label=f"along {name[1]}")
    title = f"FWHM {max(psf.fwhm_voxels):.2f} voxels\n"
    title += f"sidelobe −{psf.peak_to_sidelobe_db:.0f} dB, noise −{psf.peak_to_noise_db:.0f} dB"
    axes[-1].set(xlabel="mm", ylabel="dB", ylim=(-100, 3))
    axes[-1].set_title(title, fontsize=9, pad=2)
    axes[-1].legend(frameon=False, loc="upper right", fontsize=8)
    return figure


def plot_convergence(trajectory: Trajectory) -> Figure:
    """How far the points moved in each step. Each level starts with a jump."""
    figure, [panel] = panels(1, 1, 3)
    by_task: dict[str, list[float]] = {}
    for level in trajectory.history:
        by_task.setdefault(level.task, []).extend(level.movement_per_m)
    for movement in by_task.values():
        pixels = np.maximum(movement, 1e-9) * trajectory.protocol.geometry.fov_m.max()
        panel.plot(np.log10(pixels), color=AXIS_COLOURS[0], linewidth=1, alpha=max(1 / len(by_task), 0.25))
    panel.set(xlabel="step", ylabel="log₁₀ of mean move in pixels", title="" if by_task else "No descent was run")
    return figure


def _frame(panel: Any, title: str, extent: FloatArray, plane: tuple[int, int]) -> None:
    (across, up), (x, y) = ("xyz"[axis] for axis in plane), 1.02 * extent[list(plane)]
    panel.set(xlim=(-x, x), ylim=(-y, y), xlabel=f"k{across} (1/m)", aspect="equal")
    panel.set_ylabel(f"k{up} (1/m)", labelpad=0)
    panel.set_title(title, fontsize=11)
