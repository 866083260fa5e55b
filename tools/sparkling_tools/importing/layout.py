"""From an array as other people store it to shots on the gradient raster."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError, Protocol
from sparkling_core.errors import log, warn
from sparkling_core.protocol import MIN_STEPS
from sparkling_core.toolkit import argument, magnitude, require_memory

#: A slight penalty on Δ²k. It settles the points that ADC samples leave open.
BENDING = 1e-6


def coordinates(array: NDArray[Any], dims: int) -> FloatArray:
    """Return `(points, dims)` or, in either order, `(shots, points, dims)`. Leading axes are read in reverse."""
    given = array.shape
    array = array if array.ndim == 3 and not np.iscomplexobj(array) else np.squeeze(array)
    if not np.isfinite(array).all() or abs(array).max() > 1e12:
        raise InputError("has values that are not finite, or are too large for k in any unit.")
    if np.iscomplexobj(array) and array.imag.any():
        array = np.stack([array.real, array.imag], -1)
    if array.ndim in (2, 3):
        for k in (array.real, array.real.T, array.real.swapaxes(-1, -2)):
            if k.shape[-1] == dims:
                return k.astype(float)
            if (k.shape[-1], dims) == (3, 2) and not k[..., 2].any():
                return k[..., :2].astype(float)
    raise InputError(
        f"has the shape {given}, and the protocol is {dims}D. It should be (shots, points, {dims}) or "
        f"(points, {dims}), with the axes in any order."
    )


def as_shots(k: FloatArray, protocol: Protocol, shots: int | None) -> FloatArray:
    """Return `(shots, points, dims)`. `shots` is how many the user says there are."""
    if k.ndim == 3:
        if shots is None:
            return k.swapaxes(0, 1) if _points_come_first(k, protocol) else k
        if shots == len(k):
            return k
        if shots == k.shape[1]:
            return k.swapaxes(0, 1)
        if len(k) > 1:
            raise InputError(f"has {len(k)} shots of {k.shape[1]} points, and not {argument('shots', shots)}.")
        k = k[0]
    planned = protocol.readout.frames * protocol.readout.shots
    if shots is None and len(k) != planned * (protocol.steps + 1):
        raise InputError(
            f"is one list of {len(k)} points, and not the protocol's {planned} shots of {protocol.steps + 1}.",
            remedy=f"Say with {argument('shots')} how many follow each other in it.",
        )
    shots = planned if shots is None else shots
    if shots < 1 or len(k) % shots:
        raise InputError(
            f"has {len(k)} points, which do not make {shots} equal shots.", remedy=f"Check {argument('shots')}."
        )
    return k.reshape(shots, -1, k.shape[-1])


def _points_come_first(k: FloatArray, protocol: Protocol) -> bool:
    """Shots move in small steps, and come near the centre. Where only one of the two speaks for it, warn."""
    first, second = k.shape[:2]
    expected = protocol.readout.frames * protocol.readout.shots, protocol.steps + 1
    if (first, second) == expected or first <= MIN_STEPS:
        return False
    if second > 1 and (second, first) != expected:
        radius = magnitude(k)
        step = [magnitude(np.diff(k, axis=axis)).mean() for axis in (0, 1)]
        nearest = [radius.min(axis).mean() + 0.05 * radius.max() for axis in (0, 1)]
        smoother, more_central, less_central = (a < b / 2 for a, b in (step, nearest, nearest[::-1]))
        if not (smoother and more_central):
            if more_central or (smoother and not less_central):
                warn(
                    f"The array is read as {first} shots of {second} points, but may be {second} shots of {first}. "
                    f"Settle it with {argument('shots', first)} or {argument('shots', second)}."
                )
            return False
    log.info(f"Read as %d shots of %d points; {argument('shots')} overrides that.", second, first)
    return True


def on_raster(k: FloatArray, protocol: Protocol) -> FloatArray:
    """Return the shots whose ADC samples, each in the middle of its dwell time, are nearest to `k`."""
    from scipy import sparse
    from scipy.interpolate import BSpline
    from scipy.sparse.linalg import splu

    dwell_steps = protocol.dwell_s / protocol.hardware.raster_s
    steps = round(k.shape[1] * dwell_steps)
    if min(k.shape[1], steps) < 3:
        raise InputError(f"has shots of only {k.shape[1]} points.", remedy=f"Check its axes, and {argument('shots')}.")
    require_memory(32 * len(k) * steps * k.shape[2], "putting it on the gradient raster")
    times = ((np.arange(k.shape[1]) + 0.5) * dwell_steps).clip(max=steps)
    sample = BSpline.design_matrix(times, np.pad(np.arange(steps + 1.0), 1, "edge"), 1)
    bend = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(steps - 1, steps + 1))
    solve = splu(sparse.csc_array(sample.T @ sample + BENDING * bend.T @ bend)).solve
    edges = solve(sample.T @ k.swapaxes(0, 1).reshape(len(times), -1))
    return np.asarray(edges.reshape(steps + 1, len(k), -1).swapaxes(0, 1))
