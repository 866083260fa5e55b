"""Curves that a user gives, and the protocol that suits them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparkling_core import FloatArray, InputError, Protocol
from sparkling_core.errors import warn
from sparkling_core.toolkit import magnitude
from sparkling_imaging.kspace.units import per_m, reach, unit_advice

#: Outside these shares of kmax, the unit or the matrix is more likely wrong than the trajectory.
MIN_REACH, MAX_REACH = 0.2, 1.5


def in_per_m(name: str, curves: ArrayLike, protocol: Protocol, unit: str, most_reach: float) -> FloatArray:
    """Return the argument `name` as `(shots, points, dims)` in 1/m, unless it goes beyond `most_reach` × kmax."""
    geometry = protocol.geometry
    expected = f"(points, {geometry.dims}) or (shots, points, {geometry.dims})"
    try:
        k = np.asarray(curves)
    except ValueError:
        raise InputError(f"`{name}` has shots of different lengths. It should be one array, {expected}.") from None
    if k.ndim not in (2, 3) or k.shape[-1] != geometry.dims or k.shape[-2] < 2 or not k.size:
        raise InputError(f"`{name}` has the shape {k.shape}. This protocol needs {expected}, with 2 points or more.")
    if k.dtype.kind not in "fiu" or not np.isfinite(k).all():
        raise InputError(f"`{name}` has values that are not finite real numbers.")
    k = k.reshape(-1, *k.shape[-2:]).astype(np.float64)
    peaks, matrix = abs(k).max((0, 1)), (geometry.matrix, geometry.fov_m)
    extent = reach(peaks, unit, *matrix)
    about = (
        f"As {unit}, `{name}` reaches {extent:.4g} × the protocol's kmax. Check its unit, and the protocol's "
        f"geometry. {unit_advice(peaks, *matrix)}"
    )
    if extent > most_reach:
        raise InputError(about)
    if extent < MIN_REACH:
        warn(about)
    return np.asarray(k * per_m(unit, *matrix))


def with_pns_limit(protocol: Protocol) -> Protocol:
    """Return the protocol with the limit on PNS that a design would take from its profile."""
    if protocol.limits.pns_percent or not protocol.hardware.stimulation_models:
        return protocol
    return protocol.replace({"limits.pns_percent": protocol.hardware.pns_percent})


def readout_keys(k: FloatArray, protocol: Protocol) -> dict[str, Any]:
    """Return the keys that shots on the raster fix. The echo stays, unless they are clearly nearer k = 0 elsewhere."""
    if len(k) % (frames := protocol.readout.frames):
        raise InputError(f"its {len(k)} shots do not make readout.frames = {frames} equal frames.")
    steps = k.shape[1] - 1
    readout = {
        "readout.shots": len(k) // frames,
        "readout.duration_ms": steps * protocol.hardware.gradient_raster_us / 1e3,
    }
    distance = magnitude(k * protocol.geometry.fov_m).mean(0)
    if distance[round(protocol.readout.echo_fraction * steps)] > distance.min() + 0.5:
        readout["readout.echo_fraction"] = round(int(distance.argmin()) / steps, 7)
    return readout
