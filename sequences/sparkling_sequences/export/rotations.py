"""Finding the shots whose gradient is that of another, rotated."""

import numpy as np

from sparkling_core import FloatArray, Protocol
from sparkling_core.toolkit import magnitude
from sparkling_sequences.blocks.events import in_3d

#: How far a rotated shot may lie from the one that it stands for. The read-back allows three times as much.
PIXELS = 0.01
#: Shots are first compared at this many points.
PROBES = 12

#: For some shots, by their number: that of an earlier one, and the rotation `(3, 3)` that turns it into this one.
Rotations = dict[int, tuple[int, FloatArray]]


def find_rotations(k: FloatArray, protocol: Protocol) -> Rotations:
    """Match shots `(shots, points, dims)` about their echo points.

    An interpreter that plays segments rotates the slice selection too, so there only rotations about z count.
    """
    from scipy.spatial import KDTree

    tolerance = PIXELS / float(protocol.geometry.fov_m.max())
    about_z = k.shape[-1] == 2 or bool(protocol.hardware.segment_gap_us)
    echo = k[:, protocol.echo_index, None]
    probes = k[:, np.linspace(0, protocol.steps, PROBES).astype(int)] - echo
    # No rotation changes these.
    distances = np.hstack([magnitude(probes), magnitude(np.diff(probes, axis=1)) / 2])
    tree, found = KDTree(distances), Rotations()
    for original in range(len(k)):
        if original in found:
            continue
        near = [n for n in tree.query_ball_point(distances[original], tolerance, np.inf) if n > original]
        for copy in sorted(set(near) - found.keys()):
            source, goal = in_3d(k[[original, copy]] - echo[[original, copy]])
            for fit in (_about_z,) if about_z else (_about_z, _rotation):
                played = source @ (rotation := fit(source, goal)).T
                if magnitude(played - goal).max() <= tolerance and _playable(played, protocol):
                    found[copy] = original, rotation
                    break
    return found


def _about_z(source: FloatArray, goal: FloatArray) -> FloatArray:
    """Return the best rotation about z."""
    angle = np.angle(np.vdot(source[:, :2] @ [1, 1j], goal[:, :2] @ [1, 1j]))
    return np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])


def _rotation(source: FloatArray, goal: FloatArray) -> FloatArray:
    """Return the best of all (Kabsch, Acta Cryst A 32:922, 1976)."""
    left, _, right = np.linalg.svd(goal.T @ source)
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)


def _playable(shot: FloatArray, protocol: Protocol) -> bool:
    """A rotation keeps limits on the norm, and may break those on each axis."""
    if not protocol.limits.per_axis:
        return True
    hardware, limits = protocol.hardware, {1: protocol.max_gradient_t_per_m, 2: protocol.max_slew_t_per_m_per_s}
    return all(
        abs(np.diff(shot, order, 0)).max() <= 0.9995 * limit * hardware.gamma_hz_per_t * hardware.raster_s**order
        for order, limit in limits.items()
    )
