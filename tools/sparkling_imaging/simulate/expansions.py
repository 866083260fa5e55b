"""Factors that depend on both the voxel and the sample, as a few products of a map and a time course.

Each is a mixture of its own values at a few poses or times: an interpolative decomposition, by pivoted Gram-Schmidt.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray
from sparkling_imaging.kspace.motion import POSE, SHIFT, rotations
from sparkling_imaging.operators.linear import phasors
from sparkling_imaging.operators.off_resonance import cycles_of
from sparkling_imaging.simulate.head import fractions
from sparkling_imaging.simulate.receive_arrays import ReceiveArray

#: The relative RMS error of the coils at the worst pose, and of the decay at the worst time.
_COIL_ERROR, _DECAY_ERROR = 7e-4, 1e-4
#: The coils are compared at so many voxels, which are drawn by their share of the signal's energy.
_PROBES = 512


def moved_coils(
    image: NDArray[Any], fov_m: FloatArray, coils: ReceiveArray, states: FloatArray
) -> list[tuple[Callable[[], ReceiveArray], ComplexArray]]:
    """Return coils as the head sees them in a few poses, S(R·r + d), each with its share in each of the `states`."""
    poses, numbers = np.unique(states[:, POSE], axis=0, return_inverse=True)
    axes, energy = fractions(image.shape)[: image.ndim], abs(image.ravel()).astype(float) ** 2 + 1e-300
    drawn = np.unravel_index(np.random.default_rng(0).choice(image.size, _PROBES, p=energy / energy.sum()), image.shape)
    probes = [axis.ravel()[index] for axis, index in zip(axes, drawn, strict=True)]
    places, count = _moved(probes, poses[:, None], fov_m), len(coils)
    seen = [coils.at([axis[:, coil::count] for axis in places], coil) for coil in range(count)]
    chosen, shares = _skeleton(np.hstack(seen), _COIL_ERROR)
    return [
        (partial(coils.moved, partial(_moved, poses=poses[row], fov_m=fov_m)), share[numbers.ravel()])
        for row, share in zip(chosen, shares, strict=True)
    ]


def decays(
    t2star_ms: FloatArray, field_hz: FloatArray | None, times_s: FloatArray
) -> list[tuple[Callable[[], ComplexArray], Callable[[], ComplexArray]]]:
    """Return the terms of exp(−t / T2* − 2πi·Δf·t), which together are fewer than those of one times the other's."""
    from scipy.interpolate import CubicSpline

    rates, hz = 1e3 / t2star_ms, np.zeros(1, np.float32) if field_hz is None else field_hz
    middle_hz, count = float(hz.min() + hz.max()) / 2, 64 + math.ceil(16 * cycles_of(hz, times_s))
    nodes_s = times_s.min() + np.linspace(0, np.ptp(times_s) or 1e-6, count)
    offsets_hz = np.unique(np.linspace(hz.min(), hz.max(), count // 2)) - middle_hz
    table = np.add.outer(np.geomspace(rates.min(), rates.max(), 16), 2j * np.pi * offsets_hz).ravel()
    chosen, shares = _skeleton(np.exp(-np.outer(nodes_s - nodes_s[0], table)), _DECAY_ERROR)

    def map_(time_s: float) -> ComplexArray:
        return np.asarray(np.exp(-time_s * rates) * phasors(hz - middle_hz, -time_s))

    def course(share: ComplexArray) -> ComplexArray:
        return np.asarray(CubicSpline(nodes_s, share)(times_s) * phasors(times_s, -middle_hz), np.complex64)

    return [
        (partial(map_, float(nodes_s[row])), partial(course, share)) for row, share in zip(chosen, shares, strict=True)
    ]


def _moved(axes: Any, poses: FloatArray, fov_m: FloatArray) -> list[FloatArray]:
    """Return R·r + d. Both r and that are fractions of half the FOV."""
    dims, half_m = len(axes), fov_m / 2
    turns = rotations(poses.reshape(-1, 6)).reshape(*poses.shape[:-1], 3, 3)[..., :dims, :dims]
    turns = (turns * half_m / half_m[:, None]).astype(np.float32)
    shifts = (poses[..., SHIFT][..., :dims] / half_m).astype(np.float32)
    return [sum((turns[..., i, j] * axes[j] for j in range(dims)), shifts[..., i]) for i in range(dims)]


def _skeleton(rows: ComplexArray, tolerance: float) -> tuple[list[int], ComplexArray]:
    """Return the numbers of a few rows, and `(few, rows)`: the mixture of those that gives each row."""
    rest, chosen, limit = rows.copy(), list[int](), tolerance * np.linalg.norm(rows, axis=1).max()
    while (errors := np.linalg.norm(rest, axis=1)).max() > limit:
        chosen.append(worst := int(errors.argmax()))
        direction = rest[worst] / errors[worst]
        rest -= np.outer(rest @ direction.conj(), direction)
    return chosen, (rows @ np.linalg.pinv(rows[chosen].astype(complex))).T.astype(np.complex64)
