"""Writing the two files of a scan, and reading them back."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import Registry, Verdict
from sparkling_core.errors import warn
from sparkling_sequences.export.parts import part_paths, shape_decimals, split_scan
from sparkling_sequences.export.read_back import Start, read_against, read_back, read_part
from sparkling_sequences.export.scan import Scan, scan_definitions
from sparkling_sequences.export.trajectory_file import acquisitions_of, header_of
from sparkling_sequences.mrd.writer import new_mrd
from sparkling_sequences.planning.interfaces import ExportOptions

#: No figure for GE's waveform memory is public. From this many shapes of shots on, the user is told so.
MANY_SHAPES = 256
#: `submit(function, *arguments)` arranges for `function(scan, registry, *arguments)`, and returns what waits for it.
Submit = Callable[..., Callable[[], Any]]


def write_and_check(
    scan: Scan, sequence: Path, mrd: Path | None, registry: Registry, submit: Submit | None = None
) -> Verdict:
    """Write the Pulseq file, or its parts, and the ISMRMRD file; return the verdict on what is on disk.

    The same trajectory always gives the same sequence, so files from separate exports belong together. Without
    `mrd`, the sequence is held to what that file would say.
    """
    for message in _doubts(scan):
        warn(message)
    submit = submit or (lambda function, *arguments: partial(function, scan, registry, *arguments))
    parts = split_scan(scan)
    paths = part_paths(sequence, len(parts))
    signatures = [submit(_write_part, trs, path) for trs, path in zip(parts, paths, strict=True)]
    planned = [acquisitions_of(scan, trs) for trs in parts]
    if mrd is None:
        return read_against(scan, paths, header_of(scan, [each() for each in signatures]), chain(*planned), registry)
    starts, has_data = [], np.resize(scan.has_data, len(scan.shots_by_tr))
    with new_mrd(mrd, shared=ExportOptions.of(scan.protocol).repeats == "shared", whole_scan=True) as stored:
        for trs, acquisitions in zip(parts, planned, strict=True):
            starts.append(Start(len(stored), int(has_data[: trs.start].sum())))
            stored.add(acquisitions)
        stored.finish(header_of(scan, [each() for each in signatures]))
    under_way = {(path, start): submit(read_part, path, mrd, start) for path, start in zip(paths, starts, strict=True)}
    return read_back(scan, paths, mrd, registry, under_way)


def _doubts(scan: Scan) -> Iterator[str]:
    timeline, rotated = scan.timeline, ExportOptions.of(scan.protocol).rotations
    if rotated and not scan.rotations:
        yield (
            "export.rotations finds no shot that is another one rotated, so the file has none. It suits cones, a stack "
            'with strategy.rotation = "golden", and the baselines, where kmax is the same along x and y.'
        )
    if timeline.setup.gap_steps and (shapes := len(set(map(frozenset, scan.shapes)))) >= MANY_SHAPES:
        cones = "cones" if rotated else "cones with export.rotations = true"
        yield (
            f"The shots have {shapes} different shapes, each a segment of its own, and the waveform memory of "
            f"{scan.protocol.hardware.name} may not hold them. Slices, a stack, and {cones} have far fewer."
        )
    order, centre = timeline.sequence.shot_order, scan.trajectory.cartesian_centre
    if order != "sequential" and timeline.inversion_steps is not None and timeline.train_trs > 1 and centre:
        yield (
            f'sequence.shot_order = "{order}" scatters the lines of strategy.cartesian_centre over the train, so '
            "k = 0 is not read at TI, and the image is far worse. Leave it out; that needs no new design."
        )


def _write_part(scan: Scan, _: Registry, trs: range, path: Path) -> str:
    from sparkling_sequences.export.pulseq_file import PulseqWriter  # pypulseq is slow to import.

    writer = PulseqWriter(scan.protocol.hardware, shape_decimals(scan.protocol), scan.pulseq_version)
    for played in scan.blocks(trs):
        writer.add([block for block, _ in played])
    return writer.write(path, scan_definitions(scan))
