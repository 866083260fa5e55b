"""Writing blocks as a Pulseq file, through pypulseq."""

import hashlib
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import FloatArray, Hardware
from sparkling_sequences.blocks.events import Block, Trapezoid, Waveform
from sparkling_sequences.export.pulseq_events import Events, system_of
from sparkling_sequences.export.pypulseq_import import pp
from sparkling_sequences.export.shape_text import shapes_section

_ROTATIONS = "ROTATIONS"


class PulseqWriter:
    """Collects blocks, and writes them as one signed file. Shapes are rounded to `decimals`."""

    def __init__(self, hardware: Hardware, decimals: int, version: str) -> None:
        # pypulseq's limits and dead times stay open, so that it neither refuses nor moves an event. We read back.
        system = system_of(hardware, max_grad=1e12, max_slew=1e18, rf_dead_time=0, rf_ringdown_time=0, adc_dead_time=0)
        self._hardware, self._sequence = hardware, pp.Sequence(system, use_block_cache=False)
        self._events, self._version = Events(self._sequence, hardware, decimals), version
        #: The number of each kind of segment, and the rotation of some blocks by their number.
        self._trids: dict[Hashable, int] = {}
        self._rotations: dict[int, FloatArray] = {}

    def add(self, blocks: Sequence[Block]) -> None:
        """Append blocks, in whole segments if the interpreter plays such."""
        starts = [index for index, block in enumerate(blocks) if block.starts_segment or not index]
        segments = [_as_stored(blocks[a:b]) for a, b in pairwise([*starts, len(blocks)])]
        # A waveform that several of them share, as the slices of a TR do, is rounded once.
        gradients = dict.fromkeys(block.gradient for stored in segments for block, _ in stored)
        shaped = {gradient: self._events.shaped(gradient) for gradient in gradients if isinstance(gradient, Waveform)}
        for stored in segments:
            segment = [block for block, _ in stored]
            events = [self._events.of(block, shaped) for block in segment]
            trid = {"TRID": self._trid(segment, events)} if segment[0].starts_segment else {}
            for (block, rotation), played in zip(stored, events, strict=True):
                labels = [pp.make_label(label, "SET", int(value)) for label, value in (trid | {**block.labels}).items()]
                if labels and played and self._version == "1.5.1":
                    # MATLAB Pulseq cannot rotate a block with labels. They get one of their own, which takes no time.
                    self._sequence.add_block(*labels)
                    labels = []
                self._sequence.add_block(pp.make_delay(block.steps * self._hardware.raster_s), *played, *labels)
                if rotation is not None:
                    self._rotations[len(self._sequence.block_events)] = rotation
                trid = {}

    def write(self, path: Path, definitions: Mapping[str, Any]) -> str:
        """Write the file, once, and return its signature."""
        # pypulseq looks at the last block once more, and by then could read neither its rotation nor its shapes.
        self._sequence.use_block_cache = True
        self._sequence.get_block(len(self._sequence.block_events))
        defined, quaternions = dict(definitions), self._link_rotations() if self._rotations else []
        if gap_us := self._hardware.segment_gap_us:  # No interpreter acts on it. It tells readers the true times.
            defined["SegmentGap"] = gap_us / 1e6
        if quaternions:
            defined["RequiredExtensions"] = _ROTATIONS
        for key, value in defined.items():
            self._sequence.set_definition(key, value)
        # pypulseq insists on its suffix, and signs the text before the system has changed its line ends.
        draft = path.with_name(f"{path.name}.draft.seq")
        # The shapes are added afterwards.
        shapes, self._sequence.shape_library.data = self._sequence.shape_library.data, {}
        self._sequence.write(
            str(draft),
            create_signature=False,
            remove_duplicates=False,
            check_timing=False,
            v141_compat=self._version == "1.4.1",
        )
        text = draft.read_bytes().replace(b"\r\n", b"\n")
        draft.unlink()
        if self._version == "1.5.1":
            text = re.sub(rb"\nrevision .*", b"\nrevision 1", text, count=1) + self._rotation_table(quaternions)
        md5 = hashlib.md5(usedforsecurity=False)
        with path.open("wb") as file:
            for piece in chain([text], shapes_section(shapes)):
                md5.update(piece)
                file.write(piece)
            file.write(f"\n[SIGNATURE]\nType md5\nHash {md5.hexdigest()}\n".encode())
        return md5.hexdigest()

    def _trid(self, segment: Sequence[Block], events: Sequence[Sequence[Any]]) -> int:
        """The interpreter takes the shapes from a TRID's first instance, so only segments with the same share one."""
        kind = tuple(
            (block.steps, bool(block.labels), *map(_form, played)) if played else None
            for block, played in zip(segment, events, strict=True)
        )
        return self._trids.setdefault(kind, len(self._trids) + 1)

    def _link_rotations(self) -> list[str]:
        """Return the quaternions. pypulseq writes the lists that link blocks to them, but cannot read those again."""
        from scipy.spatial.transform import Rotation

        sequence, signs, rows = self._sequence, np.array(self._hardware.axis_signs), dict[str, int]()
        matrices = signs[:, None] * np.array(list(self._rotations.values())) * signs
        quaternions = np.roll(Rotation.from_matrix(matrices).as_quat(canonical=True), 1, axis=1) + 0.0
        for number, quaternion in zip(self._rotations, quaternions, strict=True):
            row = rows.setdefault(" ".join(f"{part:.9g}" for part in quaternion), len(rows) + 1)
            link = sequence.get_extension_type_ID(_ROTATIONS), row, sequence.block_events[number][6]
            sequence.block_events[number][6] = sequence.extensions_library.find_or_insert(link)[0]
        return list(rows)

    def _rotation_table(self, quaternions: Sequence[str]) -> bytes:
        if not quaternions:
            return b""
        heading = f"# id w x y z\nextension {_ROTATIONS} {self._sequence.get_extension_type_ID(_ROTATIONS)}\n"
        table = heading + "".join(f"{row} {quaternion}\n" for row, quaternion in enumerate(quaternions, 1))
        return table.encode() + b"\n"


def _as_stored(blocks: Sequence[Block]) -> list[tuple[Block, FloatArray | None]]:
    """Return each block before its rotation, and that. In a segment, a shot's applies to all gradients."""
    sources = [block.gradient.turned_from if isinstance(block.gradient, Waveform) else None for block in blocks]
    shared = next((source[1] for source in sources if source), None) if blocks[0].starts_segment else None
    stored: list[tuple[Block, FloatArray | None]] = []
    for block, source in zip(blocks, sources, strict=True):
        if source is not None:
            stored.append((replace(block, gradient=source[0]), source[1]))
        elif shared is not None and isinstance(lobe := block.gradient, Trapezoid):
            stored.append((replace(block, gradient=replace(lobe, area_per_m=lobe.area_per_m @ shared)), shared))
        elif shared is not None and isinstance(block.gradient, Waveform):
            stored.append((replace(block, gradient=Waveform(block.gradient.hz_per_m @ shared)), shared))
        else:
            stored.append((block, None))
    return stored


def _form(event: Any) -> tuple[Any, ...]:
    """Return all of an event that may not vary within a TRID: all but its amplitude, phase and frequency."""
    kept = {
        "rf": ("delay", "shape_dur"),
        "trap": ("channel", "delay", "rise_time", "flat_time"),
        "grad": ("channel", "id"),
        "adc": ("delay", "num_samples", "dwell"),
    }.get(event.type, ("channel", "duration"))
    return event.type, *(getattr(event, name) for name in kept), *getattr(event, "shape_IDs", ())
