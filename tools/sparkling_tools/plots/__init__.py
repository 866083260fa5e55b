"""The report's plots, for notebooks. Each takes a `Trajectory` and returns a matplotlib `Figure`."""

from sparkling_tools.plots.kspace import plot_convergence, plot_density, plot_psf, plot_trajectory
from sparkling_tools.plots.waveforms import plot_limits, plot_pns, plot_spectrum, plot_timing

__all__ = [
    "plot_convergence",
    "plot_density",
    "plot_limits",
    "plot_pns",
    "plot_psf",
    "plot_spectrum",
    "plot_timing",
    "plot_trajectory",
]
