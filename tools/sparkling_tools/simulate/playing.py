"""Playing a run's sequence on an image."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError, Trajectory
from sparkling_core.staging import staged
from sparkling_sequences import existing_parts
from sparkling_sequences.mrd.acquisitions import NOISE, Acquisition, flagged, is_imaging
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.mrd.writer import write_mrd
from sparkling_sequences.pulseq.events import NS, PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.pulseq.kspace import KSpace
from sparkling_tools.files.images import ImageSource, load_field_map
from sparkling_tools.files.outputs import require_writable
from sparkling_tools.files.run_folder import MRD, SEQUENCE, TRAJECTORY
from sparkling_tools.simulate.conditions import DEFAULT_CONDITIONS, Conditions, Receiver
from sparkling_tools.simulate.gradients import GradientErrors
from sparkling_tools.simulate.phantom import load_object

#: Samples of all coils that are simulated together. Each batch repeats the image's FFT.
_BATCH_SAMPLES = 32_000_000


@dataclass(frozen=True)
class Simulated:
    """What `simulate` wrote."""

    path: Path
    readouts: int
    coils: int


@dataclass(frozen=True, eq=False)
class _Played:
    """One ADC event as the sequence plays it."""

    #: `(samples, dims)` as k × FOV / matrix.
    positions: FloatArray
    #: From the centre of the pulse.
    times_s: FloatArray
    #: Of the pulse against the receiver.
    phase: float


def simulate(
    folder: str | Path,
    output: str | Path,
    conditions: Conditions = DEFAULT_CONDITIONS,
    *,
    image: ImageSource | None = None,
    field_map: ImageSource | None = None,
    gradient_errors: GradientErrors | None = None,
    force: bool = False,
) -> Simulated:
    """Write the raw data that a run's sequence would give of `image`, by default the built-in phantom.

    The signal follows the k and phases read back from the `.seq`, while the file states the k of
    `trajectory.mrd`: any difference shows in the image. `field_map` is in Hz.
    """
    folder, output = Path(folder), Path(output)
    if not (sequences := existing_parts(folder / SEQUENCE)):
        raise InputError(f"{folder} has no {SEQUENCE}. Give a folder that `sparkling run` has written.")
    require_writable([output], [*sequences, folder / MRD, folder / TRAJECTORY, image, field_map], force=force)
    protocol, plan = Trajectory.load(folder / TRAJECTORY).protocol, MrdFile(folder / MRD)
    geometry, slices = protocol.geometry, int(plan.heads["idx"]["slice"].max()) + 1
    images = load_object(image, geometry.matrix, slices)
    fields = None if field_map is None else load_field_map(field_map, geometry.matrix, slices)
    receiver = Receiver(geometry.matrix, conditions, float(abs(images).max()))
    scale = np.array(protocol.hardware.axis_signs[: geometry.dims]) / (2 * geometry.kmax)

    def acquisitions() -> Iterator[Acquisition]:
        played, batch, size = _play(sequences, scale, gradient_errors), [], 0
        for readout in plan:
            event = next(played, None)
            if event is None or len(event.times_s) != readout.head["number_of_samples"]:
                raise InputError(f"{folder}: the sequence lacks readouts that {MRD} has. Is a part missing?")
            batch.append((readout, event))
            if (size := size + len(event.times_s) * conditions.coils) >= _BATCH_SAMPLES:
                yield from _received(batch, receiver, images, fields)
                batch, size = [], 0
        if next(played, None) is not None:
            raise InputError(f"{folder}: the sequence has more readouts than {MRD}. Are they from the same run?")
        yield from _received(batch, receiver, images, fields)

    plan.header.acquisitionSystemInformation.receiverChannels = conditions.coils
    with staged(output.parent, force=force, replaces=[output]) as scratch:
        write_mrd(scratch / output.name, plan.header, acquisitions())
    return Simulated(output, int(is_imaging(plan.heads).sum()), conditions.coils)


def _play(paths: Sequence[Path], scale: FloatArray, errors: GradientErrors | None) -> Iterator[_Played]:
    for path in paths:
        k_space = KSpace(np.zeros(3))
        for blocks in _excitations(PulseqFile(path)):
            for block in blocks:
                k, adc, pulse = k_space.follow(block), block.adc, k_space.excitation
                if adc is None or k is None:
                    continue
                times = block.start + adc.times
                if errors is not None:
                    k = k + errors.k_error(blocks, times)
                phase = pulse.centre_phase if pulse else 0
                positions = (k[:, : len(scale)] * scale).astype(np.float32)
                yield _Played(positions, (times - k_space.excited_at) * NS, phase - adc.phase)


def _excitations(file: PulseqFile) -> Iterator[list[PlayedBlock]]:
    """Yield the blocks from each pulse up to the next."""
    blocks: list[PlayedBlock] = []
    for block in file.blocks():
        if block.pulse is not None:
            yield blocks
            blocks = []
        blocks.append(block)
    yield blocks


def _received(
    batch: list[tuple[Acquisition, _Played]],
    receiver: Receiver,
    images: NDArray[Any],
    fields: FloatArray | None,
) -> Iterator[Acquisition]:
    data = [receiver.noise(len(event.times_s)) for _, event in batch]
    groups: dict[tuple[int, int], list[int]] = {}
    for row, (readout, _) in enumerate(batch):
        if not flagged(readout.head, NOISE):
            counters = readout.head["idx"]
            groups.setdefault((int(counters["slice"]), int(counters["contrast"])), []).append(row)
    for (slice_, _), rows in groups.items():
        events = [batch[row][1] for row in rows]
        signal = receiver.signal(
            images[slice_],
            np.concatenate([event.positions for event in events]),
            np.concatenate([event.times_s for event in events]),
            None if fields is None else fields[slice_],
        )
        ends = np.cumsum([len(event.times_s) for event in events])
        for row, event, part in zip(rows, events, np.split(signal, ends[:-1], axis=1), strict=True):
            data[row] += part * np.complex64(np.exp(1j * event.phase))
    for (readout, _), samples in zip(batch, data, strict=True):
        yield Acquisition(readout.head, readout.k, samples)
