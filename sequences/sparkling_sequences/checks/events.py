"""Checks on single events: rasters, dead times, ADCs, labels and RF amplitude."""

from dataclasses import replace

from sparkling_core import Finding, Place
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.rf_energy import RfEnergy
from sparkling_sequences.checks.worst import Faults, Worst, place
from sparkling_sequences.labels import MAX_COUNT
from sparkling_sequences.pulseq.events import AdcEvent, PlayedBlock, PlayedPulse
from sparkling_sequences.pulseq.file import PulseqFile

#: The labels that end up as 16-bit counters.
COUNTER_LABELS = ("LIN", "PAR", "SLC", "SEG", "REP", "AVG", "SET", "ECO", "PHS", "ACQ")


class EventCheck(Check):
    """Rasters, block durations, dead times, the lengths of events, labels, and peak and RMS B1."""

    name = "events"
    rank = 4

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return _EventInspection(file, scanner)


class _EventInspection(Inspection):
    def __init__(self, file: PulseqFile, scanner: Scanner) -> None:
        self._hardware = hardware = scanner.hardware
        self._file, self._margins_required = file, scanner.margins_required
        #: In µs: the profile's margin for writing, and what is known to be the scanner's limit.
        self._rf_dead_time = hardware.rf_dead_time_us, hardware.least_rf_dead_time_us
        self._ringdown = hardware.rf_ringdown_us, hardware.least_rf_ringdown_us
        self._adc_dead_time = hardware.adc_dead_time_us, hardware.least_adc_dead_time_us
        self._raster, self._rf_raster = hardware.gradient_raster_us * 1000, hardware.rf_raster_us * 1000
        self._rasters, self._fit, self._dead_times, self._adcs, self._labels = map(
            Faults, ("rasters", "block durations", "dead times", "ADC length", "labels")
        )
        self._b1, self._margins = Worst(), Faults("dead times")
        self._lengths, self._energy = Faults("event lengths"), RfEnergy(hardware, file.duration_s)
        self._adc_lengths: set[int] = set()
        self._segment = "".join(file.definitions.get("MaxAdcSegmentLength", [])[:1])

    def see(self, block: PlayedBlock) -> None:
        self._on_raster(block, "the block's duration", block.duration, self._raster)
        for name, gradient in zip("xyz", block.gradients, strict=True):
            if gradient is None or not gradient.peak:
                continue
            for time in gradient.on_raster:
                self._on_raster(block, f"a corner of the {name} gradient", time, self._raster)
            self._same_raster(block, "gradient", gradient.raster, self._raster)
            self._short_enough(block, f"{name} gradient", gradient.samples, self._hardware.max_gradient_samples)
            self._fits(block, f"{name} gradient", gradient.end)
        if any(trigger.end > block.duration for trigger in block.triggers):
            self._fit.add(place(block), "a trigger outlasts its block")
        if block.pulse is not None:
            self._see_pulse(block, block.pulse)
        if block.adc is not None:
            self._see_adc(block, block.adc)

    def findings(self) -> list[Finding]:
        if len(self._adc_lengths) > 1 and max(self._adc_lengths) > self._hardware.adc_segment_samples:
            self._adcs.add(Place(), f"a file with segments needs one ADC length, not {sorted(self._adc_lengths)}")
        dead_times = self._dead_times.finding()
        if self._margins.count and not self._dead_times.count:
            dead_times = replace(self._margins.finding(), status="failed" if self._margins_required else "warning")
        hardware = self._hardware
        limited = hardware.max_rf_samples or hardware.max_gradient_samples or hardware.max_adc_samples
        return [
            self._rasters.finding(),
            self._fit.finding(),
            dead_times,
            self._adcs.finding(),
            *([self._lengths.finding()] if limited else []),
            self._labels.finding(),
            self._b1.against("peak B1", hardware.peak_b1_ut, "µT"),
            self._energy.finding(),
        ]

    def _see_pulse(self, block: PlayedBlock, pulse: PlayedPulse) -> None:
        hardware = self._hardware
        self._on_raster(block, "the pulse's start", pulse.start, self._rf_raster)
        self._on_raster(block, "the file's RF raster", self._file.rf_raster, self._rf_raster)
        if pulse.envelope.raster == self._file.rf_raster:
            self._same_raster(block, "RF", pulse.envelope.raster, self._rf_raster)
        self._on_raster(block, "the pulse's dwell", pulse.envelope.raster or 0, self._rf_raster)
        self._fits(block, "pulse", pulse.end)
        self._short_enough(block, "pulse", len(pulse.envelope.signal), hardware.max_rf_samples)
        self._energy.see(block, pulse)
        self._pause(block, "before the pulse", pulse.start, *self._rf_dead_time)
        self._pause(block, "after the pulse", block.duration - pulse.end, *self._ringdown)
        self._b1.see(pulse.peak_hz / hardware.gamma_mhz_per_t, lambda: place(block, pulse.centre))

    def _see_adc(self, block: PlayedBlock, adc: AdcEvent) -> None:
        hardware = self._hardware
        self._on_raster(block, "the ADC's start", adc.start, self._rf_raster)
        self._on_raster(block, "the dwell time", adc.dwell, round(hardware.dwell_raster_us * 1000))
        self._fits(block, "ADC", adc.end)
        self._short_enough(block, "ADC", adc.samples, hardware.max_adc_samples)
        self._pause(block, "before the ADC", adc.start, *self._adc_dead_time)
        self._pause(block, "after the ADC", block.duration - adc.end, *self._adc_dead_time)
        if (pulse := block.pulse) is not None:
            if adc.start >= pulse.end:
                self._pause(block, "from the pulse to the ADC", adc.start - pulse.end, *self._ringdown)
            elif pulse.start >= adc.end:
                self._pause(block, "from the ADC to the pulse", pulse.start - adc.end, *self._rf_dead_time)
            else:
                self._dead_times.add(place(block, adc.start), "the ADC is open during the pulse")
        self._adc_lengths.add(adc.samples)
        if fault := self._adc_fault(adc):
            self._adcs.add(place(block, adc.start), fault)
        for label in COUNTER_LABELS:
            if not 0 <= (value := block.labels.get(label, 0)) <= MAX_COUNT:
                self._labels.add(place(block), f"{label} = {value} is outside 0 to {MAX_COUNT}")

    def _adc_fault(self, adc: AdcEvent) -> str | None:
        longest, multiple = self._hardware.adc_segment_samples, self._hardware.adc_sample_multiple
        if adc.samples % multiple:
            return f"{adc.samples} samples are not a multiple of {multiple}"
        segment = int(self._segment) if self._segment.isdecimal() else 0
        if adc.samples <= min(longest, segment or longest):
            return None
        if not 0 < segment <= longest:
            return f"{adc.samples} samples need the definition MaxAdcSegmentLength, at most {longest}"
        if adc.samples % segment or segment % multiple or round(segment * adc.dwell) % self._raster:
            return (
                f"{adc.samples} samples do not make equal segments of {segment}, each a multiple of "
                f"{multiple} samples and of {self._raster / 1e3:g} µs"
            )
        return None

    def _short_enough(self, block: PlayedBlock, what: str, samples: int, most: int | None) -> None:
        if most is not None and samples > most:
            self._lengths.add(place(block), f"the {what} has {samples} samples, and the interpreter takes {most}")

    def _same_raster(self, block: PlayedBlock, what: str, raster_ns: int | None, scanner_ns: int) -> None:
        if raster_ns not in (None, scanner_ns):
            self._rasters.add(place(block), f"the file's {what} raster is {(raster_ns or 0) / 1e3:g} µs")

    def _on_raster(self, block: PlayedBlock, what: str, time_ns: float, raster_ns: int) -> None:
        if time_ns % raster_ns:
            note = f"{what}, {time_ns / 1e3:g} µs, is off the raster of {raster_ns / 1e3:g} µs"
            self._rasters.add(place(block), note)

    def _fits(self, block: PlayedBlock, what: str, end: float) -> None:
        if end > block.duration:
            self._fit.add(place(block), f"the {what} outlasts its block")

    def _pause(self, block: PlayedBlock, where: str, pause_ns: float, margin_us: float, least_us: float | None) -> None:
        if least_us and pause_ns < round(least_us * 1e3):
            self._dead_times.add(place(block), f"{pause_ns / 1e3:g} µs {where}, where the scanner needs {least_us:g}")
        elif pause_ns < round(margin_us * 1e3):
            self._margins.add(place(block), f"{pause_ns / 1e3:g} µs {where}, under the usual margin of {margin_us:g}")
