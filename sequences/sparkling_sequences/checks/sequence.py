"""Checking any Pulseq file, or a trajectory's readouts, against a scanner's profile."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparkling_core import Finding, Hardware, Place, Trajectory, Verdict, check_trajectory
from sparkling_core.constraints import magnitude
from sparkling_sequences.checks.events import EventChecks
from sparkling_sequences.checks.gradients import GradientChecks, GradientLimits
from sparkling_sequences.checks.nerves import NerveCheck
from sparkling_sequences.checks.resonances import ResonanceCheck
from sparkling_sequences.checks.stream import PIECE_SAMPLES, Piece, Stream
from sparkling_sequences.gre.timing import in_3d
from sparkling_sequences.pulseq.events import Block
from sparkling_sequences.pulseq.file import PulseqFile


def check_sequence(path: str | Path, hardware: Hardware, *, per_axis: bool = False) -> Verdict:
    """Check a Pulseq 1.4 or 1.5 file. Gradients count in vector norm, unless the FOV will not be rotated."""
    return check_file(PulseqFile(path), hardware, GradientLimits.of_hardware(hardware, per_axis=per_axis))


def check_file(
    file: PulseqFile, hardware: Hardware, limits: GradientLimits, also: Iterable[Callable[[Block], None]] = ()
) -> Verdict:
    """Check a file in one pass over its blocks, which `also` get to see too."""
    events, gradients = EventChecks(file, hardware), GradientChecks(hardware, limits)
    nerves = NerveCheck(hardware, limits.pns_percent)
    resonances = ResonanceCheck(hardware, avoided=limits.resonances_avoided)
    energy = np.zeros(3)

    def consume(piece: Piece) -> None:
        gradients.slew.see_all(magnitude(piece.slew, per_axis=limits.per_axis), piece.where)
        energy[:] += np.einsum("ti,ti->i", piece.gradient, piece.gradient)
        nerves.see(piece)
        resonances.see(piece)

    stream = Stream(hardware, max(nerves.memory_s, resonances.memory_s), consume)
    watchers = [events.see, gradients.see, stream.see, *also]
    for block in file.blocks():
        for watch in watchers:
            watch(block)
    stream.close()

    mean_square = (energy.max() if limits.per_axis else energy.sum()) * hardware.raster_s / (file.duration_s or 1)
    return Verdict(
        (
            *gradients.findings(),
            Finding.measured("RMS gradient", 1e3 * math.sqrt(mean_square), hardware.rms_gradient_mt_per_m, "mT/m"),
            *nerves.findings(),
            *resonances.findings(),
            *events.findings(),
            *_file_findings(file, hardware),
        )
    )


def check_readouts(trajectory: Trajectory, hardware: Hardware | None = None, *, per_axis: bool = False) -> Verdict:
    """Check each shot alone, from rest, against a profile or else against its protocol's limits."""
    own, asked = trajectory.protocol.hardware, trajectory.protocol.limits
    limits = check_trajectory(trajectory, hardware, per_axis=per_axis)
    percent, hardware = (asked.pns_percent or 100, own) if hardware is None else (100, hardware)
    model = hardware.model_copy(update={"gradient_raster_us": own.gradient_raster_us})
    avoided = asked.avoid_resonances and hardware.forbidden_bands == own.forbidden_bands
    nerves, resonances = NerveCheck(model, percent), ResonanceCheck(model, avoided=avoided)
    if rest := math.ceil(max(nerves.memory_s, resonances.memory_s) / own.raster_s):
        period = trajectory.protocol.steps + rest
        for first in range(0, len(trajectory.k), batch := PIECE_SAMPLES // period + 1):
            gradient = in_3d(np.diff(trajectory.k[first : first + batch], axis=1)) * own.axis_signs
            gradient /= own.gamma_hz_per_t * own.raster_s
            slew = np.diff(gradient, axis=1, prepend=gradient[:, :1]) / own.raster_s

            def where(index: int, first: int = first) -> Place:
                shot, step = divmod(max(index, 0), period)
                return Place(shot=first + shot, time_ms=step * own.gradient_raster_us / 1e3)

            gradient, slew = (np.pad(a, ((0, 0), (0, rest), (0, 0))).reshape(-1, 3) for a in (gradient, slew))
            nerves.see(Piece(gradient, slew, where))
            resonances.see(Piece(gradient, slew, where))
    scope = Finding("sequence", "not checked", note="these are the readouts alone; export, and check the .seq too")
    raster = Finding.measured("rasters", int(own.gradient_raster_us != hardware.gradient_raster_us), 0, "faults")
    if raster.value:
        raster = replace(raster, note=f"designed for a gradient raster of {own.gradient_raster_us} µs")
    return Verdict((*limits.findings, *nerves.findings(), *resonances.findings(), raster, scope))


def _file_findings(file: PulseqFile, hardware: Hardware) -> list[Finding]:
    if file.signature is None:
        signature = Finding("signature", "not checked", note="the file is not signed")
    elif file.signature == file.digest:
        signature = Finding("signature", "passed")
    else:
        signature = Finding("signature", "failed", note="the file, or its line ends, changed after it was signed")
    findings = [signature, Finding.measured("file size", file.size_bytes / 1e6, hardware.file_size_mb, "MB")]
    if unknown := file.extensions.unknown:
        findings.append(Finding("extensions", "not checked", note=f"the effect of {', '.join(unknown)} is ignored"))
    return findings
