"""From the ball phantom's raw data to the gradient response."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import ComplexArray, argument, error_context
from sparkling_imaging.girf.response import AXES, LEAST_BAND_HZ, WIDEST_BAND_HZ, GradientResponse
from sparkling_imaging.girf.sequence import LEAD_MS, Triangle, girf_file, triangles
from sparkling_imaging.raw import pairing
from sparkling_imaging.raw.conventions import scanner_axes
from sparkling_imaging.raw.pulseq import PlayedReadouts
from sparkling_imaging.raw.twix import open_raw
from sparkling_sequences.mrd.acquisitions import Source

#: A readout is used until its phase has this noise, in radians, and is refused if that comes before the time.
_NOISY_RAD, _SHORTEST_S = 0.3, 0.01
#: The largest standard error of the gain: up to `LEAST_BAND_HZ`, and within the usable band.
_MAX_ERROR, _USABLE_ERROR = 0.01, 0.05
_RESOLUTION_HZ = 5.0
#: The ringing is cut into stretches that start at these ages, and kept where it has that many times the noise's power.
_AGES_S, _STANDING_OUT = (0.4e-3, 1e-3, 3e-3, 8e-3, 18e-3), 5


def fit(
    raw: Path, sequence: Path, *, conjugate: bool | None, check_signature: bool
) -> tuple[GradientResponse, FloatArray, float]:
    """Return the response, its standard error `(frequencies, 3)`, and the seconds for which all readouts had signal."""
    if (file := girf_file(sequence)) is None:
        raise InputError(f"{sequence} is not what `sparkling girf sequence` wrote.", remedy="Give its folder.")
    source, played = open_raw(raw), triangles(file)
    conjugate = source.header.has_opposite_sign if conjugate is None else conjugate
    samples = _readouts(source, PlayedReadouts([file.path], matrix=(4, 4)), check_signature=check_signature)
    with error_context(raw):
        pairs = [
            _Pair.of(first, second, *((data.conj() if conjugate else data) for data in (next(samples), next(samples))))
            for first, second in zip(played[::2], played[1::2], strict=True)
        ]
        response, error = _response(pairs, scanner_axes(source.header, source.heads[-1]))
    return response, error, min(pair.duration_s for pair in pairs)


def _readouts(source: Source, plan: PlayedReadouts, *, check_signature: bool) -> Iterator[ComplexArray]:
    """Check at once that the data is from the sequence, and return its readouts `(coils, samples)` in order."""
    subject = f"{source.path} is not from the sequence {plan.path}"
    if check_signature:
        pairing.require_same_sequence([source], plan, subject)
    taken, planned, owners = pairing.pair(source.heads, plan.heads, subject, by_counters=False)
    if not planned.all():
        raise InputError(
            f"has {planned.sum()} of the {len(planned)} readouts. Was the scan stopped?", source=source.path
        )
    pairing.coil_count(source.heads[taken], [source.path])
    pairing.require_same_dwell(source.heads[taken], plan.heads[planned][owners], subject, excuse_default=True)
    pieces = (readout.data for readout, wanted in zip(source, taken, strict=True) if wanted)
    return (np.concatenate([next(pieces) for _ in range(count)], 1) for count in np.bincount(owners))


@dataclass(frozen=True, eq=False)
class _Pair:
    """A triangle in both polarities, in one slice."""

    triangle: Triangle
    #: The phase that the triangle causes, less that which it should, for as long as there is signal.
    extra_cycles: FloatArray
    #: Whether the opposite of the phase that it should cause fits much better.
    mirrored: bool

    @property
    def duration_s(self) -> float:
        return float(np.ptp(self.triangle.times_s[: len(self.extra_cycles)]))

    @classmethod
    def of(cls, triangle: Triangle, opposite: Triangle, first: ComplexArray, second: ComplexArray) -> "_Pair":
        if not np.allclose(triangle.k_per_m, -opposite.k_per_m) or triangle.position_m != opposite.position_m:
            raise InputError("its sequence has been changed: the triangles do not come in pairs.")
        if not (np.isfinite(first).all() and np.isfinite(second).all()):
            raise InputError("has samples that are not finite.")
        beat = (first.astype(complex) * second.conj()).sum(0)
        turns, due = beat[1:] * beat[:-1].conj(), np.exp(4j * np.pi * np.diff(triangle.k_per_m) * triangle.position_m)
        steps, opposite_steps = (np.where(turns == 0, np.pi, np.angle(turns * way)) for way in (due, due.conj()))
        mirrored = bool(4 * (opposite_steps[due != 1] ** 2).sum() < (steps[due != 1] ** 2).sum())
        times_s = triangle.times_s - triangle.times_s[0]
        # Around the triangle the phase moves for a reason. Elsewhere, its steps are noise.
        noisy = (uniform_filter1d(steps**2, 100) / 2 > _NOISY_RAD**2) & (times_s[1:] > 2e-3 * LEAD_MS)
        if times_s[length := int(np.append(noisy, True).argmax())] < _SHORTEST_S:
            raise InputError(
                f"has too little signal in the slice at {AXES[triangle.axis]} = {1e3 * triangle.position_m:+.0f} "
                f"mm: it is lost in noise within {1e3 * _SHORTEST_S:.0f} ms.",
                remedy="Put the phantom at the isocentre, and shim.",
            )
        return cls(triangle, -np.cumsum(np.append(0, steps[:length])) / (4 * np.pi), mirrored)


def _response(pairs: list[_Pair], axes: FloatArray) -> tuple[GradientResponse, FloatArray]:
    """Return it on the scanner's axes, up to where it is noise, and its standard error."""
    if abs(axes).max(1).min() < np.cos(np.radians(1)):
        raise InputError(
            "was scanned with an oblique FOV, which mixes the axes.", remedy="Scan it again without a rotation."
        )
    dwell_s = float(np.diff(pairs[0].triangle.times_s).mean())
    hz = np.fft.rfftfreq(size := round(1 / (_RESOLUTION_HZ * dwell_s)), dwell_s)
    fits = [_axis([pair for pair in pairs if pair.triangle.axis == axis], size) for axis in range(3)]
    own, b0_m, variance = (np.stack(part, 1) for part in zip(*fits, strict=True))
    error = np.sqrt(uniform_filter1d(variance, 101, 0).clip(0))
    gain = np.median(own[hz <= 1e3].real, 0)
    if np.mean([pair.mirrored for pair in pairs]) > 0.5:
        raise InputError(
            "has samples of the other sign than its vendor's.",
            remedy=f"Pass {argument('conjugate', True)} or {argument('conjugate', False)}.",
        )
    if abs(gain - 1).max() > 0.1:
        raise InputError(
            f"is from another sequence, or one for another profile: its phase shows {gain[abs(gain - 1).argmax()]:.2f} "
            "times the gradients of this one."
        )
    if (worst := error[hz <= LEAST_BAND_HZ].max(0)).max() > _MAX_ERROR:
        raise InputError(
            f"has too little signal: the gain of {AXES[worst.argmax()]} is uncertain by {worst.max():.2g}, and "
            f"{_MAX_ERROR} is needed.",
            remedy=f"Make the sequence with more {argument('averages')}, or a longer {argument('tr_ms')}, and keep "
            "the phantom still.",
        )
    usable = np.logical_and.accumulate((error.max(1) <= _USABLE_ERROR) & (hz <= WIDEST_BAND_HZ))
    turned = axes.round()
    response = GradientResponse.of_axes(hz[usable], own[usable] @ abs(turned), b0_m[usable] @ turned)
    response.require_plausible()
    return response, error[usable] @ abs(turned)


def _axis(pairs: list[_Pair], size: int) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    """Return an axis's own response, its B0 term, and the variance of the first. The pairs alternate in side."""
    length, times_s = min(len(pair.extra_cycles) for pair in pairs), pairs[0].triangle.times_s
    times_s = times_s[1:length] - times_s[0]

    def rise(start_s: float, end_s: float) -> FloatArray:
        return np.asarray(np.sin(np.pi / 2 * ((times_s - start_s) / (end_s - start_s)).clip(0, 1)) ** 2)

    # The quiet time before the triangle, and the last quarter, average the noise of the phase's first and last value.
    whole = rise(0, 0.75e-3 * LEAD_MS) * (1 - rise(0.75 * times_s[-1], times_s[-1]))
    later = [whole, *(whole * rise(LEAD_MS / 1e3 + age, LEAD_MS / 1e3 + 2 * age) for age in _AGES_S), 0 * whole]
    inputs = np.fft.rfft([np.diff(pair.triangle.k_per_m[:length]) for pair in pairs[::2]], size)
    steps = np.array([np.diff(pair.extra_cycles[:length]) for pair in pairs])
    across_m = pairs[0].triangle.position_m - pairs[1].triangle.position_m
    fits = [
        [
            _stretch(inputs, np.fft.rfft(output * (a - b), size), age)
            for (a, b), age in zip(pairwise(later), (0, *_AGES_S), strict=True)
        ]
        for output in ((steps[::2] - steps[1::2]) / across_m, (steps[::2] + steps[1::2]) / 2)
    ]
    (change, variance), (b0_m, _) = (np.sum(fit, 0) for fit in fits)
    return 1 + change, b0_m, variance.real


def _stretch(inputs: ComplexArray, outputs: ComplexArray, age_s: float) -> tuple[ComplexArray, FloatArray]:
    """Return the part of the response that rings at some age, and its variance.

    Only resonances ring for long, so that a late part counts only at the frequencies where it stands out from noise.
    """
    power = (abs(inputs) ** 2).sum(0) + np.finfo(float).tiny
    part = (inputs.conj() * outputs).sum(0) / power
    variance = (abs(outputs - part * inputs) ** 2).sum(0) / (len(inputs) - 1) / power
    if not age_s:
        return part, variance
    found, noise = gaussian_filter1d([abs(part) ** 2, variance], 0.5 / age_s / _RESOLUTION_HZ)
    share = 1 - np.minimum(_STANDING_OUT * noise / np.maximum(found, np.finfo(float).tiny), 1) ** 2
    return share * part, share**2 * variance
