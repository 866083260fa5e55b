"""Taking in someone else's trajectory."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sparkling_core import (
    FloatArray,
    Importer,
    InputError,
    Protocol,
    Registry,
    StoredShots,
    Trajectory,
    Verdict,
    check_trajectory,
)
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.staging import require_writable
from sparkling_core.errors import log, warn
from sparkling_core.protocol import MIN_STEPS
from sparkling_core.toolkit import argument, error_context, magnitude
from sparkling_imaging.kspace.units import per_m, reach, unit_advice
from sparkling_tools.curves.projection import MAX_REACH, MIN_REACH, nearest_playable, readout_keys
from sparkling_tools.importing.layout import as_shots, coordinates, on_raster

#: A projection that moves the points further, as RMS in k-space pixels, gets a warning.
LARGE_MOVE_PIXELS = 1.0


@dataclass(frozen=True)
class Imported:
    """What `import_trajectory` made."""

    #: On the gradient raster, with the protocol as the file has changed it.
    trajectory: Trajectory
    #: Against the protocol's limits. A trajectory that breaks them is saved, but cannot be exported.
    verdict: Verdict = field(repr=False)
    #: The farthest that the projection moved a point, in k-space pixels (1/FOV).
    moved_max_pixels: float = 0.0
    #: The RMS over all points.
    moved_rms_pixels: float = 0.0


@naming_wrong_types
def import_trajectory(
    path: str | Path,
    protocol: Protocol,
    output: str | Path | None = None,
    *,
    unit: str | None = None,
    shots: int | None = None,
    variable: str | None = None,
    points: Literal["raster", "adc"] | None = None,
    project: bool = False,
    force: bool = False,
    registry: Registry | None = None,
    format: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> Imported:
    """Read someone else's trajectory. What the file says replaces the protocol's: shots, duration, echo, geometry.

    Args:
        path: A `.npy`, `.npz`, `.mat`, `.cfl`, NeuroSpin `.bin` or CSV file, or one of an importer plugin.
        protocol: Supplies all that the file does not say.
        output: Where to save the result, as `.npz`, if anywhere.
        unit: Of k in the file: "normalised" (±0.5), "cycles-per-fov", "per-m", "per-cm", "rad-per-m", "radians" (±π) or
            "kmax" (±1). Default: as the file states it.
        shots: How many shots the file holds, if it is one list of points.
        variable: The array's name, if the file holds several.
        points: Whether k is given on the gradient raster or at the ADC's samples. Default: by the format.
        project: Move it to the nearest trajectory that can be played.
        force: Replace `output`.
        registry: The plugins. Default: the installed ones.
        format: The importer's name. Default: by the file's suffix.
        options: The importer's own keys.

    Returns:
        The `trajectory`, its `verdict` against the protocol's limits, and how far `project` moved it. One that breaks
        the limits is saved, but cannot be exported.

    Raises:
        InputError: The file cannot be read, or its unit or layout is not clear.
        LimitError: It breaks a limit even after `project`.
    """
    path, registry, protocol = Path(path), registry or Registry(), protocol.oversampled()
    require_writable([Path(output)] if output else [], [path], force=force)
    with error_context(path):
        if points not in (None, "raster", "adc"):
            raise InputError(f"points = {points!r} should be raster or adc.")
        kind = _importer(path, format, registry)
        if missing := kind.missing():
            raise InputError(f"the importer {kind.name!r} {missing}")
        if not path.is_file():
            raise InputError("no such file.")
        if variable and "variable" not in kind.known_keys():
            raise InputError(
                f"holds no named arrays, as the importer {kind.name!r} reads it.",
                remedy=f"Leave out {argument('variable')}.",
            )
        named = {"variable": variable} if variable else {}
        stored = kind.parse({**named, **(options or {})}, table=kind.name).read(path, protocol)
        if stored.definite and (unit or shots or variable or points):
            raise InputError(
                "states its own layout.",
                remedy=f"Leave out {argument('unit')}, {argument('shots')}, {argument('variable')} and "
                f"{argument('points')}.",
            )
        protocol = _adopt(protocol, stored.settings)
        k = _in_unit(stored, protocol, path, unit, shots)
        if (points or stored.points) == "adc":
            k = on_raster(k, protocol)
        if k.shape[1] <= MIN_STEPS:
            raise InputError(
                f"has {len(k)} shots of only {k.shape[1]} points.", remedy=f"Check its axes, and {argument('shots')}."
            )
        protocol = _adopt(protocol, readout_keys(k, protocol))
        trajectory = Trajectory(k, protocol)
        imported = _projected(trajectory, registry) if project else Imported(trajectory, check_trajectory(trajectory))
    if output:
        imported.trajectory.save(output, force=force)
    return imported


def _importer(path: Path, name: str | None, registry: Registry) -> type[Importer]:
    if name is not None:
        return registry.find(Importer, name)
    offered = {entry.name: entry.item.suffixes for entry in registry.entries("importer")}
    fitting = [name for name, suffixes in offered.items() if path.name.lower().endswith(tuple(suffixes))]
    if len(fitting) > 1:
        raise InputError(f"can be read as {' or '.join(fitting)}.", remedy=f"Choose one with {argument('format')}.")
    if not fitting:
        known = ", ".join(suffix for suffixes in offered.values() for suffix in suffixes)
        raise InputError(f"is of an unknown kind. These can be read: {known}. Or give {argument('format')}.")
    return registry.find(Importer, fitting[0])


def _in_unit(stored: StoredShots, protocol: Protocol, path: Path, unit: str | None, shots: int | None) -> FloatArray:
    """Return `(shots, points, dims)` in 1/m."""
    geometry = protocol.geometry
    k = as_shots(
        coordinates(np.asarray(stored.k), geometry.dims),
        protocol,
        len(stored.k) if stored.definite and stored.k.ndim == 3 else shots,
    )
    peaks, grid = abs(k).max((0, 1)), (geometry.matrix, geometry.fov_m)
    if (unit := unit or stored.unit) is None:
        raise InputError(f"does not state the unit of k: give {argument('unit')}.", remedy=unit_advice(peaks, *grid))
    extent = reach(peaks, unit, *grid)
    about = (
        f"as {unit}, k reaches {extent:.3g} × the protocol's kmax. Check {argument('unit')}, and the protocol's "
        "geometry."
    )
    if not (stored.definite or MIN_REACH <= extent <= MAX_REACH):
        raise InputError(f"{about} {unit_advice(peaks, *grid)}")
    if extent < 0.8 and not stored.definite:
        warn(f"{path}: {about}")
    return k * per_m(unit, *grid)


def _adopt(protocol: Protocol, stated: Mapping[str, Any]) -> Protocol:
    changes = {key: value for key, value in stated.items() if attrgetter(key)(protocol) != value}
    adopted = protocol.replace(changes)
    if changes:
        listed = ", ".join(f"{key} = {list(v) if isinstance(v, tuple) else v}" for key, v in changes.items())
        log.info("From the file, in place of the protocol's: %s", listed)
    return adopted


def _projected(trajectory: Trajectory, registry: Registry) -> Imported:
    projected, verdict = nearest_playable(trajectory, registry)
    moved = magnitude((projected.k - trajectory.k) * trajectory.protocol.geometry.fov_m)
    if (moved_rms := math.sqrt(np.mean(moved**2))) > LARGE_MOVE_PIXELS:
        warn(
            f"The projection moved the points by {moved_rms:.3g} pixels RMS, so this is another trajectory now. Check "
            f"{argument('unit')}, {argument('shots')} and {argument('points')}, and the protocol's geometry, dwell "
            "time and limits."
        )
    return Imported(projected, verdict, float(moved.max()), moved_rms)
