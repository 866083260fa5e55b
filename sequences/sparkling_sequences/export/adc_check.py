"""The read-back of each ADC event, against its acquisition in the ISMRMRD file."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparkling_core import Finding, FloatArray
from sparkling_sequences.checks.interface import Inspection
from sparkling_sequences.checks.worst import Faults, Worst, place
from sparkling_sequences.export.pulse_check import K_PIXELS, PHASE_DEG, POSITION_PERCENT, TIME_US, ExcitationInspection
from sparkling_sequences.labels import COUNTERS, FLAGS
from sparkling_sequences.mrd.acquisitions import Acquisition, flag, flagged
from sparkling_sequences.planning.interfaces import unit_per_m
from sparkling_sequences.pulseq.events import AdcEvent, PlayedBlock

_FLAG_BITS = {label: flag(name) for label, name in FLAGS.items()}
_FIRST_IN_REPETITION = flag("ACQ_FIRST_IN_REPETITION")


class AcquisitionInspection(Inspection):
    """Takes an acquisition for each ADC event of one file. `excitations` has to see each block first."""

    def __init__(self, acquisitions: Iterator[Acquisition], excitations: ExcitationInspection) -> None:
        self._acquisitions, self._excitations, timeline = acquisitions, excitations, excitations.timeline
        self._protocol, self._slices = timeline.protocol, timeline.setup.slices
        self._unit_per_m, self._te_ms = unit_per_m(timeline.protocol), excitations.header.te_ms
        self._k, self._te, self._phase, self._position = (Worst() for _ in range(4))
        self._pairing = Faults("ISMRMRD pairing")
        #: The acquisitions and the imaging readouts so far, and the TE that was found for each echo.
        self.taken, self.count, self.te_ms = 0, 0, dict[int, float]()
        self.repetition_starts_s: list[float] = []

    def see(self, block: PlayedBlock) -> None:
        if block.adc is None or (k := self._excitations.k_per_m) is None:
            return
        self.count += (imaging := not any(map(block.labels.get, FLAGS)))
        self.taken += (acquisition := next(self._acquisitions, None)) is not None
        if acquisition is None:
            self._pairing.add(place(block), "there are more ADC events than acquisitions")
        elif fault := _mismatch(block, block.adc, acquisition.head):
            self._pairing.add(place(block), fault)
        elif imaging or acquisition.k.size:
            self._see_readout(block, block.adc, k, acquisition, imaging=imaging)

    def findings(self) -> list[Finding]:
        return [
            self._k.against("k against ISMRMRD", K_PIXELS, "pixel"),
            self._te.against("TE error", TIME_US, "µs"),
            self._phase.against("ADC against RF phase", PHASE_DEG, "°"),
            self._position.against("slice position error", POSITION_PERCENT, "% of a slice"),
            self._pairing.finding(),
        ]

    def _see_readout(
        self, block: PlayedBlock, adc: AdcEvent, k: FloatArray, acquisition: Acquisition, *, imaging: bool
    ) -> None:
        protocol, k_space, head = self._protocol, self._excitations.k_space, acquisition.head
        echo = int(head["idx"]["contrast"])
        if k_space.excitation is None or acquisition.k.shape != (adc.samples, protocol.geometry.dims):
            self._pairing.add(place(block), "a readout has no excitation, or its trajectory has another size")
            return
        errors = np.array(k.T, order="C")
        errors[: protocol.geometry.dims] -= np.multiply(acquisition.k.T, self._unit_per_m[:, None], order="C")
        errors = np.maximum.reduce(abs(errors) * self._excitations.pixels_m[:, None])
        self._k.see_all(errors, lambda i: place(block, adc.times[i]))
        phase_error = math.remainder(adc.phase - k_space.excitation.centre_phase, math.tau)
        self._phase.see(abs(math.degrees(phase_error)), lambda: place(block))
        off_by_m = abs(k_space.position_m * protocol.hardware.axis_signs[2] - float(head["position"][2]) / 1e3)
        if k_space.selective or protocol.geometry.dims == 2:  # A volume's block pulse has no position.
            self._position.see(100 * off_by_m / self._slices.thickness_m, lambda: place(block))
        if imaging:
            echo_ns = block.start + adc.start + protocol.echo_index * protocol.hardware.gradient_raster_us * 1e3
            self.te_ms[echo] = (echo_ns - k_space.excited_at) / 1e6
            planned_ms = self._te_ms[min(echo, len(self._te_ms) - 1)]
            self._te.see(1e3 * abs(self.te_ms[echo] - planned_ms), lambda: place(block))
            if flagged(head, _FIRST_IN_REPETITION):
                self.repetition_starts_s.append(k_space.excited_at / 1e9)
            if not math.isclose(head["user_float"][1], self._excitations.since_inversion_ms, rel_tol=1e-6):
                self._pairing.add(place(block), "the time since the inversion is not that of the sequence")


def _mismatch(block: PlayedBlock, adc: AdcEvent, head: Any) -> str | None:
    """Name the first thing in which an ADC event and its acquisition differ."""
    counters = head["idx"]
    pairs = {
        "the number of samples": (adc.samples, head["number_of_samples"]),
        "the dwell time": (round(adc.dwell), round(float(head["sample_time_us"]) * 1e3)),
        **{label: (bool(block.labels.get(label)), bool(flagged(head, bit))) for label, bit in _FLAG_BITS.items()},
    }
    if not block.labels.get("NOISE"):
        pairs |= {label: (block.labels.get(label, 0), counters[counter]) for label, counter in COUNTERS.items()}
    differing = (f"{name} is {a} in the sequence, and {b} in ISMRMRD" for name, (a, b) in pairs.items() if a != b)
    return next(differing, None)
