"""A 1-2-1 binomial pulse, which tips water and leaves fat along z (Hore, J Magn Reson 55:283, 1983).

The subpulses lie an odd number of half turns of fat apart. Off resonance by f, the flip angle falls as
cos²(π · f · spacing), so the fewest half turns that the gradients allow are the best.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_sequences.blocks.events import ZERO_SAMPLES, Block, Waveform, Z
from sparkling_sequences.blocks.lobes import Lobe
from sparkling_sequences.blocks.pulses import envelope, mean_envelope
from sparkling_sequences.blocks.setup import Setup
from sparkling_sequences.fat import fat_offset_hz
from sparkling_sequences.gre.excitation import BLOCK_MS, Excitation, asked_steps

WEIGHTS = (1, 2, 1)
MAX_HALF_TURNS = 15
#: Water keeps 90 % of its flip angle up to this many cycles of off-resonance between two subpulses.
PASSBAND_CYCLES = math.acos(math.sqrt(0.9)) / math.pi


@dataclass(frozen=True)
class _Train:
    """Three selection lobes. Between them the gradient flies back; with no `flyback`, the middle one is reversed."""

    spacing_steps: int
    time_bandwidth: float
    amplitude_hz_per_m: float
    lobe: Lobe
    flyback: Lobe | None = None

    def samples(self) -> FloatArray:
        lobe = self.amplitude_hz_per_m * self.lobe.samples()
        if self.flyback is None:
            pause = np.zeros(self.spacing_steps - self.lobe.steps)
            return np.concatenate([lobe, pause, -lobe, pause, lobe])
        back = -self.amplitude_hz_per_m * self.lobe.width / self.flyback.width * self.flyback.samples()
        return np.concatenate([lobe, back, lobe, back, lobe])


def water_excitation(
    setup: Setup, flip_deg: float, time_bandwidths: tuple[float, ...], pulse_ms: float | None
) -> Excitation:
    """Return the pulse with the shortest spacing that one of `time_bandwidths` fits into; 0 is non-selective."""
    half_turn_s = 0.5 / abs(fat_offset_hz(setup.hardware, "sequence.water_excitation"))
    strongest_deg = flip_deg * max(WEIGHTS) / sum(WEIGHTS)
    asked = pulse_ms and asked_steps(setup, pulse_ms, strongest_deg, min(time_bandwidths))
    for half_turns in range(1, MAX_HALF_TURNS + 1, 2):
        spacing = round(half_turns * half_turn_s / setup.raster_s)
        for train in _trains(setup, spacing, strongest_deg, time_bandwidths, asked):
            within_hz = PASSBAND_CYCLES / (spacing * setup.raster_s)
            keeps = f"water keeps 90 % within ±{within_hz:.0f} Hz"
            narrow = (
                f"sequence.water_excitation: the subpulses need {half_turns} half turns of fat between them, so "
                f"{keeps} only, and not ±{within_hz * half_turns:.0f} Hz. Thicker slices, a shorter or less sharp "
                "pulse or higher limits widen that; [modules.fat-saturation] has no such loss."
            )
            note = f"1-2-1, {setup.milliseconds(spacing):g} ms apart; {keeps}"
            return replace(_excitation(setup, train, flip_deg), note=note, warning=narrow * (half_turns > 1))
    raise InputError(
        f"sequence.water_excitation finds no room for its subpulses within {MAX_HALF_TURNS} half turns of fat.",
        key="sequence.water_excitation",
        remedy="Use thicker slices, lower sequence.time_bandwidth or sequence.pulse_ms, or use "
        "[modules.fat-saturation].",
    )


def _trains(
    setup: Setup, spacing: int, flip_deg: float, time_bandwidths: tuple[float, ...], asked: float | None
) -> Iterator[_Train]:
    """Yield what fits, best first.

    Reversing the middle lobe saves the flyback. But a gradient delay then turns that subpulse's phase in
    proportion to the slice's distance from the isocentre, so it is only for a slice that lies there.
    """
    for reversing in (False, True) if not setup.slices.positions_m.any() else (False,):
        for time_bandwidth in time_bandwidths:
            lengths = range(max(setup.shortest_pulse(flip_deg, time_bandwidth)[0], 2), spacing + 1, 2)
            lengths_left = [steps for steps in lengths if not asked or steps == asked]
            if not time_bandwidth:
                usual = 2 * setup.steps(BLOCK_MS / 2)
                for steps in sorted(lengths_left, key=lambda steps: abs(steps - usual)):
                    yield _Train(spacing, 0, 0, Lobe(0, steps))
                return
            # A long subpulse needs little B1. Under a reversed lobe, a short one displaces the slice of fat least.
            ordered = lengths_left if reversing else lengths_left[::-1]
            trains = filter(None, (_fitted(setup, spacing, steps, time_bandwidth, reversing) for steps in ordered))
            yield from sorted(trains, key=lambda train: _band_power(train, setup)) if setup.shaper.bands else trains


def _fitted(setup: Setup, spacing: int, steps: int, time_bandwidth: float, reversing: bool) -> _Train | None:
    # A short sinc is widened by its window. Its true bandwidth, peak over area, gives the slice its thickness.
    bandwidth_hz = 1 / (mean_envelope(time_bandwidth) * steps * setup.raster_s)
    shaper, amplitude = setup.shaper, bandwidth_hz / setup.slices.thickness_m
    lobe = Lobe(shaper.rise(amplitude), steps)
    if (gap := spacing - lobe.steps) < 0 or amplitude > shaper.gradient:
        return None
    if reversing:
        return _Train(spacing, time_bandwidth, amplitude, Lobe(lobe.rise + gap // 2, steps))
    # The lobe with the least slew that fills the gap, and takes back the area.
    rise = min(gap // 2, gap - math.ceil(amplitude * lobe.width / shaper.gradient))
    if rise < 1 or shaper.rise(amplitude * lobe.width / (gap - rise)) > rise:
        return None
    return _Train(spacing, time_bandwidth, amplitude, lobe, Lobe(rise, gap - 2 * rise))


def _band_power(train: _Train, setup: Setup) -> float:
    """Return the largest power in a forbidden band."""
    samples, bands = train.samples(), (np.linspace(*band.edges_hz, 9) for band in setup.shaper.bands)
    return max(float(((setup.spectrum_rows(hz, len(samples)) @ samples) ** 2).sum()) for hz in bands)


def _excitation(setup: Setup, train: _Train, flip_deg: float) -> Excitation:
    subpulse = envelope(setup.rf_times(train.lobe.flat), train.time_bandwidth)
    pause = np.zeros(len(setup.rf_times(train.spacing_steps)) - len(subpulse))
    shape = np.concatenate([part for weight in WEIGHTS for part in (weight * subpulse, pause)][:-1])
    pulse = setup.pulse(shape, flip_deg, "excitation")
    if not train.time_bandwidth:
        return Excitation(setup, setup.pulse_block(pulse), 0.0)
    rise = train.lobe.rise
    before, after = (max(ZERO_SAMPLES, steps - rise) for steps in (setup.dead_steps, setup.ringdown_steps))
    gradient = Waveform(np.pad(train.samples(), (before, after))[:, None] * Z)
    block = Block(gradient.steps, replace(pulse, delay_steps=before + rise), gradient)
    return Excitation(setup, block, train.amplitude_hz_per_m * (1 if train.flyback else -1))
