"""Where a scan's images lie, and when they were taken."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_core.errors import warn
from sparkling_core.toolkit import IntArray
from sparkling_imaging.files.nifti import FLIP_TO_NIFTI
from sparkling_imaging.raw.conventions import TICK_S, patient_axes
from sparkling_sequences.mrd.header import ScanHeader


@dataclass(frozen=True, eq=False)
class Placement:
    """The slices or slabs of a scan, in the order of their positions along the image's z."""

    #: For each readout, the number of its slice in that order.
    slice_of: IntArray
    #: `(slices, 3)`.
    centres_mm: FloatArray
    #: As rows, the image's axes in the patient; None if they are not known.
    axes: FloatArray | None
    #: Between neighbours; 0 if there is one slice, or the file does not tell them apart.
    spacing_mm: float

    @classmethod
    def of(cls, header: ScanHeader, heads: NDArray[Any]) -> Self:
        _, first, numbers = np.unique(heads["idx"]["slice"], return_index=True, return_inverse=True)
        centres, axes = np.nan_to_num(heads["position"][first].astype(float)), patient_axes(header, heads[0])
        normal = heads["slice_dir"][0] if axes is None else axes[2]
        heights = centres @ (normal if np.linalg.norm(normal) > 0.5 else [0, 0, 1])
        order = np.argsort(heights.round(3), kind="stable")
        steps = np.diff(heights[order])
        spacing = float(steps.min()) if len(steps) and steps.min() > 1e-3 else 0.0
        expected = centres[order[0]] + np.arange(len(order))[:, None] * spacing * np.asarray(normal)
        stacked = np.allclose(centres[order], expected, atol=0.02 * len(order)) and bool(spacing or not len(steps))
        if axes is not None and not (
            stacked and np.allclose(heads["slice_dir"][first], heads["slice_dir"][0], atol=1e-3)
        ):
            warn("The slices are not parallel and evenly spaced, so the image is not in patient coordinates.")
            axes = None
        return cls(np.argsort(order)[numbers], centres[order], axes, spacing)

    def affine(self, shape: tuple[int, ...], voxel_mm: tuple[float, ...]) -> FloatArray | None:
        """Return NIfTI's, for the first slice or slab of that shape; None if the patient's axes are not known."""
        if self.axes is None:
            return None
        affine, steps = np.eye(4), self.axes * np.array(voxel_mm)[:, None] * FLIP_TO_NIFTI
        affine[:3, :3] = steps.T
        affine[:3, 3] = self.centres_mm[0] * FLIP_TO_NIFTI - (np.array(shape) // 2) @ steps[: len(shape)]
        return affine


def repetition_interval_s(header: ScanHeader, heads: NDArray[Any], readouts_per_image: int) -> float | None:
    """Return the time from one repetition to the next, if the file tells it."""
    numbers, first = np.unique(heads["idx"]["repetition"], return_index=True)
    if len(numbers) < 2:
        return None
    planned_ms = header.repetition_interval_ms
    # TR is that of an excitation. Our sequences have one for each readout of an image.
    if planned_ms is None and header.tr_ms and (header.protocol or readouts_per_image == 1):
        planned_ms = header.tr_ms[0] * readouts_per_image
    planned = planned_ms / 1e3 if planned_ms and 0 < planned_ms < np.inf else None
    ticks = np.diff(heads["acquisition_time_stamp"][first].astype(np.int64))
    if not (header.is_siemens and (ticks > 0).all()):
        return planned
    # The scanner's clock also counts the waits for triggers, but it is coarse.
    measured = float(ticks.mean()) * TICK_S
    return planned if planned and abs(measured - planned) <= TICK_S else measured
