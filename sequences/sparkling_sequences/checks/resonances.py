"""Gradient energy in the coil's forbidden acoustic bands, over a stream of gradients."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from sparkling_core import Finding, FloatArray, Hardware
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.stream import Piece
from sparkling_sequences.checks.worst import Worst
from sparkling_sequences.pulseq.file import PulseqFile

#: A Hann window of this length resolves 25 Hz, a quarter of the narrowest bands in use.
WINDOW_S = 0.04
#: Windows start this many times in each window length. With 3 or more, every sample counts equally.
OVERLAP = 4


class BandCheck(Check):
    """The gradient in the profile's forbidden bands."""

    name = "bands"
    rank = 3

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return BandInspection(scanner.hardware, avoided=scanner.resonances_avoided)


class BandInspection(Inspection):
    """Finds the window with the largest RMS gradient in each band, in vector norm."""

    def __init__(self, hardware: Hardware, *, avoided: bool) -> None:
        self._hardware, self._avoided, self._bands = hardware, avoided, hardware.forbidden_bands
        self._hop = round(WINDOW_S / hardware.raster_s / OVERLAP)
        length = self._hop * OVERLAP
        window = np.sin(np.pi * np.arange(length) / length) ** 2
        self._window = (window / math.sqrt(length * (window**2).sum() / 2)).astype(np.float32)
        # The share of each frequency bin that lies in each band.
        bin_hz = 1 / (length * hardware.raster_s)
        edges = (np.arange(length // 2 + 2) - 0.5) * bin_hz
        self._shares = np.array([np.diff(edges.clip(*band.edges_hz)) / bin_hz for band in self._bands])
        self._pending: FloatArray = np.zeros((3, length - self._hop), np.float32)
        self._worst = [Worst() for _ in self._bands]
        self._in_band, self._total = np.zeros(len(self._bands)), 0.0
        self.memory_s = WINDOW_S * (1 + 1 / OVERLAP) if self._bands else 0.0

    def see_gradients(self, piece: Piece) -> None:
        if not self._bands:
            return
        length, earlier = len(self._window), self._pending.shape[1]
        self._total += float((piece.gradient**2).sum())
        self._pending = samples = np.concatenate([self._pending, piece.gradient.T], 1, dtype=np.float32)
        if samples.shape[1] < length:
            return
        windows = sliding_window_view(samples, length, axis=1)[:, :: self._hop]
        used = int(np.flatnonzero(self._shares.any(0)).max(initial=0)) + 1
        power = (abs(fft.rfft(windows * self._window)[..., :used]) ** 2).sum(0)
        mean_squares = self._shares[:, :used] @ power.T
        self._in_band += mean_squares.sum(1) * self._hop
        for worst, values in zip(self._worst, mean_squares, strict=True):
            worst.see_all(1e3 * np.sqrt(values), lambda i: piece.where(i * self._hop + length // 2 - earlier))
        self._pending = samples[:, windows.shape[1] * self._hop :]

    def findings(self) -> list[Finding]:
        if not self._bands:
            return [Finding("forbidden bands", "not checked", note="the profile has none; see `sparkling hardware`")]
        findings, limit = [], self._hardware.band_gradient_mt_per_m
        for band, worst, energy in zip(self._bands, self._worst, self._in_band, strict=True):
            name = "band {:g}–{:g} Hz".format(*band.edges_hz)
            note = f"{10 * math.log10(energy / self._total):.1f} dB of all gradient energy" if energy else "no energy"
            if limit is not None:
                findings.append(worst.against(name, limit, "mT/m RMS", note))
            elif self._avoided or not energy:
                findings.append(worst.against(name, None, "mT/m RMS", f"{note}; the profile has no limit"))
            else:
                note += "; limits.avoid_resonances designs it out"
                findings.append(Finding(name, "warning", worst.value, None, "mT/m RMS", worst.where, note))
        return findings
