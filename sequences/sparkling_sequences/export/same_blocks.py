"""Whether a scan plays the same as another, or as a file. Neither has to be written for that."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from sparkling_sequences.blocks.events import Block
from sparkling_sequences.export.scan import Scan, scan_definitions
from sparkling_sequences.pulseq.file import PulseqFile

#: Another scanner, or other limits, show within the first TR. Noise scans and other modules may come before that.
_OPENING_BLOCKS = 1200
#: Far above the rounding in a file, and far below the area of any lobe.
_SAME_PER_M = 0.5


def play_the_same(scan: Scan, moved: Scan) -> bool:
    """Return whether the sequence of `scan` also serves `moved`, which has another `geometry.offset_mm`.

    Every event is compared, as any module may depend on the offset. No interpreter acts on `ReconShift`.
    """
    if not _equal(*(scan_definitions(each) | {"ReconShift": None} for each in (scan, moved))):
        return False
    along_z = scan.protocol.geometry.offset_m[2] != moved.protocol.geometry.offset_m[2]
    raster_s = scan.protocol.hardware.raster_s
    # A selective pulse that stays where it was does not serve either, which the checks of a new file will say.
    return all(
        _equal(old, new) and not (along_z and _excites_a_slab(new, raster_s))
        for old, new in zip_longest(_blocks(scan), _blocks(moved))
    )


def starts_as(file: PulseqFile, scan: Scan) -> bool:
    """Return whether the first blocks of a scan's first file have the planned lengths and gradient areas."""
    hardware, played = scan.protocol.hardware, (block for block in file.blocks() if block.duration)
    for planned, block in zip(islice(_blocks(scan), _OPENING_BLOCKS), played, strict=False):
        area_per_m = planned.gradient_samples(hardware.raster_s).sum(0) * hardware.raster_s * hardware.axis_signs
        if block.duration != round(planned.steps * hardware.raster_s * 1e9):
            return False
        if abs(block.area(np.array([float(block.duration)]))[0] - area_per_m).max() > _SAME_PER_M:
            return False
    return True


def _blocks(scan: Scan) -> Iterator[Block]:
    return (block for played in scan.blocks(range(len(scan.shots_by_tr))) for block, _ in played)


def _excites_a_slab(block: Block, raster_s: float) -> bool:
    if (pulse := block.pulse) is None or pulse.use != "excitation":
        return False
    return bool(block.gradient_samples(raster_s)[pulse.delay_steps + pulse.centre_steps, 2])


def _equal(a: Any, b: Any) -> bool:
    """An ADC's `position_m` is for the ISMRMRD file alone."""
    if a is b:
        return True
    if is_dataclass(a):
        names = (field.name for field in fields(a) if field.name != "position_m")
        return type(a) is type(b) and all(_equal(getattr(a, name), getattr(b, name)) for name in names)
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    return np.array_equal(a, b) if isinstance(a, np.ndarray) else bool(a == b)
