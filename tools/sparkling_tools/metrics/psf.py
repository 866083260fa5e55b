"""The point spread function: the density-compensated image of a point (Chaithya et al. 2021, Table I)."""

import math
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy import fft, ndimage

from sparkling_core import FloatArray, InputError, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core.toolkit import ComplexArray, threads_for
from sparkling_imaging.kspace.samples import Samples
from sparkling_imaging.operators.nufft import Nufft
from sparkling_imaging.operators.weights import density_weights

#: Points per voxel in the planes, and in the lines whose width is measured.
PLANE_ZOOM, _LINE_ZOOM = 2, 32
#: Larger trajectories are thinned along their shots, and get fewer iterations of density compensation.
MAX_SAMPLES, _MANY_SAMPLES = 12_000_000, 2_000_000


@dataclass(frozen=True, eq=False)
class PointSpread:
    """The central planes of a point spread function, and the figures read from them."""

    #: Magnitudes with a peak of 1, under the key "xy", and for a volume "xz" and "yz". Each covers the FOV
    #: with two points per voxel, and has the point at index `shape // 2`.
    planes: dict[str, FloatArray] = field(repr=False)
    #: Full width at half maximum along each axis. A full Cartesian scan has 1.21.
    fwhm_voxels: tuple[float, ...]
    #: The peak over the highest other local maximum in the planes.
    peak_to_sidelobe_db: float
    #: The peak over the RMS of all that is more than a quarter of the FOV away.
    peak_to_noise_db: float


@naming_wrong_types
def point_spread(
    trajectory: Trajectory, *, t2star_ms: float | None = None, off_resonance_hz: float = 0.0
) -> PointSpread:
    """Image a point at the centre of the FOV, which may decay and be off resonance.

    PSF(r) = Σ w · s(t) · exp(2πi k·r) over the ADC's samples, with the density weights w and the signal s(t) = exp(−t /
    T2* − 2πi · Δf · t) (Chaithya et al., arXiv:2108.02991, 2021, table I). Only the central planes are computed. Beyond
    12 million samples, the shots are thinned.

    Args:
        trajectory: All of its shots count.
        t2star_ms: T2*. Default: no decay.
        off_resonance_hz: Δf.

    Returns:
        The central planes, the peak's width, and the levels of the sidelobes and the floor.
    """
    if not (t2star_ms is None or t2star_ms > 0) or not math.isfinite(off_resonance_hz):
        raise InputError("t2star_ms should be above 0, and off_resonance_hz finite.")
    matrix, samples = trajectory.protocol.geometry.matrix, Samples.of(trajectory, at_most=MAX_SAMPLES)
    iterations = 10 if len(samples.positions) <= _MANY_SAMPLES else 3
    rate = 2j * math.pi * off_resonance_hz + (1e3 / t2star_ms if t2star_ms else 0)
    with threads_for(len(samples.positions)):
        signal: FloatArray | ComplexArray = density_weights(samples.positions, matrix, iterations=iterations)
    if rate:
        signal = signal * np.exp(np.complex64(-rate) * (samples.times_s - samples.times_s[0]))

    planes, widths, sidelobes, floors = {}, dict[int, float](), [], []
    for axes in combinations(range(len(matrix)), 2):
        shape = tuple(PLANE_ZOOM * matrix[axis] for axis in axes)
        # A central plane of the image is the transform of k-space's projection onto it.
        projected = np.array([samples.positions[:, axis] / PLANE_ZOOM for axis in axes]).T
        with threads_for(len(projected)):
            plane = Nufft(projected, shape, tolerance=1e-5).adjoint(signal)
        row, column = np.unravel_index(abs(plane).argmax(), shape)
        magnitude = planes["".join("xyz"[axis] for axis in axes)] = abs(plane) / abs(plane).max()
        widths = {axes[0]: full_width(plane[:, column]), axes[1]: full_width(plane[row])} | widths
        x, y = np.ix_(np.arange(shape[0]) - row, np.arange(shape[1]) - column)
        sidelobes.append(_sidelobe(magnitude, np.hypot(x, y)))
        floors.append(magnitude[np.hypot(x / shape[0], y / shape[1]) > 0.25])
    noise = math.sqrt(np.mean(np.concatenate(floors) ** 2))
    return PointSpread(
        planes, tuple(widths[axis] for axis in sorted(widths)), _below_peak_db(max(sidelobes)), _below_peak_db(noise)
    )


def full_width(line: ComplexArray) -> float:
    """Return the full width at half maximum in voxels; that of the FOV if the line never falls so far."""
    count = len(line) * _LINE_ZOOM // PLANE_ZOOM
    fine = abs(fft.ifft(fft.fftshift(fft.fft(line)), count))
    fine = np.roll(fine, -fine.argmax()) / fine.max()
    if fine.min() >= 0.5:
        return len(line) / PLANE_ZOOM
    width = 0.0
    for side in (fine, np.roll(fine[::-1], 1)):
        below = int(np.argmax(side < 0.5))
        width += below - (0.5 - side[below]) / (side[below - 1] - side[below])
    return float(width) / _LINE_ZOOM


def _sidelobe(magnitude: FloatArray, distance: FloatArray) -> float:
    """Return the highest local maximum other than the peak, which may lie between neighbouring points."""
    summits = (magnitude == ndimage.maximum_filter(magnitude, 3, mode="nearest")) & (distance >= 2)
    return float(magnitude[summits].max() if summits.any() else magnitude.min())


def _below_peak_db(level: float) -> float:
    return -20 * math.log10(max(level, 1e-12))
