"""The reference scan: its echoes and its noise."""

from itertools import pairwise

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.errors import warn
from sparkling_core.toolkit import ComplexArray, parallel_map
from sparkling_imaging.calibration.field_estimate import Echoes
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.kspace.frame import Frame, taper
from sparkling_imaging.operators.nufft import Nufft
from sparkling_imaging.raw.scan import RawScan

#: A swing along x counts if it passes this share of the largest, and lasts within the second of the others' time.
_FULL_SWING, _SAME_TIME = 0.8, 0.1
#: Averaged samples stay this near to each other.
_STEP_PIXELS = 0.3


def has_reference(scan: RawScan) -> bool:
    """Whether the calibration readouts are a reference scan: lines that swing along x, all there for every slice."""
    firsts = [next(scan.calibration(slice_), None) for slice_ in range(scan.slices)]
    swinging = [line is not None and len(line.times_s) > 0 and len(_crossings_s(line)) >= 3 for line in firsts]
    if any(swinging) and not (all(swinging) and scan.has_whole_reference):
        warn("The reference scan lacks lines, and is not used: the image is not corrected for the field.")
        return False
    return all(swinging)


def reference_lines(scan: RawScan, slice_: int = 0, mixing: ComplexArray | None = None) -> list[Frame]:
    """Read a slice's or volume's lines. They have as many samples as a shot, so neighbours are averaged."""
    lines, group = [], 0
    for line in scan.calibration(slice_, mixing=mixing):
        group = group or max(int(_STEP_PIXELS / (abs(np.diff(line.positions[:, 0])).max() * scan.matrix[0])), 1)
        count = len(line.times_s) // group
        parts = (line.positions, line.times_s, line.data.T)
        positions, times_s, data = (
            part[: count * group].reshape(count, group, *part.shape[1:]).mean(1) for part in parts
        )
        lines.append(Frame(positions, times_s, data.T))
    return lines


def reference_echoes(scan: RawScan, lines: list[Frame]) -> Echoes:
    """Return an image for each half swing and each coil, from the `reference_lines`."""
    positions = np.stack([line.positions for line in lines]) * np.array(scan.matrix, np.float32)
    shape = tuple(np.maximum(2 * np.round(-positions.min((0, 1))), 4).astype(int).tolist())
    crossings_s, times_s = _crossings_s(lines[0]), lines[0].times_s
    half_s = float(np.diff(crossings_s).mean())
    images = np.empty((len(crossings_s), len(lines[0].data), *shape), np.complex64)
    areas = abs(np.gradient(positions[..., 0], axis=1))
    for echo, crossing_s in enumerate(crossings_s):
        kept = abs(times_s - crossing_s) < half_s / 2
        some = (positions[:, kept] / np.array(shape, np.float32)).reshape(-1, len(shape))
        weights = areas[:, kept].ravel() * taper(2 * np.linalg.norm(some, axis=1))
        data = np.concatenate([line.data[:, kept] for line in lines], 1) * weights.astype(np.float32)
        images[echo] = parallel_map(Nufft(some.clip(-0.5, 0.5), shape, tolerance=1e-3).adjoint, list(data))
    # Gradient errors move the two polarities apart, but each keeps the period.
    echoes, period_s = np.arange(len(images)), float(np.mean(crossings_s[2:] - crossings_s[:-2]))
    return Echoes(images, echoes * period_s / 2, echoes % 2 == 1, scan.fov_m / shape)


def at_pulse(scan: RawScan, line: Frame, echoes: Echoes, field_hz: FloatArray) -> ComplexArray | None:
    """Return the coils' first echo without the field's phase, if the file tells its time."""
    if not 0 <= (delay_ms := scan.header.reference_delay_ms or -1) < np.inf:
        return None
    te_s, (first, _, third, *_) = delay_ms / 1e3 + _crossings_s(line)[0] - line.times_s[0], echoes.images
    gap_s, mapped_hz = echoes.times_s[2], on_matrix(field_hz, first.shape[1:])
    # The map only counts the turns, since it may be another scan's.
    rest = np.angle((third.astype(complex) * first.conj()).sum(0) * np.exp(2j * np.pi * gap_s * mapped_hz))
    return np.asarray(first * np.exp(1j * te_s * (2 * np.pi * mapped_hz - rest / gap_s)), np.complex64)


def reference_noise(lines: list[Frame], dwell_s: float) -> float:
    """Return the noise of a sample with that dwell time, from the outermost lines where k turns and all but rests."""
    outermost = sorted(lines, key=lambda line: -np.linalg.norm(line.positions[0, 1:]))[: max(len(lines) // 8, 4)]
    speed = abs(np.diff(lines[0].positions[:, 0]))
    resting = np.argsort(speed / abs(lines[0].positions[1:, 0]).clip(1e-6))[: len(speed) // 5]
    steps = np.diff(np.array([line.data for line in outermost], complex))[..., resting]
    # A step has twice a sample's variance, and its square a median of ln 2 times that.
    variance = np.median(abs(steps) ** 2, axis=(0, 2)).mean() / (2 * np.log(2))
    return float(np.sqrt(variance * np.diff(lines[0].times_s).mean() / dwell_s))


def _crossings_s(line: Frame) -> FloatArray:
    """Return when kx passes zero on each full swing, for as long as those follow each other evenly."""
    kx, times_s = line.positions[:, 0], line.times_s
    far = np.flatnonzero(abs(kx) > _FULL_SWING * abs(kx[: len(kx) // 2 + 1]).max())
    swings = [slice(a, b + 1) for a, b in pairwise(far) if kx[a] * kx[b] < 0]
    crossings = np.array([np.interp(0, -kx[s] * np.sign(kx[s.start]), times_s[s]) for s in swings])
    gaps = np.diff(crossings)
    even = np.logical_and.accumulate(abs(gaps - gaps[:1]) < _SAME_TIME * gaps[:1])
    return np.asarray(crossings[: 1 + np.count_nonzero(even)])
