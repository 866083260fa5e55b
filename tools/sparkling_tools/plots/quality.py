"""Plots of how good a design is: its density, its point spread function, and how its descent converged."""

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from sparkling_core import Registry, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core.toolkit import magnitude
from sparkling_tools.metrics import point_spread
from sparkling_tools.metrics.density import target_and_achieved
from sparkling_tools.plots.canvas import AXIS_COLOURS, SQUARES_IN, Ticks, colour_bar, panels, title
from sparkling_tools.plots.kspace import k_axes

#: Black and white in a plane of the point spread function.
_PSF_RANGE_DB = (-80, -20)


@naming_wrong_types
def plot_density(trajectory: Trajectory, *, registry: Registry | None = None) -> Figure:
    """Plot the target density beside that of the ADC samples, both relative to a uniform one.

    Args:
        trajectory: With `k` as `(shots, steps + 1, dims)` in 1/m. Its protocol names the target.
        registry: Where the density and the strategy are looked up. Default: the installed plugins.

    Returns:
        A figure with the two maps, averaged over kz, and their means against the radius.
    """
    masses = target_and_achieved(trajectory, registry=registry)
    figure, axes = panels(1, 3, SQUARES_IN, bars=True)
    kmax, shape = trajectory.protocol.geometry.kmax, masses[0].shape
    maps = [mass.reshape(*shape[:2], -1).mean(2) * mass.size for mass in masses]
    norm, extent = PowerNorm(0.5, 0, max(map(np.max, maps))), (-kmax[0], kmax[0], -kmax[1], kmax[1])
    for panel, values, heading in zip(axes, maps, ("Target", "Achieved"), strict=False):
        image = panel.imshow(values.T, "magma", norm, origin="lower", extent=extent, interpolation="nearest")
        colour_bar(panel, image, "density / uniform")
        k_axes(panel, heading + ", mean over kz" * (len(shape) == 3), kmax)
    centres = np.stack(np.meshgrid(*((2 * np.arange(n) + 1) / n - 1 for n in shape), indexing="ij"), -1)
    ring = (magnitude(centres) * max(shape) / 2).astype(int).ravel()
    cells = np.bincount(ring)
    for mass, label, style, colour in zip(masses, ("target", "achieved"), "-o", AXIS_COLOURS, strict=False):
        mean = np.bincount(ring, mass.ravel() * mass.size)[cells > 0] / cells[cells > 0]
        radii = (np.flatnonzero(cells) + 0.5) * 2 / max(shape)
        axes[2].plot(radii, mean, style, color=colour, markersize=4, label=label)
    axes[2].set(xlabel="|k| / kmax", ylabel="density / uniform", ylim=(0, None))
    axes[2].legend(frameon=False, loc="upper right")
    title(axes[2], "Mean over directions")
    return figure


@naming_wrong_types
def plot_psf(trajectory: Trajectory) -> Figure:
    """Plot the density-compensated point spread function, in dB below its peak.

    Args:
        trajectory: With `k` as `(shots, steps + 1, dims)` in 1/m.

    Returns:
        A figure with the central xy plane, for a volume also the xz plane, and lines through the peak. It states the
        figures of `point_spread`.
    """
    psf, fov_mm = point_spread(trajectory), trajectory.protocol.geometry.fov_mm
    planes = {name: 20 * np.log10(np.maximum(plane, 1e-5)) for name, plane in psf.planes.items() if name != "yz"}
    figure, axes = panels(1, len(planes) + 1, SQUARES_IN + 0.5 * (len(planes) == 1), bars=True)
    for panel, (name, decibels), colour in zip(axes, planes.items(), AXIS_COLOURS, strict=False):
        width, height = (fov_mm["xyz".index(axis)] / 2 for axis in name)
        # Resampling the values, and not their colours, is several times faster.
        shown = {"extent": (-width, width, -height, height), "interpolation_stage": "data", "clim": _PSF_RANGE_DB}
        image = panel.imshow(decibels.T.clip(*_PSF_RANGE_DB), "gray", origin="lower", **shown)
        colour_bar(panel, image, "magnitude / peak (dB)")
        panel.set(xlabel=f"{name[0]} (mm)", ylabel=f"{name[1]} (mm)")
        title(panel, f"Central {name} plane")
        line = decibels[len(decibels) // 2]
        position = (np.arange(len(line)) - len(line) // 2) * 2 * height / len(line)
        axes[-1].plot(position, line, color=colour, linewidth=0.6, label=f"along {name[1]}")
    figures = f"FWHM {max(psf.fwhm_voxels):.2f} voxels\n"
    figures += f"sidelobe {-psf.peak_to_sidelobe_db:.0f} dB, noise {-psf.peak_to_noise_db:.0f} dB".replace("-", "−")
    axes[-1].set(xlabel=f"position (mm)\n\n{figures}", ylabel="magnitude / peak (dB)", ylim=(-100, 3))
    axes[-1].legend(frameon=False, loc="upper right", fontsize=8, handlelength=1)
    title(axes[-1], "Through the peak")
    return figure


@naming_wrong_types
def plot_convergence(trajectory: Trajectory) -> Figure:
    """Plot how far the points moved in each iteration of the descent. Each level starts with a jump.

    Args:
        trajectory: Its `history` is drawn. An imported one has none, and gives empty axes.

    Returns:
        A figure with a line for each descent, such as those of a stack's planes, in pixels of k-space.
    """
    figure, [panel] = panels(1, 1, 2.6)
    by_task: dict[str, list[float]] = {}
    for level in trajectory.history:
        by_task.setdefault(level.task, []).extend(level.movement_per_m)
    for movement in by_task.values():
        pixels = np.maximum(movement, 1e-9) * trajectory.protocol.geometry.fov_m.max()
        panel.plot(np.log10(pixels), color=AXIS_COLOURS[0], linewidth=1, alpha=max(1 / len(by_task), 0.25))
    # A logarithmic axis would set its labels as mathematics, whose parser is slow to load.
    low, high = panel.get_ylim()
    panel.set(xlabel="iteration", ylabel="mean move (pixels)", ylim=(np.floor(low), np.ceil(high)))
    panel.yaxis.set_major_locator(Ticks(4, whole=True))
    panel.yaxis.set_major_formatter(lambda exponent, _: f"{10.0**exponent:g}" if exponent > -4 else f"1e{exponent:.0f}")
    title(panel, "" if by_task else "No descent was run")
    return figure
