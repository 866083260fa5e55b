"""Checking that our sequence files play what the ISMRMRD file and the protocol say."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import ismrmrd
import numpy as np

from sparkling_core import Finding, FloatArray, InputError, Place, Verdict
from sparkling_sequences.checks.gradients import GradientLimits
from sparkling_sequences.checks.sequence import check_file
from sparkling_sequences.checks.worst import Faults, Worst, place, worst_of
from sparkling_sequences.gre.mrd import flag, unit_per_m
from sparkling_sequences.gre.scan import COUNTERS, Scan
from sparkling_sequences.gre.timing import Z, in_3d
from sparkling_sequences.pulseq.events import NS, AdcEvent, Block, Pulse
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.pulseq.kspace import KSpace

#: What six digits in the file allow for, with a wide margin, and far below anything an image would show.
K_PIXELS, TIME_US, PHASE_DEG, FLIP_PERCENT, POSITION_PERCENT = 0.03, 0.01, 0.01, 0.01, 0.5
#: In s/m: 0.36° of phase at 1 m/s. The rounding in a file stays far below it.
FIRST_MOMENT = 1e-3
_ACQUISITIONS_AT_ONCE = 64


def read_back(scan: Scan, sequences: Sequence[Path], mrd: Path) -> Verdict:
    """Read the files from disk, and check limits, timing, labels and k."""
    try:
        return _read_back(scan, sequences, mrd)
    except (OSError, KeyError, ValueError, AttributeError) as error:
        raise InputError(f"{mrd}: is damaged, or not the ISMRMRD file of a run: {error}") from error


def _read_back(scan: Scan, sequences: Sequence[Path], mrd: Path) -> Verdict:
    protocol, verdicts, signatures = scan.protocol, [], []
    with h5py.File(mrd) as stored:
        header = ismrmrd.xsd.CreateFromDocument(stored["dataset/xml"][0])
        acquisitions = _acquisitions(stored["dataset/data"])
        for path in sequences:
            file, comparison = PulseqFile(path), _Comparison(scan, header, acquisitions)
            verdict = check_file(file, protocol.hardware, GradientLimits.of_protocol(protocol), [comparison.see])
            findings = [*verdict.findings, *comparison.findings()]
            if len(sequences) > 1:
                findings = [replace(f, where=replace(f.where, file=path.name)) for f in findings]
            verdicts.append(Verdict(tuple(findings)))
            signatures.append(str(file.digest))
        pairing = Faults("ISMRMRD pairing")
        if next(acquisitions, None) is not None:
            pairing.add(Place(), "there are more acquisitions than ADC events")
    stated = {parameter.name: parameter.value for parameter in header.userParameters.userParameterString}
    if stated["sequence_md5"].split() != signatures:
        pairing.add(Place(), "the header has the checksum of another sequence")
    return worst_of([*verdicts, Verdict((pairing.finding(),))])


def _acquisitions(data: Any) -> Iterator[Any]:
    for start in range(0, len(data), _ACQUISITIONS_AT_ONCE):
        yield from data[start : start + _ACQUISITIONS_AT_ONCE]


class _Comparison:
    """Follows one sequence file, and takes an acquisition for each of its ADC events."""

    def __init__(self, scan: Scan, header: Any, acquisitions: Iterator[Any]) -> None:
        self._scan, self._stated, self._acquisitions = scan, header.sequenceParameters, acquisitions
        self._signs = np.array(scan.protocol.hardware.axis_signs)
        # Across a slice, a pixel is one cycle of phase.
        self._pixels_m = np.array([*scan.protocol.geometry.fov_m, scan.timing.slices.thickness][:3])
        self._k_space = KSpace(np.zeros(3))
        self._k, self._te, self._tr, self._phase, self._flip, self._moment, self._position = (Worst() for _ in range(7))
        self._pairing = Faults("ISMRMRD pairing")
        self._first_moment, self._k_integral = Worst(), np.zeros(3)
        self._last_excited: dict[float, float] = {}
        self._selection = 0.0
        self._last: Block | None = None

    def see(self, block: Block) -> None:
        if block.pulse is not None:
            self._see_pulse(block, block.pulse)
        k, self._last = self._k_space.follow(block), block
        if self._scan.protocol.limits.flow_compensation and self._k_space.excitation is not None:
            self._see_first_moment(block)
        if block.adc is None or k is None:
            return
        if (acquisition := next(self._acquisitions, None)) is None:
            self._pairing.add(place(block), "there are more ADC events than acquisitions")
        elif fault := _mismatch(block, block.adc, acquisition["head"]):
            self._pairing.add(place(block), fault)
        elif not block.labels.get("NOISE"):
            self._see_readout(block, block.adc, k * self._signs, acquisition)

    def findings(self) -> list[Finding]:
        if self._last is not None:
            self._see_net_moment(self._last)
        compensated = self._scan.protocol.limits.flow_compensation
        return [
            self._k.against("k against ISMRMRD", K_PIXELS, "pixel"),
            self._te.against("TE error", TIME_US, "µs"),
            self._tr.against("TR error", TIME_US, "µs"),
            self._flip.against("flip angle error", FLIP_PERCENT, "%"),
            self._phase.against("ADC against RF phase", PHASE_DEG, "°"),
            self._position.against("slice position error", POSITION_PERCENT, "% of a slice"),
            self._moment.against("net moment error", 3 * K_PIXELS, "pixel"),
            *([self._first_moment.against("first moment", FIRST_MOMENT, "s/m")] if compensated else []),
            self._pairing.finding(),
        ]

    def _see_pulse(self, block: Block, pulse: Pulse) -> None:
        self._see_net_moment(block)
        time = block.start + pulse.centre
        if (before := self._last_excited.get(pulse.frequency_hz)) is not None:
            self._tr.see(abs((time - before) / 1e3 - self._stated.TR[0] * 1e3), lambda: place(block))
        self._last_excited[pulse.frequency_hz] = time
        self._flip.see(100 * abs(pulse.flip_deg / self._stated.flipAngle_deg[0] - 1), lambda: place(block))
        self._selection = block.gradient_at(np.array([pulse.centre]))[0, 2] * self._signs[2]

    def _see_net_moment(self, block: Block) -> None:
        if self._k_space.excitation is not None:
            error = (self._k_space.k * self._signs - self._scan.timing.spoiling * Z) * self._pixels_m
            self._moment.see(float(abs(error).max()), lambda: place(block))

    def _see_first_moment(self, block: Block) -> None:
        """About the first echo, that moment is minus the integral of k from the pulse's centre on."""
        raster = self._scan.protocol.hardware.gradient_raster_us * 1e3
        start = self._k_space.excited_at - block.start
        echo = start + self._stated.TE[0] * 1e6
        if echo <= 0:
            return
        if start > 0:
            self._k_integral = np.zeros(3)
        times = np.arange(max(start, 0) + raster / 2, min(echo, block.duration), raster)
        areas = block.area(np.append(times, block.duration))
        self._k_integral += (self._k_space.k + areas[:-1] - areas[-1]).sum(0) * raster * NS
        if echo <= block.duration:
            self._first_moment.see(float(np.linalg.norm(self._k_integral)), lambda: place(block, echo))

    def _see_readout(self, block: Block, adc: AdcEvent, k: FloatArray, acquisition: Any) -> None:
        protocol, pulse, head = self._scan.protocol, self._k_space.excitation, acquisition["head"]
        if pulse is None or acquisition["traj"].size != adc.samples * protocol.geometry.dims:
            self._pairing.add(place(block), "a readout has no excitation, or its trajectory has another size")
            return
        stored = in_3d(acquisition["traj"].reshape(adc.samples, -1) * unit_per_m(protocol))
        errors = np.maximum.reduce((abs(k - stored) * self._pixels_m).T.copy())
        self._k.see_all(errors, lambda i: place(block, adc.times[i]))

        echo_ns = block.start + adc.start + protocol.echo_index * protocol.hardware.gradient_raster_us * 1e3
        te_us = self._stated.TE[head["idx"]["contrast"]] * 1e3
        self._te.see(abs((echo_ns - self._k_space.excited_at) / 1e3 - te_us), lambda: place(block))
        at_centre = pulse.phase + math.tau * pulse.frequency_hz * (pulse.centre - pulse.start) * NS
        self._phase.see(abs(math.degrees(math.remainder(adc.phase - at_centre, math.tau))), lambda: place(block))
        position_m = pulse.frequency_hz / self._selection if self._selection else 0.0
        off_by = abs(position_m - float(head["position"][2]) / 1e3) / self._scan.timing.slices.thickness
        self._position.see(100 * off_by, lambda: place(block))


def _mismatch(block: Block, adc: AdcEvent, head: Any) -> str | None:
    """Name the first thing in which an ADC event and its acquisition differ."""
    pairs = {
        "the number of samples": (adc.samples, head["number_of_samples"]),
        "the dwell time": (round(adc.dwell), round(float(head["sample_time_us"]) * 1e3)),
        "the noise flag": (
            bool(block.labels.get("NOISE")),
            bool(head["flags"] & flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)),
        ),
        **{label: (block.labels.get(label, 0), head["idx"][counter]) for label, counter in COUNTERS.items()},
    }
    return next(
        (f"{name} is {a} in the sequence, and {b} in ISMRMRD" for name, (a, b) in pairs.items() if a != b),
        None,
    )
