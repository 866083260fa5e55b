"""A gradient system that is worked out in time, to hold the filtering by FFT against."""

import numpy as np
import pydisseqt
from scipy import signal

from references import moments

#: Each axis is late, and has an eddy current that also shifts B0. x rings too.
DELAYS_US, EDDY, EDDY_S, B0_M = np.array([6, -3, 2]), np.array([0.03, 0.01, 0.02]), 4e-4, np.array([5e-4, -8e-4, 3e-4])
RINGING = ([1.5, 0], [1, 150, (2 * np.pi * 900) ** 2])
HZ = np.arange(0, 50_000, 5.0)


def spectra(hz=HZ):
    """Return each axis's own response and its B0 term, `(frequencies, 3)`."""
    s = 2j * np.pi * hz[:, None]
    eddy = s * EDDY_S / (1 + s * EDDY_S)
    ringing = np.polyval(RINGING[0], s) / np.polyval(RINGING[1], s) * [1, 0, 0]
    return (1 - EDDY * eddy + ringing) * np.exp(-s * DELAYS_US / 1e6), B0_M * eddy


def bonn_file(path):
    own, b0 = spectra(np.arange(-10_000, 10_000) * 5.0)
    array = np.zeros((3, 4, 20_000), complex)
    array[:, 0], array[[0, 1, 2], [1, 2, 3]] = b0.T, own.T
    np.save(path, array)
    return path


def filtered(areas):
    """Return the B0 term's and the gradients' true areas `(steps, 4)`, for nominal ones in steps of 1 µs."""
    eddy = signal.lfilter(*signal.bilinear([EDDY_S, 0], [EDDY_S, 1], 1e6), areas, 0)
    true = areas - EDDY * eddy
    true[:, 0] += signal.lfilter(*signal.bilinear(*RINGING, 1e6), areas[:, 0])
    late = [np.roll(column, delay) for column, delay in zip(true.T, DELAYS_US, strict=True)]
    return np.column_stack([eddy @ B0_M, *late])


def true_course(path, axes=None):
    """Return functions of time, `(times, 4)`: the running B0 phase and k of a file, as played and as written.

    `axes` has, as rows, the file's axes among the scanner's.
    """
    sequence, axes = pydisseqt.load_pulseq(str(path)), np.eye(3) if axes is None else axes
    edges = np.arange(round(sequence.duration() * 1e6) + 1) * 1e-6
    areas = moments(sequence, edges)
    true = filtered(areas @ axes)
    true[:, 1:] = true[:, 1:] @ axes.T

    def course(steps):
        return lambda times: np.stack([np.interp(times, edges[1:], column) for column in steps.cumsum(0).T], -1)

    return course(true), course(np.pad(areas, ((0, 0), (1, 0))))
