"""Splitting a scan into sequence files that a scanner can load."""

import glob
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from sparkling_core import InputError
from sparkling_core.job import HEADROOM
from sparkling_sequences.gre.scan import Scan
from sparkling_sequences.gre.timing import Timing

#: Upper bounds in bytes: on the comments and definitions, and on a block with all the events it may add.
FIXED_BYTES, BLOCK_BYTES = 4000, 260
#: The same for an RF sample's magnitude and phase, and for a slice's position.
RF_SAMPLE_BYTES, POSITION_BYTES = 26, 16


def shape_decimals(timing: Timing) -> int:
    """Return the fewest decimals for which rounding a shape adds less slew than a design leaves unused."""
    protocol = timing.protocol
    ramp_steps = protocol.max_gradient_t_per_m / (protocol.max_slew_t_per_m_per_s * protocol.hardware.raster_s)
    # Rounding the running sum moves a step between two samples by up to two units, on each of three axes.
    return int(np.clip(math.ceil(math.log10(2 * math.sqrt(3) * ramp_steps / (1 - HEADROOM))), 5, 7))


@dataclass(frozen=True)
class _Sizes:
    """In bytes: the budget for a file, and upper bounds on what it holds."""

    budget: float
    opening: int
    tr: int
    shape: int

    @classmethod
    def of(cls, timing: Timing) -> Self:
        protocol, slices = timing.protocol, len(timing.slices.positions)
        hardware, sequence = protocol.hardware, protocol.sequence
        tr = BLOCK_BYTES * slices * (3 + 2 * sequence.echoes)
        rf_samples = timing.excitation.pulse_steps * hardware.gradient_raster_us // hardware.rf_raster_us
        fixed = FIXED_BYTES + POSITION_BYTES * slices + RF_SAMPLE_BYTES * rf_samples
        return cls(
            budget=1e6 * min(protocol.export.max_file_mb, hardware.file_size_mb or math.inf),
            opening=fixed + tr * timing.dummy_scans + BLOCK_BYTES * sequence.noise_scans,
            tr=tr,
            shape=100 + timing.readout_steps * (shape_decimals(timing) + 4),
        )

    def file(self, trs: int, shapes: int) -> int:
        return self.opening + self.tr * trs + self.shape * shapes


def require_room(timing: Timing) -> None:
    """Raise `InputError` if not even one TR fits in a file."""
    sizes = _Sizes.of(timing)
    if (smallest := sizes.file(1, timing.protocol.geometry.dims)) > sizes.budget:
        raise InputError(
            f"export.max_file_mb = {sizes.budget / 1e6:g} does not hold one TR and its dummy scans. "
            f"Use {math.ceil(smallest / 1e4) / 100:g} or more, or lower sequence.dummy_scans."
        )


def split_scan(scan: Scan) -> list[range]:
    """Return the TRs of each file, about equally many, such that no file can exceed the size budget."""
    require_room(scan.timing)
    moving = np.ptp(scan.trajectory.k, axis=1) > 0
    # Shots with the same values along an axis share that shape.
    shapes = [
        {hash(shot[:, axis].tobytes()) for axis in np.flatnonzero(axes)}
        for shot, axes in zip(scan.trajectory.k, moving, strict=True)
    ]
    by_tr, sizes = [shapes[shot] for shot in scan.shots_by_tr], _Sizes.of(scan.timing)
    fewest = _fill(by_tr, sizes, len(by_tr))
    even = _fill(by_tr, sizes, math.ceil(len(by_tr) / len(fewest)))
    return even if len(even) == len(fewest) else fewest


def _fill(shapes_by_tr: list[set[int]], sizes: _Sizes, most_trs: int) -> list[range]:
    parts, start, known = list[range](), 0, set[int]()
    for tr, shapes in enumerate(shapes_by_tr):
        known |= shapes
        if tr - start == most_trs or sizes.file(tr - start + 1, len(known)) > sizes.budget:
            parts.append(range(start, tr))
            start, known = tr, set(shapes)
    return [*parts, range(start, len(shapes_by_tr))]


def part_paths(path: Path, count: int) -> list[Path]:
    """Return `sequence.seq` alone, or `sequence-01of04.seq` and so on."""
    width = max(len(str(count)), 2)
    names = [f"{path.stem}-{number:0{width}}of{count:0{width}}{path.suffix}" for number in range(1, count + 1)]
    return [path] if count == 1 else [path.with_name(name) for name in names]


def existing_parts(path: Path) -> list[Path]:
    """Return the files that an earlier export to `path` has left."""
    found = path.parent.glob(f"{glob.escape(path.stem)}-[0-9]*of[0-9]*{glob.escape(path.suffix)}")
    numbered = [p for p in found if p.stem[len(path.stem) + 1 :].replace("of", "", 1).isdecimal()]
    return [*([path] if path.exists() else []), *sorted(numbered)]
