"""The readouts of the sequence that measures the response, as its file has them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_imaging.girf.sequence import NAME, SIGNS
from sparkling_sequences import PlayedBlock, PulseqFile
from sparkling_sequences.pulseq.events import NS
from sparkling_sequences.run_folder import MRD, SEQUENCE


@dataclass(frozen=True, eq=False)
class Triangle:
    """One readout, along one of the sequence's axes."""

    axis: int
    #: Of its slice.
    position_m: float
    #: The triangle's area up to each sample.
    k_per_m: FloatArray
    #: Of each sample, from the pulse's centre.
    times_s: FloatArray


def girf_file(path: Path) -> PulseqFile | None:
    """Return the sequence that `girf sequence` wrote to a folder or file, or None if it is another."""
    if (path / MRD).exists() or not (path := path / SEQUENCE if path.is_dir() else path).is_file():
        return None
    file = PulseqFile(path)
    return file if file.definitions.get("Name") == [NAME] and SIGNS in file.definitions else None


def axis_signs(file: PulseqFile) -> list[int]:
    if len(words := file.definitions[SIGNS]) != 3 or not set(words) <= {"1", "-1"}:
        raise InputError(f"is damaged: {SIGNS} should be three times 1 or -1.", source=file.path)
    return [int(word) for word in words]


def triangles(file: PulseqFile) -> list[Triangle]:
    signs, found = axis_signs(file), []
    excited: PlayedBlock | None = None
    for block in file.blocks():
        excited = excited if block.pulse is None else block
        if block.adc is not None and excited is not None and (pulse := excited.pulse) is not None:
            selection = excited.gradient_at(np.array([pulse.centre]))[0] * signs
            axis, times = int(abs(selection).argmax()), block.adc.times
            times_s = (block.start + times - excited.start - pulse.centre) * NS
            k_per_m = block.area(times)[:, axis] * signs[axis]
            found.append(Triangle(axis, pulse.frequency_hz / selection[axis], k_per_m, times_s))
    return found
