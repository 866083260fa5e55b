"""Gradient energy in the coil's forbidden acoustic bands, over a stream of gradients."""

import math

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from sparkling_core import Finding, FloatArray
from sparkling_sequences.checks.clearance import Clearance
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.repeats import Repeats
from sparkling_sequences.checks.stream import Piece
from sparkling_sequences.checks.worst import Worst, place
from sparkling_sequences.labels import FLAGS
from sparkling_sequences.pulseq.events import NS, AdcEvent, PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile

#: A Hann window of this length resolves 25 Hz, a quarter of the narrowest bands in use.
WINDOW_S = 0.04
#: Windows start this many times in each window length. With 3 or more, every sample counts equally.
OVERLAP = 4
#: Without a limit, a band gets a warning unless the readouts are clear, and its RMS is under this share of the
#: strongest window's. That is no safety figure, so such a band is "not checked".
QUIET_SHARE = 0.1
LONGEST_READOUT_S = 1.0


class BandCheck(Check):
    """The gradient in the profile's forbidden bands."""

    name = "bands"
    rank = 3

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return BandInspection(scanner)


class BandInspection(Inspection):
    """Finds the window with the largest RMS gradient in each band, in vector norm over the axes that it applies to.

    A band's row depends on the gradients and the profile alone, and not on what a protocol has asked for.
    """

    def __init__(self, scanner: Scanner) -> None:
        self._hardware = hardware = scanner.hardware
        self._bands, self._avoided = hardware.forbidden_bands, scanner.resonances_avoided
        self.clearance = Clearance(hardware, required=scanner.resonances_avoided)
        self._repeats = Repeats[None]()
        self._hop = round(WINDOW_S / hardware.raster_s / OVERLAP)
        length = self._hop * OVERLAP
        window = np.sin(np.pi * np.arange(length) / length) ** 2
        self._window = (window / math.sqrt(length * (window**2).sum() / 2)).astype(np.float32)
        # The share of each frequency bin that lies in each band.
        bin_hz = 1 / (length * hardware.raster_s)
        edges = (np.arange(length // 2 + 2) - 0.5) * bin_hz
        self._shares = np.array([np.diff(edges.clip(*band.edges_hz)) / bin_hz for band in self._bands])
        self._pending: FloatArray = np.zeros((3, length - self._hop), np.float32)
        self._on_axes = np.array([band.on_axes for band in self._bands], float)
        self._worst = [Worst() for _ in self._bands]
        #: Over all three axes, which a rotation of the FOV could bring onto a band's.
        self._rotated = np.zeros(len(self._bands))
        self._in_band, self._total, self._strongest = np.zeros(len(self._bands)), 0.0, 0.0
        self.memory_s = WINDOW_S * (1 + 1 / OVERLAP) if self._bands else 0.0

    def see(self, block: PlayedBlock) -> None:
        if (adc := block.adc) is None or self.clearance.settled or any(map(block.labels.get, FLAGS)):
            return
        self._repeats.once(block, lambda block: self._see_readout(block, adc), adc.start, adc.end)

    def _see_readout(self, block: PlayedBlock, adc: AdcEvent) -> None:
        if len(gradient := self._sampled(block, adc.start, min(adc.end, adc.start + LONGEST_READOUT_S / NS))):
            self.clearance.see(gradient[None], lambda _: place(block, adc.start), lambda _: self._from_rest(block))

    def _sampled(self, block: PlayedBlock, start_ns: float, end_ns: float) -> FloatArray:
        raster_ns = 1000 * self._hardware.gradient_raster_us
        times = start_ns + (np.arange((end_ns - start_ns) // raster_ns) + 0.5) * raster_ns
        return block.gradient_at(times) / self._hardware.gamma_hz_per_t

    def _from_rest(self, block: PlayedBlock) -> FloatArray | None:
        """Return all the gradient of a block, if that starts and ends at rest."""
        playing = [gradient for gradient in block.gradients if gradient is not None]
        start, end = min(g.start for g in playing), max(g.end for g in playing)
        edges = block.gradient_at(np.array([start, end])) / self._hardware.gamma_hz_per_t
        if not self.clearance.rests(edges) or (end - start) * NS > LONGEST_READOUT_S:
            return None
        return self._sampled(block, start, end)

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
        power = abs(scipy.fft.rfft(tapered := windows * self._window)[..., :used]) ** 2
        strongest = float(np.einsum("awt,awt->w", tapered, tapered).max()) * length / 2
        self._strongest = max(self._strongest, 1e3 * math.sqrt(strongest))
        by_axis = power @ self._shares[:, :used].T
        mean_squares = np.einsum("awb,ba->bw", by_axis, self._on_axes)
        self._rotated = np.maximum(self._rotated, 1e3 * np.sqrt(by_axis.sum(0).max(0)))
        self._in_band += mean_squares.sum(1) * self._hop
        for worst, values in zip(self._worst, mean_squares, strict=True):
            worst.see_all(1e3 * np.sqrt(values), lambda i: piece.where(i * self._hop + length // 2 - earlier))
        self._pending = samples[:, windows.shape[1] * self._hop :]

    def findings(self) -> list[Finding]:
        if not self._bands:
            return [Finding("forbidden bands", "not checked", note="the profile has none; see `sparkling hardware`")]
        findings = []
        for band, worst, energy, rotated in zip(self._bands, self._worst, self._in_band, self._rotated, strict=True):
            name = "band {:g}–{:g} Hz".format(*band.edges_hz)
            note = f"{10 * math.log10(energy / self._total):.1f} dB of all gradient energy" if energy else "no energy"
            if not all(band.on_axes):
                name += f" on {', '.join(band.axes)}"
                note += f"; up to {rotated:.3g} mT/m in a rotated FOV"
            if (limit := band.gradient_mt_per_m or self._hardware.band_gradient_mt_per_m) is not None:
                findings.append(worst.against(name, limit, "mT/m RMS", note))
            elif not energy or (self.clearance.clear and worst.value < QUIET_SHARE * self._strongest):
                findings.append(worst.against(name, None, "mT/m RMS", f"{note}; the profile has no limit"))
            else:
                if self.clearance.clear:
                    note += "; the readouts are clear of it, and a longer TE or TR lets the other gradients be quieter"
                elif not self._avoided:
                    note += "; limits.avoid_resonances designs it out"
                findings.append(Finding(name, "warning", worst.value, None, "mT/m RMS", worst.where, note))
        return findings + self.clearance.findings()
