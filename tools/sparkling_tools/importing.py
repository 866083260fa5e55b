"""Taking in someone else's trajectory."""

import logging
import math
import re
import warnings
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sparkling_core import (
    FloatArray,
    InputError,
    Job,
    Protocol,
    Registry,
    SparklingWarning,
    Trajectory,
    Verdict,
    check_trajectory,
)
from sparkling_core.constraints import magnitude
from sparkling_core.errors import blaming
from sparkling_core.memory import require_memory
from sparkling_core.protocol import MIN_STEPS
from sparkling_plugins.array_files import TABLE_SUFFIXES, read_array
from sparkling_plugins.exporters.neurospin_file import RASTER_US, GradientFile
from sparkling_plugins.table_files import TextTable
from sparkling_tools.outputs import require_writable
from sparkling_tools.units import per_m, reach, unit_advice

#: Outside this share of kmax, the unit or the matrix is more likely wrong than the trajectory.
MIN_REACH, MAX_REACH = 0.2, 1.5
_AXIS = re.compile(r"(?:k[_ ]?)?([xyz])(?:[_ ].*)?")
#: A slight penalty on Δ²k. It settles the points that ADC samples leave open.
BENDING = 1e-6


@dataclass(frozen=True)
class Imported:
    """What `import_trajectory` made."""

    trajectory: Trajectory
    #: Against the protocol's limits. A trajectory that breaks them is saved, but cannot be exported.
    verdict: Verdict
    #: How far the projection moved the points, in k-space pixels (1/FOV): the most, and the RMS.
    moved_max_pixels: float = 0.0
    moved_rms_pixels: float = 0.0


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
) -> Imported:
    """Read a `.npy`, `.npz`, `.mat`, `.cfl`, NeuroSpin `.bin` or CSV file, and save it as any `output`.

    What the file says replaces the protocol's: shots, duration and echo, and for a `.bin` the geometry too.
    `points` says whether k is given on the gradient raster or at the ADC's samples, as in a `.cfl`.
    `project` moves it to the nearest trajectory that can be played.
    """
    path = Path(path)
    require_writable([Path(output)] if output else [], [path], force=force)
    with blaming(path):
        if path.suffix.lower() == ".bin":
            if unit or shots or variable or points:
                raise InputError("states its own layout. Leave out --unit, --shots, --variable and --points.")
            k, protocol = _gradient_file(GradientFile.read(path), protocol)
        else:
            k = _array_file(path, protocol, unit, shots, variable, points)
        protocol = _adopt(protocol, _readout(k, protocol))
        trajectory = Trajectory(k, protocol)
    imported = (
        _projected(trajectory, registry or Registry())
        if project
        else Imported(trajectory, check_trajectory(trajectory))
    )
    if output:
        imported.trajectory.save(output, force=force)
    return imported


def _gradient_file(file: GradientFile, protocol: Protocol) -> tuple[FloatArray, Protocol]:
    if len(file.matrix) != protocol.geometry.dims:
        raise InputError(
            f"is {len(file.matrix)}D, and the protocol is {protocol.geometry.dims}D. Choose another protocol."
        )
    if protocol.hardware.gradient_raster_us != RASTER_US:
        raise InputError(f"is for a gradient raster of {RASTER_US} µs, which {protocol.hardware.name} does not have.")
    stated: dict[str, Any] = {
        "geometry.fov_mm": tuple(round(side * 1e3, 3) for side in file.fov_m),
        "geometry.matrix": file.matrix,
        "readout.dwell_us": RASTER_US / file.oversampling if file.oversampling > 0 else protocol.readout.dwell_us,
        "readout.echo_fraction": round(file.echo_fraction, 6),
    }
    ticks = stated["readout.dwell_us"] / protocol.hardware.dwell_raster_us
    if abs(ticks - round(ticks)) > 1e-6:
        del stated["readout.dwell_us"]
    return file.k, _adopt(protocol, stated)


def _array_file(
    path: Path,
    protocol: Protocol,
    unit: str | None,
    shots: int | None,
    variable: str | None,
    points: str | None,
) -> FloatArray:
    geometry = protocol.geometry
    if points not in (None, "raster", "adc"):
        raise InputError(f"points = {points!r} should be raster or adc.")
    if path.suffix.lower() == ".cfl":
        unit, points = unit or "cycles-per-fov", points or "adc"
    elif path.suffix.lower() == ".npz" and variable is None and _is_ours(path):
        variable, unit = "k", unit or "per-m"
    array = _table(path) if path.suffix.lower() in TABLE_SUFFIXES else read_array(path, variable)
    if path.suffix.lower() == ".cfl" and len(array) == 3:
        # BART has the axes first and the samples second. All its further dimensions count shots.
        array = array.real.T.reshape(-1, (*array.shape, 1)[1], 3)
    k = _shots(_coordinates(array, geometry.dims), protocol, shots)
    peaks, matrix = abs(k).max((0, 1)), (geometry.matrix, geometry.fov_m)
    if unit is None:
        raise InputError(f"does not state the unit of k: give --unit. {unit_advice(peaks, *matrix)}")
    extent = reach(peaks, unit, *matrix)
    about = f"as {unit}, k reaches {extent:.3g} × the protocol's kmax. Check --unit, and the protocol's geometry."
    if not MIN_REACH <= extent <= MAX_REACH:
        raise InputError(f"{about} {unit_advice(peaks, *matrix)}")
    if extent < 0.8:
        warnings.warn(f"{path}: {about}", SparklingWarning, stacklevel=3)
    k = k * per_m(unit, *matrix)
    return _on_raster(k, protocol) if points == "adc" else k


def _table(path: Path) -> FloatArray:
    """Columns that are named kx, ky, kz and shot are found in any order, and any others are left alone."""
    table = TextTable.read(path)
    if not table.rows:
        raise InputError("holds no numbers.")
    named = {match[1]: column for column, name in enumerate(table.names) if (match := _AXIS.fullmatch(name))}
    if not {"x", "y"} <= named.keys():
        return table.numbers()
    k = table.numbers([named[axis] for axis in "xyz" if axis in named])
    if "shot" not in table.names:
        return k
    shot = table.numbers([table.names.index("shot")])[:, 0]
    counts = np.unique(shot, return_counts=True)[1]
    if np.ptp(counts):
        raise InputError(f"has shots of {counts.min()} to {counts.max()} points. All need the same number.")
    return k[np.argsort(shot, kind="stable")].reshape(len(counts), -1, k.shape[1])


def _is_ours(path: Path) -> bool:
    try:
        Trajectory.load(path)
    except InputError:
        return False
    return True


def _coordinates(array: NDArray[Any], dims: int) -> FloatArray:
    """Return `(points, dims)` or `(shots, points, dims)`. An array with its axes first is read in reverse."""
    given = array.shape
    array = array if array.ndim == 3 and not np.iscomplexobj(array) else np.squeeze(array)
    if not np.isfinite(array).all() or abs(array).max() > 1e12:
        raise InputError("has values that are not finite, or are too large for k in any unit.")
    if np.iscomplexobj(array) and array.imag.any():
        array = np.stack([array.real, array.imag], -1)
    if array.ndim in (2, 3):
        for k in (array.real, array.real.T):
            if k.shape[-1] == dims:
                return k.astype(float)
            if (k.shape[-1], dims) == (3, 2) and not k[..., 2].any():
                return k[..., :2].astype(float)
    raise InputError(
        f"has the shape {given}, and the protocol is {dims}D. It should be (shots, points, {dims}) or "
        f"(points, {dims}), or either in reverse."
    )


def _shots(k: FloatArray, protocol: Protocol, shots: int | None) -> FloatArray:
    if k.ndim == 3:
        if shots in (None, len(k)):
            return k
        if shots == k.shape[1]:
            return k.swapaxes(0, 1)
        if len(k) > 1:
            raise InputError(f"has {len(k)} shots of {k.shape[1]} points, and not --shots {shots}.")
        k = k[0]
    if shots is None and len(k) != protocol.readout.shots * (protocol.steps + 1):
        raise InputError(
            f"is one list of {len(k)} points, and not the protocol's {protocol.readout.shots} shots of "
            f"{protocol.steps + 1}. Say with --shots how many follow each other in it."
        )
    shots = protocol.readout.shots if shots is None else shots
    if shots < 1 or len(k) % shots:
        raise InputError(f"has {len(k)} points, which do not make {shots} equal shots. Check --shots.")
    return k.reshape(shots, -1, k.shape[-1])


def _on_raster(k: FloatArray, protocol: Protocol) -> FloatArray:
    """Return the shots whose ADC samples, each in the middle of its dwell time, are nearest to `k`."""
    from scipy import sparse
    from scipy.interpolate import BSpline
    from scipy.sparse.linalg import splu

    dwell_steps = protocol.dwell_s / protocol.hardware.raster_s
    steps = round(k.shape[1] * dwell_steps)
    if min(k.shape[1], steps) < 3:
        raise InputError(f"has shots of only {k.shape[1]} points. Check its axes, and --shots.")
    require_memory(32 * len(k) * steps * k.shape[2], "putting it on the gradient raster")
    times = ((np.arange(k.shape[1]) + 0.5) * dwell_steps).clip(max=steps)
    sample = BSpline.design_matrix(times, np.pad(np.arange(steps + 1.0), 1, "edge"), 1)
    bend = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(steps - 1, steps + 1))
    solve = splu(sparse.csc_array(sample.T @ sample + BENDING * bend.T @ bend)).solve
    edges = solve(sample.T @ k.swapaxes(0, 1).reshape(len(times), -1))
    return np.asarray(edges.reshape(steps + 1, len(k), -1).swapaxes(0, 1))


def _readout(k: FloatArray, protocol: Protocol) -> dict[str, Any]:
    """The echo stays where the protocol has it, unless the shots are clearly nearer to k = 0 elsewhere."""
    steps = k.shape[1] - 1
    if steps < MIN_STEPS:
        raise InputError(f"has {len(k)} shots of only {steps + 1} points. Check its axes, and --shots.")
    readout = {
        "readout.shots": len(k),
        "readout.duration_ms": steps * protocol.hardware.gradient_raster_us / 1e3,
    }
    distance = magnitude(k * protocol.geometry.fov_m).mean(0)
    if distance[round(protocol.readout.echo_fraction * steps)] > distance.min() + 0.5:
        readout["readout.echo_fraction"] = round(int(distance.argmin()) / steps, 7)
    return readout


def _adopt(protocol: Protocol, stated: dict[str, Any]) -> Protocol:
    changes = {key: value for key, value in stated.items() if attrgetter(key)(protocol) != value}
    adopted = protocol.replace(changes)
    if changes:
        listed = ", ".join(f"{key} = {list(v) if isinstance(v, tuple) else v}" for key, v in changes.items())
        logging.getLogger("sparkling").info("From the file, in place of the protocol's: %s", listed)
    return adopted


def _projected(trajectory: Trajectory, registry: Registry) -> Imported:
    job, geometry = Job(trajectory.protocol, registry), trajectory.protocol.geometry
    require_memory(80 * trajectory.k.size, "projecting it")
    k, sampling = trajectory.k.clip(-geometry.kmax, geometry.kmax), job.sampling()
    # A stack is projected within its planes, which so stay exactly flat.
    if geometry.dims == 3 and not np.ptp(k[..., 2], axis=1).any():
        sampling = job.sampling(dims=2)
    k[..., : sampling.dims] = job.project(sampling, k[..., : sampling.dims])
    moved = magnitude((k - trajectory.k) * geometry.fov_m)
    verdict = check_trajectory(projected := replace(trajectory, k=k))
    verdict.require("Nothing was written: the projected trajectory")
    return Imported(projected, verdict, float(moved.max()), math.sqrt(np.mean(moved**2)))
