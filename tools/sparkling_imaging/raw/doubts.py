"""What another group's sequence may do that `recon` does not follow."""

from functools import lru_cache
from typing import Any

import numpy as np

from sparkling_core import FloatArray
from sparkling_core.errors import warn
from sparkling_sequences.pulseq.events import NS, Envelope, PlayedBlock, PlayedPulse

#: A pulse's band is where its spectrum has this share of its peak.
_IN_BAND = 0.3
#: Echo times that differ by less are one.
_SAME_MS = 0.05


def height_m(block: PlayedBlock, pulse: PlayedPulse) -> float:
    """Return where along z an excitation acts, and warn if that is several places. Its shape may shift it."""
    times = pulse.centre + np.array([0, -0.3, 0.3]) * pulse.envelope.duration
    gradients = block.gradient_at(times.clip(pulse.start, pulse.end))[:, 2]
    if not gradients[0]:
        return 0.0
    shift_hz, bands = _spectrum(pulse.envelope) if np.allclose(gradients, gradients[0], 1e-3) else (0.0, 1)
    if bands > 1:
        warn(f"A pulse excites {bands} slices at once. They are not told apart, and lie on each other in the image.")
    return float((pulse.frequency_hz + shift_hz) / gradients[0])


@lru_cache(256)
def _spectrum(envelope: Envelope) -> tuple[float, int]:
    """Return its mean frequency, and the number of its bands."""
    if envelope.raster is None:
        return 0.0, 1
    signal, step_s = envelope.signal, envelope.raster * NS
    spectrum = abs(np.fft.fft(signal, 8 * len(signal)))
    inside = spectrum > _IN_BAND * spectrum.max()
    mean_hz = np.angle(np.vdot(signal[:-1], signal[1:])) / (2 * np.pi * step_s)
    return float(mean_hz), int((np.roll(inside, 1) < inside).sum())


def tilt(middles: FloatArray, spans: FloatArray) -> str:
    """Say so if readouts, each by its mean k and its last less its first, lie in a plane other than that of x and y."""
    vectors = np.concatenate([middles, spans])
    strengths, axes = np.linalg.eigh(vectors.T @ vectors)
    if strengths[0] > 1e-6 * strengths[1] or strengths[1] <= 1e-6 * strengths[2] or abs(axes[2, 0]) > 0.9999:
        return ""
    normal = ", ".join(f"{part + 0:g}" for part in (axes[:, 0] * np.sign(axes[abs(axes[:, 0]).argmax(), 0])).round(2))
    return (
        f"turns its slices in the file: they lie across ({normal}), and only those across z are reconstructed rightly."
    )


def warn_of_mixed_echoes(counters: Any, pixels: FloatArray, after_ms: FloatArray) -> None:
    """`pixels` has a row that describes each readout's k, and `after_ms` its time from the excitation."""
    images = [counters[name] for name in ("slice", "contrast", "repetition", "set", "phase")]
    lines = np.unique(np.column_stack([*images, (pixels * 5).round() + 0]), axis=0, return_inverse=True)[1].ravel()
    earliest = np.full(lines.max() + 1, np.inf)
    np.minimum.at(earliest, lines, after_ms)
    if ((later_ms := after_ms - earliest[lines]) > _SAME_MS).mean() > 0.4:
        warn(
            f"The sequence reads the same k at echo times up to {later_ms.max():.3g} ms apart, and they are averaged "
            "into one image. The label ECO would keep them apart."
        )
