"""The raw data of the sequence that measures the gradient response, on a ball phantom."""

from collections.abc import Iterator

import numpy as np

from sparkling_imaging.girf.errors import GradientErrors
from sparkling_imaging.girf.sequence import THICKNESS_M, axis_signs, triangles
from sparkling_imaging.raw.pulseq import PlayedReadouts
from sparkling_imaging.simulate.conditions import Conditions, Receiver
from sparkling_sequences import PulseqFile
from sparkling_sequences.mrd.acquisitions import NO_TRAJECTORY, Acquisition


def ball_scan(
    file: PulseqFile, plan: PlayedReadouts, conditions: Conditions, errors: GradientErrors | None
) -> Iterator[Acquisition]:
    """Yield the readouts of slices with a square profile and a signal of 1, which all coils see alike."""
    receiver, errors = Receiver((4, 4), conditions, 1.0), errors or GradientErrors.of()
    found = (error for _, error in errors.follow(file.blocks(), signs=axis_signs(file)) if error is not None)
    for head, triangle, error in zip(plan.heads, triangles(file), found, strict=True):
        k = triangle.k_per_m + error[:, 1 + triangle.axis]
        signal = np.sinc(k * THICKNESS_M) * np.exp(-2j * np.pi * (k * triangle.position_m + error[:, 0]))
        signal *= conditions.decay(triangle.times_s) / np.sqrt(conditions.coils)
        yield Acquisition(head, NO_TRAJECTORY, signal + receiver.noise(len(k), head["sample_time_us"]))
