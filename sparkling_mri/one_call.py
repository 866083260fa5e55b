"""A trajectory as an array, in one call."""

import math
from typing import Any

import numpy as np

from sparkling_core import FloatArray, Hardware, InputError, Protocol, Registry, design
from sparkling_core._support.arguments import require_count
from sparkling_core.protocol import MIN_STEPS
from sparkling_sequences import Adc
from sparkling_sequences.labels import MAX_COUNT


def trajectory(
    shots: int,
    samples: int,
    matrix: tuple[int, ...] = (256, 256),
    fov_mm: tuple[float, ...] = (220, 220),
    hardware: str | Hardware = "prisma-3t",
    *,
    dwell_us: float = 10,
    registry: Registry | None = None,
    **keys: Any,
) -> FloatArray:
    """Design shots that a scanner can play, and return their samples as mri-nufft takes them.

    To export a sequence too, give `design` a `Protocol` with the same keys, and `duration_ms` in place of `samples`.

    Args:
        shots: How many.
        samples: In each shot. It lasts `samples` × `dwell_us`, and moves by at most a pixel from one to the next.
        matrix: The image's size along x, y and, for a volume, z.
        fov_mm: The field of view along the same axes.
        hardware: A profile, or its name or path.
        dwell_us: The time between two samples.
        registry: The plugins and profiles. Default: the installed ones.
        **keys: Any others that `Protocol` takes, such as `density="uniform"`, `echo_fraction=0` or `seed=1`.

    Returns:
        `(shots, samples, dims)`: k · FOV / matrix at the ADC's times, within ±0.5. With `frames`, the shots of all.

    Raises:
        InputError: If an argument will not do, as when the samples are too few to reach the edge of k-space.
    """
    require_count("samples", samples)
    if "duration_ms" in keys:
        raise InputError("duration_ms follows from samples and dwell_us.", remedy="Leave it out.")
    registry = registry or Registry()
    profile = hardware if isinstance(hardware, Hardware) else registry.hardware(str(hardware))
    # No file is written, so the samples need not make a length that the scanner's ADC takes.
    profile = profile.model_copy(update={"adc_sample_multiple": 1, "adc_segment_samples": MAX_COUNT})
    raster_us = profile.gradient_raster_us
    given = {"hardware": profile, "shots": shots, "matrix": matrix, "fov_mm": fov_mm, "dwell_us": dwell_us}
    protocol = Protocol(given, duration_ms=MIN_STEPS * raster_us / 1e3)
    dwell_steps = protocol.readout.dwell_us / raster_us
    duration_ms = max(math.ceil(samples * dwell_steps - 1e-9), MIN_STEPS) * raster_us / 1e3
    try:
        designed = design(Protocol(**given, duration_ms=duration_ms, **keys), registry=registry)
    except InputError as error:
        if error.key == "readout.duration_ms":
            per_ms = 1e3 / protocol.readout.dwell_us
            error.remedy += f" Here that duration follows from samples = {samples}: each ms is {per_ms:.6g} samples."
        raise
    k = Adc(int(samples), 1, protocol.dwell_s, dwell_steps, 0).sample(designed.k)
    return np.asarray((k / (2 * designed.protocol.geometry.kmax)).clip(-0.5, 0.5))
