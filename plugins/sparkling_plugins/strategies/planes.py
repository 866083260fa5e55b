"""What stacks and cones share."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparkling_core import FloatArray, Job, Sampling
from sparkling_sequences import SequenceType

#: Each turn by this angle falls into the largest gap that the earlier ones have left, for any number of shots.
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
TRIES = 8


def turned(k: FloatArray, angle: float, kmax: FloatArray) -> FloatArray:
    """Rotate shots about z, in coordinates in which `kmax` is 1 on every axis."""
    rotation = np.eye(k.shape[-1])
    rotation[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    return np.asarray(k @ (kmax[:, None] * rotation / kmax).T)


def playable_when_turned(job: Job, sampling: Sampling, k: FloatArray, angles: Sequence[float]) -> FloatArray:
    """Slow shots until they keep the limits at each of these angles about z, if the file is to hold rotations.

    Otherwise PNS and limits on single axes make each turned copy another shape.
    """
    constraints, kmax = job.constraints(sampling, k), sampling.kmax
    alike = not (constraints.stimulations or constraints.per_axis)
    if alike or not math.isclose(*kmax[:2]) or not _holds_rotations(job):
        return k
    k = k.copy()
    k[..., :2] /= np.maximum(np.linalg.norm(k[..., :2], axis=-1, keepdims=True) / (0.99 * kmax[0]), 1)
    k, tighter = job.project(sampling, k), replace(constraints, per_axis=False)
    for _ in range(TRIES):
        k = job.descent.projector.project(k, tighter)
        if (load := max(constraints.load(turned(k, angle, kmax)).max() for angle in angles)) <= 1:
            break
        tighter = tighter.with_stimulations(rule.scaled(0.99 / load) for rule in tighter.stimulations)
    return k


def _holds_rotations(job: Job) -> bool:
    return job.protocol.plugin(SequenceType, job.registry).export_options.of(job.protocol).rotations


def stacked(planes: Sequence[FloatArray], heights: Sequence[float]) -> FloatArray:
    """Put 2D shots on their kz planes, one plane after the other."""
    k = np.empty((sum(map(len, planes)), planes[0].shape[1], 3))
    first = 0
    for shots, height in zip(planes, heights, strict=True):
        k[first : first + len(shots), :, :2], k[first : first + len(shots), :, 2] = shots, height
        first += len(shots)
    return k
