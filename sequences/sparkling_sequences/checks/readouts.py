"""Checking a trajectory's readouts, without a sequence around them."""

import math
from dataclasses import replace

import numpy as np

from sparkling_core import Finding, Hardware, Place, Registry, Trajectory, Verdict, check_trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_sequences.blocks.events import in_3d
from sparkling_sequences.checks.interface import Scanner
from sparkling_sequences.checks.pns import PnsInspection
from sparkling_sequences.checks.resonances import BandInspection
from sparkling_sequences.checks.stream import PIECE_SAMPLES, Piece


@naming_wrong_types
def check_readouts(
    trajectory: Trajectory,
    hardware: Hardware | None = None,
    *,
    per_axis: bool = False,
    registry: Registry | None = None,
) -> Verdict:
    """Check a trajectory's shots for gradient, slew, PNS and resonances, each alone and from rest.

    The ramps and lobes of a sequence add to these, so export it and check the file too.

    Args:
        trajectory: The shots.
        hardware: The profile to hold them to. Default: the profile and limits of their own protocol.
        per_axis: Limit each axis and not the vector norm, for a FOV that will not be rotated.
        registry: Where the profile's PNS models are found. Default: among the installed plugins.

    Returns:
        The findings of `check_trajectory`, and those on stimulation, forbidden bands and the raster.
    """
    own, limits = trajectory.protocol.hardware, check_trajectory(trajectory, hardware, per_axis=per_axis)
    scanner = Scanner.of_protocol(trajectory.protocol) if hardware is None else Scanner.of_hardware(hardware)
    hardware = scanner.hardware
    on_own_raster = hardware.model_copy(update={"gradient_raster_us": own.gradient_raster_us})
    scanner = replace(scanner, hardware=on_own_raster, registry=registry)
    pns, bands = PnsInspection(scanner), BandInspection(scanner)
    if rest := math.ceil(max(pns.memory_s, bands.memory_s) / own.raster_s):
        period = trajectory.protocol.steps + rest
        for first in range(0, len(trajectory.k), batch := PIECE_SAMPLES // period + 1):
            gradient = in_3d(np.diff(trajectory.k[first : first + batch], axis=1)) * own.axis_signs
            gradient /= own.gamma_hz_per_t * own.raster_s
            slew = np.diff(gradient, axis=1, prepend=gradient[:, :1]) / own.raster_s

            def where(index: int, first: int = first) -> Place:
                shot, step = divmod(max(index, 0), period)
                return Place(shot=first + shot, time_ms=step * own.gradient_raster_us / 1e3)

            if not bands.clearance.settled:
                bands.clearance.see_shots(gradient, lambda shot, where=where: where(shot * period))  # type: ignore[misc]
            gradient, slew = (np.pad(a, ((0, 0), (0, rest), (0, 0))).reshape(-1, 3) for a in (gradient, slew))
            pns.see_gradients(Piece(gradient, slew, where))
            bands.see_gradients(Piece(gradient, slew, where))
    scope = Finding("sequence", "not checked", note="these are the readouts alone; export, and check the .seq too")
    raster = Finding.measured("rasters", int(own.gradient_raster_us != hardware.gradient_raster_us), 0, "faults")
    if raster.value:
        raster = replace(raster, note=f"designed for a gradient raster of {own.gradient_raster_us} µs")
    return Verdict((*limits.findings, *pns.findings(), *bands.findings(), raster, scope))
