"""Finding what a scanner's data should not have: spikes, empty readouts and dead coils."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.errors import warn
from sparkling_core.toolkit import BoolArray, ComplexArray, IntArray
from sparkling_imaging.raw.conventions import CENTRAL_PIXELS
from sparkling_imaging.raw.encoded import EncodedSpace
from sparkling_sequences.mrd.acquisitions import is_imaging
from sparkling_sequences.mrd.reader import MrdFile

#: A spike is this many times the median of the samples around it. One coil's noise does that once in 10⁹ samples.
_ABOVE_MEDIAN, _AROUND = 8, 21
#: No object's signal is above the echo's, times this many pixels over the distance from k = 0.
_INNER_PIXELS = 5
#: Beyond this distance the bound stays the same, as stray echoes reach a few percent anywhere.
_FAR_PIXELS = 64
#: As the object lies within the FOV, its signal does not fall by this factor within the first of these distances in
#: pixels. Within the second only its side lobes do, whose bound is that much lower.
_SHARPER, _NEVER_PIXELS, _LOBE_PIXELS = 4, 0.3, 0.51
#: The receiver's filter spreads a spike over this many samples on each side.
_RINGING = 2
#: This many zeros in a row, in all coils, were not received.
_GAP = 8
#: A coil is dead if the centre of k-space has less than the first times its power elsewhere, and most have the second.
_DEAD, _ALIVE = 2, 20
#: In a noise scan, a spike is this many times its coil's median.
_ABOVE_NOISE = 5
_IMAGE = ["slice", "contrast"]


@dataclass(eq=False)
class Faults:
    """What to leave out. Readouts go by their numbers in the file."""

    empty: list[int] = field(default_factory=list)
    #: The spikes and gaps of other readouts.
    samples: dict[int, IntArray] = field(default_factory=dict)
    dead_coils: list[int] = field(default_factory=list)


class _Peak(NamedTuple):
    """A readout's highest sample in the centre of k-space."""

    height: float
    is_lone: bool
    #: Whether the readout crosses k = 0.
    crosses: bool

    @classmethod
    def of(cls, amplitude: FloatArray, central: BoolArray, crosses: bool) -> Self:
        sample = int((inside := amplitude * central).argmax())
        beside = np.pad(amplitude, 1)[[sample, sample + 2]].max()
        return cls(inside[sample], inside[sample] > _SHARPER * beside, crosses)


def screen(file: MrdFile, rows: IntArray, space: EncodedSpace) -> Faults:
    """Read these readouts once, and warn of what is wrong with them."""
    faults, matrix, suspects, gaps = Faults(), np.array(space.matrix, np.float32), [], 0
    powers, counts = np.zeros((2, file.heads["active_channels"][rows[0]])), np.zeros((2, 1))
    # By image, and apart for its calibration lines.
    peaks, centres = defaultdict[Any, list[_Peak]](list), list[ComplexArray]()
    first = file.heads["idx"][rows[is_imaging(file.heads[rows]).argmax()]][_IMAGE].item()
    for row, readout in zip(rows.tolist(), file.read(rows), strict=True):
        pixels, magnitudes = space.positions(readout) * matrix, abs(readout.data)
        if not (np.isfinite(pixels).all() and np.isfinite(largest := float(magnitudes.max()))):
            raise InputError("has samples or k that are not finite.")
        if not largest:
            faults.empty.append(row)
            continue
        power, radius = np.square(magnitudes / largest, out=magnitudes), np.linalg.norm(pixels, axis=1)
        amplitude = np.sqrt(power.sum(0), dtype=float) * largest
        is_sound = ~_gaps(amplitude)
        if not is_sound.all():
            faults.samples[row], gaps = np.flatnonzero(~is_sound), gaps + 1
        for sample, sharpness in _peaks(amplitude, pixels):
            suspects.append((row, sample, sharpness * amplitude[sample] * radius[sample].clip(1, _FAR_PIXELS)))
            is_sound[sample] &= sharpness == 1
        zones = np.array([radius < _INNER_PIXELS, radius >= _INNER_PIXELS]) & is_sound
        image, crossing = readout.head["idx"][_IMAGE].item(), radius < CENTRAL_PIXELS
        peaks[image, bool(is_imaging(readout.head))].append(_Peak.of(amplitude, zones[0], crossing.any()))
        powers += (zones.astype(np.float32) @ power.T).astype(float) * largest**2
        counts += zones.sum(1, keepdims=True)
        if crossing.any() and image == first and is_imaging(readout.head) and len(centres) < 64:
            centres.append(readout.data[:, crossing].mean(1, complex))
    echo = max(map(_echo, peaks.values()), default=0)
    spikes = [(row, sample) for row, sample, height in suspects if height > _INNER_PIXELS * (echo or 1e99)]
    for row, sample in spikes:
        spread = np.arange(sample - _RINGING, sample + _RINGING + 1).clip(0, file.heads["number_of_samples"][row] - 1)
        faults.samples[row] = np.union1d(faults.samples.get(row, spread), spread)
    faults.dead_coils = _dead(powers / counts.clip(1))
    for number, what in (
        (len({row for row, _ in spikes}), "have spikes, whose samples are left out"),
        (gaps, "have a run of zeros, which is left out"),
        (len(faults.empty), "are all zeros, and are left out"),
    ):
        if number:
            warn(f"{number} of the {len(rows)} readouts {what}.")
    if faults.dead_coils:
        warn(f"These coils, counted from 0, have no signal and are left out: {faults.dead_coils}.")
    _warn_if_alternating(np.array(centres))
    return faults


def clean_noise(noise: ComplexArray) -> ComplexArray:
    """Return `(coils, samples)` of noise, without its spikes and zeros."""
    from scipy.ndimage import binary_dilation

    if not (noise := noise[:, noise.any(0)]).size:
        return noise
    magnitudes = abs(noise)
    usual = np.median(magnitudes, axis=1, keepdims=True)
    if (spikes := ((magnitudes > _ABOVE_NOISE * usual) & (usual > 0)).any(0)).any():
        warn(f"The noise scans have spikes in {spikes.sum()} of their {len(spikes)} samples, which are left out.")
    return noise[:, ~binary_dilation(spikes, iterations=_RINGING)]


def _gaps(amplitude: FloatArray) -> BoolArray:
    from scipy.ndimage import binary_opening

    return np.asarray(amplitude == 0 if amplitude.all() else binary_opening(amplitude == 0, np.ones(_GAP, bool)))


def _peaks(amplitude: FloatArray, pixels: FloatArray) -> Iterator[tuple[int, float]]:
    """Yield the samples that stand out, each with the factor by which its sharpness lowers the bound on its height."""
    from scipy.ndimage import median_filter

    usual = median_filter(amplitude, _AROUND, mode="mirror")
    for sample in np.flatnonzero((amplitude > _ABOVE_MEDIAN * usual) & (usual > 0)).tolist():
        around = np.arange(max(sample - _AROUND // 2, 0), min(sample + _AROUND // 2 + 1, len(pixels)))
        distances, sharpness = np.linalg.norm(pixels[around] - pixels[sample], axis=1), 1.0
        for within, factor in ((_LOBE_PIXELS, _INNER_PIXELS), (_NEVER_PIXELS, np.inf)):
            ends = np.setdiff1d(around[distances <= within][[0, -1]], sample)
            if len(ends) == 1 + (0 < sample < len(pixels) - 1) and amplitude[sample] > _SHARPER * amplitude[ends].max():
                sharpness = factor
        yield sample, sharpness


def _echo(peaks: list[_Peak]) -> float:
    """Where several readouts cross k = 0, a lone sample on one of them is not taken for the echo."""
    if len(crossing := [peak.height for peak in peaks if peak.crosses]) < 3:
        return max(peaks).height
    return max([float(np.median(crossing)), *(peak.height for peak in peaks if not peak.is_lone)])


def _dead(powers: FloatArray) -> list[int]:
    """`powers` has each coil's mean in the centre of k-space, and beyond it."""
    contrast = powers[0] / np.where(powers[1] > 0, powers[1], np.inf)
    silent = ~powers.any(0) & powers.any()
    return [int(coil) for coil in np.flatnonzero(silent | ((contrast < _DEAD) & (np.median(contrast) > _ALIVE)))]


def _warn_if_alternating(centres: ComplexArray) -> None:
    """`centres` has the coils' values at k = 0 in successive readouts."""
    products = (centres[1:] * centres[:-1].conj()).sum(-1) if len(centres) > 3 else np.zeros(1)
    if products.real.sum() < -0.9 * abs(products).sum():
        warn(
            "The sign of the data alternates from one readout to the next, which spoils the image. GE's converter "
            "does that where ChopY is 0: negate every other readout."
        )
