"""The gradients of one shot, within a timing plan."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparkling_core import FloatArray
from sparkling_sequences.gre.lobes import Lobe
from sparkling_sequences.gre.timing import Timing, Z, in_3d


@dataclass(frozen=True, eq=False)
class ShotGradients:
    """The areas of the lobes `(3,)` in 1/m, and the readout block's samples `(steps, 3)` in Hz/m."""

    rephaser: FloatArray
    prephaser: FloatArray
    readout: FloatArray
    flyback: FloatArray
    spoiler: FloatArray

    @classmethod
    def of(cls, shot: FloatArray, timing: Timing) -> Self:
        k, raster, ramp = in_3d(shot), timing.shaper.raster_s, timing.ramp[:, None]
        gradient = np.diff(k, axis=0) / raster
        # Where k has to be when the readout block starts, and where it is when that ends.
        before = k[0] - gradient[0] * ramp.sum() * raster
        after = k[-1] + gradient[-1] * ramp.sum() * raster
        selection = timing.excitation.area * Z
        rephaser = -selection if timing.rephaser.steps else np.zeros(3)
        if timing.protocol.limits.flow_compensation:
            rephaser = rephaser + timing.bipolar(k[timing.protocol.echo_index])
        return cls(
            rephaser=rephaser,
            prephaser=before - rephaser - selection,
            readout=np.concatenate([ramp * gradient[0], gradient, ramp[::-1] * gradient[-1]]),
            flyback=before - after,
            spoiler=timing.spoiling * Z - after,
        )


def first_moment_row(timing: Timing) -> FloatArray:
    """Return weights on a shot's points whose sum is zero if its way to the echo has no first moment.

    About the echo, that moment is minus the integral of k − k_echo over prephaser, ramp and shot.
    """
    echo, ramp = timing.protocol.echo_index, timing.ramp
    row = np.zeros(timing.protocol.steps + 1)
    row[:echo] += 0.5
    row[1 : echo + 1] += 0.5
    # The prephaser acts like a jump at its middle, to the start less the ramp's area.
    held = timing.prephaser.steps / 2 + len(ramp)
    row[0] += held
    per_first_step = ramp @ (len(ramp) - 0.5 - np.arange(len(ramp))) - held * ramp.sum()
    row[:2] += per_first_step * np.array([-1, 1])
    row[echo] -= row.sum()
    return row


def quantise(samples: FloatArray, decimals: int) -> FloatArray:
    """Round a waveform to what a file will hold: an amplitude of six digits, times a shape of few decimals.

    The running sum is rounded rather than the samples, so errors do not add up in k.
    """
    peak = int(abs(samples).argmax())
    amplitude, scale = float(f"{abs(samples[peak]):.6g}"), 10**decimals
    units = (samples / amplitude).clip(-1, 1) * scale
    rounded = np.diff(np.round(np.cumsum(units)), prepend=0).clip(-scale, scale)
    rounded[peak] = np.sign(samples[peak]) * scale
    return np.asarray(rounded / scale * amplitude)


def slot_gradients(shot: FloatArray, timing: Timing) -> FloatArray:
    """Return one slice's share of a TR as samples `(steps, 3)` in Hz/m, from the start of its pulse's block."""
    gradients, excitation = ShotGradients.of(shot, timing), timing.excitation
    samples = np.zeros((timing.slot + timing.wait_after(0), 3))

    def place(start: int, lobe: Lobe, area: FloatArray) -> None:
        amplitude = area / (max(lobe.width, 1) * timing.shaper.raster_s)
        samples[start : start + lobe.steps] = lobe.samples()[:, None] * amplitude

    place(excitation.pulse_delay - excitation.lobe.rise, excitation.lobe, 2 * excitation.area * Z)
    place(excitation.steps, timing.rephaser, gradients.rephaser)
    place(timing.readout_start - timing.prephaser.steps, timing.prephaser, gradients.prephaser)
    *earlier, last = timing.readout_starts
    for start in timing.readout_starts:
        samples[start : start + timing.readout_steps] = gradients.readout
    for start in earlier:
        place(start + timing.readout_steps, timing.flyback, gradients.flyback)
    place(last + timing.readout_steps, timing.spoiler, gradients.spoiler)
    return samples
