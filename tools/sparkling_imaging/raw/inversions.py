"""The inversions of any Pulseq file, and the trains of excitations after them."""

from dataclasses import dataclass, field, replace

import numpy as np

from sparkling_core import FloatArray
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.pulseq.events import PlayedBlock, PlayedPulse


@dataclass
class _Train:
    #: The inversion's centre, and the next one's after it, in ms. The last one has the period before it.
    at_ms: float
    period_ms: float | None = None
    #: Each with its time after the inversion.
    excitations: list[tuple[float, PlayedPulse]] = field(default_factory=list)
    #: The pulse of its last imaging readout.
    imaged: PlayedPulse | None = None


class Inversions:
    """Hand it every block in order."""

    def __init__(self) -> None:
        self._train: _Train | None = None
        #: The first with imaging readouts, which stands for all.
        self._typical: _Train | None = None
        #: Whether a readout has followed an inversion without an excitation between them.
        self.read_directly = False

    def see_new_part(self) -> None:
        """Each file of a split sequence has a clock of its own."""
        self._train = None

    def see(self, block: PlayedBlock) -> None:
        if (pulse := block.pulse) is None:
            return
        now_ms, train = (block.start + pulse.centre) / 1e6, self._train
        if pulse.use == "i":
            self._train = _Train(now_ms)
            if train is not None:
                train.period_ms = self._train.period_ms = now_ms - train.at_ms
        elif pulse.use == "e" and train is not None:
            train.excitations.append((now_ms - train.at_ms, pulse))

    def see_readout(self) -> float:
        """Note an imaging readout, and return the ms from the last inversion to its excitation; 0 without one."""
        if (train := self._train) is None:
            return 0.0
        if not train.excitations:
            self.read_directly = True
            return 0.0
        self._typical = self._typical or train
        since_ms, train.imaged = train.excitations[-1]
        return since_ms

    def described(self, header: ScanHeader, central_ms: FloatArray) -> ScanHeader:
        """Return the header with the timing of a train, if there is one.

        `central_ms` has the times of the readouts that cross k = 0. TI is theirs if they lie within one TR, and
        otherwise that of the train's middle excitation.
        """
        if (train := self._typical) is None or (imaged := train.imaged) is None:
            return header
        excitations = list(train.excitations)
        while (last := excitations[-1][1]).envelope is not imaged.envelope or last.amplitude_hz != imaged.amplitude_hz:
            excitations.pop()  # Those of a reference scan.
        own_ms = [time for time, pulse in excitations if pulse.frequency_hz == imaged.frequency_hz]
        ti_ms = excitations[len(excitations) // 2][0]
        if len(own_ms) > 1:
            tr_ms = float(np.median(np.diff(own_ms)))
            header = replace(header, tr_ms=(round(tr_ms, 6),), flip_angle_deg=(round(imaged.flip_deg, 2),))
            if len(central_ms) and np.ptp(central_ms) < 0.99 * tr_ms:
                ti_ms = float(np.median(central_ms))
        period_ms = round(train.period_ms, 6) if train.period_ms else None
        return replace(header, ti_ms=(round(ti_ms, 6),), inversion_train=len(own_ms), inversion_period_ms=period_ms)
