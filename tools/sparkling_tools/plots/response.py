"""The plot of a gradient response."""

import numpy as np
from matplotlib.figure import Figure

from sparkling_core import FloatArray
from sparkling_imaging.girf.response import GradientResponse
from sparkling_tools.plots.canvas import AXIS_COLOURS, panels

_NEAR_HZ = 6e3


def plot_response(response: GradientResponse, error: FloatArray) -> Figure:
    """Show each axis's gain, delay and B0 term. `error` `(frequencies, 3)` shades the gain's uncertainty."""
    figure, (near, whole, delay, b0) = panels(2, 2, 6.5)
    khz, low = response.hz / 1e3, response.hz <= _NEAR_HZ
    moving = low & (response.hz >= 200)
    for axis, colour in enumerate(AXIS_COLOURS):
        gain, label = abs(own := response.own[:, axis]), f"{'xyz'[axis]}: {response.delays_us[axis]:.2f} µs"
        near.plot(khz[low], gain[low], color=colour, linewidth=1)
        peaks_khz = np.array(response.resonances_hz[axis]) / 1e3
        near.plot(peaks_khz, np.interp(peaks_khz, khz, gain), "o", color=colour, fillstyle="none")
        whole.plot(khz, gain, color=colour, linewidth=0.6)
        whole.fill_between(khz, gain - error[:, axis], gain + error[:, axis], color=colour, alpha=0.2, linewidth=0)
        lag_us = -np.unwrap(np.angle(own))[moving] / (2 * np.pi * khz[moving]) * 1e3
        delay.plot(khz[moving], lag_us, color=colour, linewidth=1, label=label)
        b0.plot(khz[low], 1e3 * abs(response.transfer[low, 0, axis]), color=colour, linewidth=1)
    near.set(title="Gain, with resonances circled", ylabel="gain")
    whole.set(title="Gain over the usable band", ylabel="gain")
    delay.set(title="Delay", ylabel="µs")
    b0.set(title="B0 term", ylabel="µT per mT/m")
    delay.legend(frameon=False)
    for panel in (near, whole, delay, b0):
        panel.set_xlabel("frequency (kHz)")
    return figure
