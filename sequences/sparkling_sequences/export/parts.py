"""Splitting a scan into sequence files that a scanner can load."""

import glob
import math
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np

from sparkling_core import InputError, Protocol
from sparkling_core.designing.job import HEADROOM
from sparkling_core.toolkit import require_memory
from sparkling_sequences.blocks.events import Waveform
from sparkling_sequences.blocks.module import Module
from sparkling_sequences.blocks.readout import Shot
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.planning.interfaces import ExportOptions
from sparkling_sequences.planning.timeline import Timeline

#: Upper bounds in bytes: on the comments and definitions, and on a block with all the events it may add.
FIXED_BYTES, BLOCK_BYTES = 4000, 260
#: What a rotation, or a segment's label and wait, may add to that.
EXTENSION_BYTES = 100
#: The same for an RF sample's magnitude and phase, for a slice's position, and for a shape's heading.
RF_SAMPLE_BYTES, POSITION_BYTES, SHAPE_BYTES = 26, 16, 100
#: The memory that reading a file back takes for each readout.
READOUT_BYTES = 700
MOST_HOURS = 48


def shape_decimals(protocol: Protocol) -> int:
    """Return the fewest decimals for which rounding a shape adds less slew than a design leaves unused."""
    ramp_steps = protocol.max_gradient_t_per_m / (protocol.max_slew_t_per_m_per_s * protocol.hardware.raster_s)
    # Rounding the running sum moves a step between two samples by up to two units, on each of three axes.
    return int(np.clip(math.ceil(math.log10(2 * math.sqrt(3) * ramp_steps / (1 - HEADROOM))), 5, 7))


@dataclass(frozen=True)
class _Sizes:
    """In bytes: the budget for a file, and upper bounds on what it holds."""

    budget: float
    opening: int
    tr: int
    #: One axis of one shot.
    shape: int

    @classmethod
    def of(cls, timeline: Timeline) -> Self:
        protocol, setup = timeline.protocol, timeline.setup
        opening, tr = FIXED_BYTES + POSITION_BYTES * len(setup.slices), 0
        for module in timeline.modules:
            shared, each_time = _module_bytes(module, timeline)
            once, each_time = module.every in ("file", "scan", "end"), each_time * module.repeats
            # What plays with each train or repetition is counted with each TR, which is an upper bound.
            opening, tr = opening + shared + each_time * once, tr + each_time * (not once)
        return cls(
            budget=1e6 * min(ExportOptions.of(protocol).max_file_mb, protocol.hardware.file_size_mb or math.inf),
            opening=opening + tr * timeline.dummy_scans,
            tr=tr,
            shape=_shape_bytes(setup.readout_steps, protocol),
        )

    def file(self, trs: int, shapes: int) -> int:
        return self.opening + self.tr * trs + self.shape * shapes


def _shape_bytes(steps: int, protocol: Protocol) -> int:
    return SHAPE_BYTES + steps * (shape_decimals(protocol) + 4)


def _module_bytes(module: Module, timeline: Timeline) -> tuple[int, int]:
    """Return the size of the shapes that a module uses again and again, and what each TR adds. Shots are left out.

    It is tried on two TRs. A shape that is new in the second is taken to be new in every one.
    """
    protocol, shapes = timeline.protocol, list[dict[bytes, int]]()
    for tr in range(2):
        k = np.linspace(0, protocol.geometry.kmax / (tr + 2), protocol.steps + 1)
        loops = timeline.loop_counters(shot := Shot(tr, k, timeline.setup), tr, place=tr)
        loops = [replace(loop, repeat=min(tr, module.repeats - 1)) for loop in loops]
        blocks = [b for loop in loops[: None if module.every == "excitation" else 1] for b in module.blocks(loop)]
        pulses = [block.pulse.signal_hz for block in blocks if block.pulse]
        gradients = {b.gradient for b in blocks if isinstance(b.gradient, Waveform) and b.gradient is not shot.gradient}
        axes = [axis for gradient in gradients for axis in gradient.hz_per_m.T if axis.any()]
        shapes.append(
            {signal.tobytes(): RF_SAMPLE_BYTES * len(signal) for signal in pulses}
            | {axis.tobytes(): _shape_bytes(len(axis), protocol) for axis in axes}
        )
    renewed = sum(size for shape, size in shapes[1].items() if shape not in shapes[0])
    extended = bool(timeline.setup.gap_steps) or ExportOptions.of(protocol).rotations
    return sum(shapes[0].values()), (BLOCK_BYTES + EXTENSION_BYTES * extended) * len(blocks) + renewed


def require_room(timeline: Timeline) -> _Sizes:
    """Return the sizes, or raise `InputError` if not even one TR or train fits in a file, or the scan has no end."""
    count, most = timeline.repetitions * timeline.sequence.averages * timeline.average_trs, MOST_HOURS * 3600e3
    if (total_ms := count * timeline.setup.milliseconds(timeline.train_steps) / timeline.train_trs) > most:
        raise InputError(
            f"the scan has {count:,} TRs, and would take {total_ms / 3600e3:,.0f} hours. The limit is {MOST_HOURS}.",
            key="sequence.repetitions",
            remedy="Lower sequence.repetitions or sequence.averages.",
        )
    readouts = count * len(timeline.setup.slices) * len(timeline.shot_starts)
    require_memory(READOUT_BYTES * readouts, f"a scan of {readouts:,} readouts", "Lower sequence.repetitions.")
    sizes, trs = _Sizes.of(timeline), timeline.train_trs
    if (smallest := sizes.file(trs, trs * timeline.protocol.geometry.dims)) > sizes.budget:
        by_profile = sizes.budget < 1e6 * ExportOptions.of(timeline.protocol).max_file_mb
        key = "hardware.file_size_mb" if by_profile else "export.max_file_mb"
        raise InputError(
            f"{key} = {sizes.budget / 1e6:g} does not hold one {'train' if trs > 1 else 'TR'} and its dummy scans.",
            key=key,
            remedy=f"Use {math.ceil(smallest / 1e4) / 100:g} or more, or lower sequence.dummy_scans.",
        )
    return sizes


def split_scan(scan: Scan) -> list[range]:
    """Return the TRs of each file, about equally many and in whole trains, such that none can exceed the budget."""
    sizes, shapes, count = require_room(scan.timeline), scan.shapes, len(scan.shots_by_tr)
    starts = [*range(0, count, scan.timeline.train_trs), count]
    trains = {range(a, b): set[int]().union(*(shapes[s] for s in scan.shots_by_tr[a:b])) for a, b in pairwise(starts)}
    fewest = _fill(trains, sizes, len(trains))
    even = _fill(trains, sizes, math.ceil(len(trains) / len(fewest)))
    return even if len(even) == len(fewest) else fewest


def _fill(trains: dict[range, set[int]], sizes: _Sizes, most_trains: int) -> list[range]:
    parts, start, count, known = list[range](), 0, 0, set[int]()
    for trs, shapes in trains.items():
        known |= shapes
        if count == most_trains or sizes.file(trs.stop - start, len(known)) > sizes.budget:
            parts.append(range(start, trs.start))
            start, count, known = trs.start, 0, set(shapes)
        count += 1
    return [*parts, range(start, trs.stop)]


def part_paths(path: Path, count: int) -> list[Path]:
    """Return `sequence.seq` alone, or `sequence-01of04.seq` and so on."""
    width = max(len(str(count)), 2)
    names = [f"{path.stem}-{number:0{width}}of{count:0{width}}{path.suffix}" for number in range(1, count + 1)]
    return [path] if count == 1 else [path.with_name(name) for name in names]


def existing_parts(path: Path) -> list[Path]:
    """Return the files that an export of a sequence has left.

    Args:
        path: The name that the export was given, such as `sequence.seq`.

    Returns:
        That file if it exists, and then any parts such as `sequence-01of04.seq`, in order.
    """
    found = path.parent.glob(f"{glob.escape(path.stem)}-[0-9]*of[0-9]*{glob.escape(path.suffix)}")
    numbered = [p for p in found if p.stem[len(path.stem) + 1 :].replace("of", "", 1).isdecimal()]
    return [*([path] if path.exists() else []), *sorted(numbered)]
