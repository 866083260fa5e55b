"""The sequence that measures the response on a ball phantom: triangles, read in two thin slices on each axis.

Duyn et al., J Magn Reson 132:150, 1998; Brodsky et al., Magn Reson Med 62:1466, 2009.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import numpy as np

from sparkling_core import Finding, FloatArray, Hardware, InputError, Protocol, Registry, Verdict
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.staging import staged
from sparkling_core.designing.job import HEADROOM
from sparkling_core.toolkit import argument
from sparkling_sequences import (
    Adc,
    AdcWindow,
    Block,
    Lobe,
    PlayedBlock,
    PulseqFile,
    Scanner,
    Setup,
    Trapezoid,
    spoiling_phase_rad,
)
from sparkling_sequences.blocks.bounds import KSpaceBounds, Slices
from sparkling_sequences.blocks.events import LABEL_STEPS
from sparkling_sequences.blocks.lobes import TrapezoidDesigner
from sparkling_sequences.checks.sequence import check_file, chosen_checks
from sparkling_sequences.planning.interfaces import ExportOptions
from sparkling_sequences.pulseq.events import NS
from sparkling_sequences.run_folder import CHECK, MRD, SEQUENCE

#: The file's `Name`, and its definition with the profile's `axis_signs`.
NAME, SIGNS = "sparkling-girf", "AxisSigns"
THICKNESS_M, FLIP_DEG, DUMMY_SCANS, RF_SPOILING_DEG = 1.5e-3, 45, 4, 117
#: A triangle has no power where its ramp is a whole period, so there are several.
RAMPS_US = range(50, 211, 20)
#: The triangle starts this far into the readout, which lasts as long as the coil rings.
LEAD_MS, READOUT_MS, DWELL_US = 2, 60, 10
#: A triangle winds at most the first across a slice, in cycles, and turns it by at most the second in each dwell.
_ACROSS_SLICE, _PER_DWELL = 0.5, 0.35
#: The limit for all else: 20 mT/m for protons.
_OTHER_HZ_PER_M = 0.85e6
#: What gentler gradients mend.
_STIMULATION = ("PNS", "cardiac stimulation")


@dataclass(frozen=True)
class GirfSequence:
    """What `girf_sequence` wrote."""

    #: `sequence.seq` and `check.json`.
    paths: tuple[Path, ...]
    #: The checks of the file as it was read back.
    verdict: Verdict = field(repr=False)
    #: The number of ADC events.
    readouts: int
    #: The file's duration.
    scan_time_s: float


@naming_wrong_types
def girf_sequence(
    hardware: Hardware,
    folder: str | Path,
    *,
    offset_mm: float = 20,
    tr_ms: float = 500,
    averages: int = 2,
    force: bool = False,
    registry: Registry | None = None,
) -> GirfSequence:
    """Write and check the sequence that measures the gradient response on a ball phantom.

    It plays triangles of both polarities, and reads each in two thin slices on its axis (Duyn et al., J Magn Reson
    132:150, 1998; Brodsky et al., Magn Reson Med 62:1466, 2009). `fit_response` takes its raw data.

    Args:
        hardware: The scanner. The triangles use 90 % of its slew rate, or as much as PNS allows.
        folder: Gets `sequence.seq` and `check.json`.
        offset_mm: The distance of the slices from the isocentre, from 5 to 100. They have to lie well inside the
            phantom.
        tr_ms: From 100 to 20,000: long enough for the coil to fall still, and for the phantom to recover.
        averages: From 1 to 32. Each takes 108 TRs.
        force: Replace the files.
        registry: The plugins, for their checks. Default: the installed ones.

    Returns:
        The `paths`, the `verdict`, the number of `readouts` and the `scan_time_s`.

    Raises:
        InputError: An argument is out of range, or the files cannot be written.
        LimitError: Even gentle triangles break a limit.
    """
    from sparkling_sequences.export.pulseq_file import PulseqWriter

    for name, value, low, high in (
        (argument("offset_mm"), offset_mm, 5, 100),
        (argument("tr_ms"), tr_ms, 100, 20_000),
        (argument("averages"), averages, 1, 32),
    ):
        if not low <= value <= high:
            raise InputError(f"{name} should be from {low} to {high}, and not {value:g}.")
    folder = Path(folder)
    if (folder / MRD).exists():
        raise InputError(f"{folder} is the folder of a run, whose sequence would be lost.", remedy="Choose another.")
    paths = folder / SEQUENCE, folder / CHECK
    checks, skipped = chosen_checks(registry := registry or Registry(), {})
    scanner = replace(Scanner.of_hardware(hardware, registry=registry), margins_required=True)
    with staged(folder, force=force, replaces=paths) as scratch:
        for slew_share in 0.9 * 0.75 ** np.arange(12):
            setup = _setup(hardware, slew_share)
            writer = PulseqWriter(hardware, 6, ExportOptions.of(setup.protocol).version_for(hardware))
            writer.add(blocks := list(_blocks(setup, offset_mm / 1e3, setup.steps(tr_ms), averages)))
            definitions = {"Name": NAME, "FOV": [0.25] * 3, SIGNS: list(hardware.axis_signs)}
            segments = {"MaxAdcSegmentLength": setup.adc.segment_samples} if setup.adc.segments > 1 else {}
            writer.write(scratch / SEQUENCE, definitions | segments)
            file = PulseqFile(scratch / SEQUENCE)
            verdict = Verdict((*map(_without_advice, check_file(file, scanner, checks).findings), *skipped))
            # A warning on stimulation says that it is beyond the scanner's normal mode.
            stimulating = {*verdict.named("failed"), *verdict.named("warning")} & set(_STIMULATION)
            if not stimulating and not any("band" in name for name in verdict.named("failed")):
                break
        verdict.require("No sequence was written: it")
        (scratch / CHECK).write_text(json.dumps(verdict.as_dict(), indent=2) + "\n")
    return GirfSequence(paths, verdict, sum(block.window is not None for block in blocks), file.duration_s)


def _without_advice(finding: Finding) -> Finding:
    """This sequence has no protocol whose keys could help."""
    reason = "the triangles excite the resonances on purpose, once in each TR"
    return replace(finding, note=finding.note.replace("limits.avoid_resonances designs it out", reason))


def _setup(hardware: Hardware, slew_share: float) -> Setup:
    """The protocol serves only to lay out the ADC, and to hold the profile."""
    protocol = Protocol(
        hardware=hardware,
        geometry={"fov_mm": [250, 250], "matrix": [4, 4]},
        readout={"shots": 1, "duration_ms": READOUT_MS, "dwell_us": DWELL_US},
        sequence={},
    )
    gradient = HEADROOM * hardware.gamma_hz_per_t * protocol.max_gradient_t_per_m * min(1, 2 * slew_share)
    of_triangles = TrapezoidDesigner(
        gradient, slew_share * hardware.gamma_hz_per_t * hardware.slew_t_per_m_per_s, hardware.raster_s
    )
    # The triangles should be all that rings.
    of_others = TrapezoidDesigner(
        min(gradient, _OTHER_HZ_PER_M), of_triangles.slew / 3, hardware.raster_s, hardware.forbidden_bands, 2.0
    )
    slices = Slices(THICKNESS_M, 0.0, np.zeros(1))
    return Setup(protocol, KSpaceBounds(np.zeros(2), 0.0), slices, Adc.of(protocol), of_others, of_triangles)


def _blocks(setup: Setup, offset_m: float, tr_steps: int, averages: int) -> Iterator[Block]:
    """pulse | rephaser | triangle under the ADC | spoiler | wait"""
    upright, selection = setup.sinc_block(FLIP_DEG, 4, usual_ms=3)
    assert upright.pulse is not None
    assert isinstance(upright.gradient, Trapezoid)
    area_per_m, dead = upright.gradient.area_per_m[2], setup.steps(setup.hardware.adc_dead_time_us / 1e3)
    cases = list(product(range(averages), np.eye(3), RAMPS_US, (1, -1), (1, -1)))
    # Where the interpreter plays segments, each TR is one.
    segmented = setup.hardware.segment_gap_us is not None
    yield Block(LABEL_STEPS, labels={"LIN": 0}, starts_segment=segmented)
    for count, (average, axis, ramp_us, side, polarity) in enumerate(cases[:DUMMY_SCANS] + cases):
        phase_rad = spoiling_phase_rad(RF_SPOILING_DEG, count)
        pulse = replace(upright.pulse, frequency_hz=selection * side * offset_m, phase_rad=phase_rad)
        rise, limits = setup.steps(ramp_us / 1e3), setup.early_shaper
        ramp_s = rise * setup.raster_s
        peak = min(limits.slew * ramp_s, limits.gradient, _ACROSS_SLICE / THICKNESS_M / ramp_s)
        peak = min(peak, _PER_DWELL / (offset_m * setup.adc.dwell_s))
        # Every other average starts with the other polarity, so that a drift of the frequency cancels.
        triangle = Trapezoid(Lobe(rise), axis * polarity * (-1) ** average * peak * ramp_s, dead + setup.steps(LEAD_MS))
        readout = Block(setup.protocol.steps + 2 * dead, gradient=triangle)
        if count >= DUMMY_SCANS:
            readout = replace(
                readout, window=AdcWindow(setup.adc, dead, phase_rad), labels={"LIN": count - DUMMY_SCANS}
            )
        selecting = replace(upright.gradient, area_per_m=axis * area_per_m)
        blocks = [
            replace(upright, pulse=pulse, gradient=selecting, starts_segment=segmented),
            setup.lobe_block(-axis * area_per_m / 2),
            readout,
            setup.lobe_block(axis * 6 / THICKNESS_M),
        ]
        if (wait := tr_steps - round(setup.gap_steps) - sum(block.steps for block in blocks)) < 1:
            raise InputError(
                f"{argument('tr_ms')} should be over {setup.milliseconds(tr_steps - wait):g} for {setup.hardware.name}."
            )
        yield from (*blocks, Block(wait))


@dataclass(frozen=True, eq=False)
class Triangle:
    """One readout, along one of the sequence's axes."""

    axis: int
    #: Of its slice.
    position_m: float
    #: The triangle's area up to each sample.
    k_per_m: FloatArray
    #: Of each sample, from the pulse's centre.
    times_s: FloatArray


def girf_file(path: Path) -> PulseqFile | None:
    """Return the sequence that `girf sequence` wrote to a folder or file, or None if it is another."""
    if (path / MRD).exists() or not (path := path / SEQUENCE if path.is_dir() else path).is_file():
        return None
    file = PulseqFile(path)
    return file if file.definitions.get("Name") == [NAME] and SIGNS in file.definitions else None


def axis_signs(file: PulseqFile) -> list[int]:
    if len(words := file.definitions[SIGNS]) != 3 or not set(words) <= {"1", "-1"}:
        raise InputError(f"is damaged: {SIGNS} should be three times 1 or -1.", source=file.path)
    return [int(word) for word in words]


def triangles(file: PulseqFile) -> list[Triangle]:
    signs, found = axis_signs(file), []
    excited: PlayedBlock | None = None
    for block in file.blocks():
        excited = excited if block.pulse is None else block
        if block.adc is not None and excited is not None and (pulse := excited.pulse) is not None:
            selection = excited.gradient_at(np.array([pulse.centre]))[0] * signs
            axis, times = int(abs(selection).argmax()), block.adc.times
            times_s = (block.start + times - excited.start - pulse.centre) * NS
            k_per_m = block.area(times)[:, axis] * signs[axis]
            found.append(Triangle(axis, pulse.frequency_hz / selection[axis], k_per_m, times_s))
    return found
