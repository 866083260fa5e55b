"""What raw data and planned readouts have in common, whatever file they come from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_core.toolkit import BoolArray, ComplexArray
from sparkling_sequences.labels import COUNTERS, FLAGS
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.mrd.library import acquisition_dtype, ismrmrd


def flag(*names: str) -> np.uint64:
    """Return the bits of some of ISMRMRD's acquisition flags, which count from 1."""
    return np.uint64(sum(1 << (getattr(ismrmrd, name) - 1) for name in names))


HEAD = acquisition_dtype["head"]
NOISE = flag(FLAGS["NOISE"])
REVERSE = flag("ACQ_IS_REVERSE")
#: Readouts that serve the scanner or a correction, and are no part of an image.
AUXILIARY = flag(
    "ACQ_IS_NAVIGATION_DATA",
    "ACQ_IS_PHASECORR_DATA",
    "ACQ_IS_HPFEEDBACK_DATA",
    "ACQ_IS_DUMMYSCAN_DATA",
    "ACQ_IS_RTFEEDBACK_DATA",
    "ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA",
    "ACQ_IS_PHASE_STABILIZATION_REFERENCE",
    "ACQ_IS_PHASE_STABILIZATION",
)
CALIBRATION, CALIBRATION_AND_IMAGING = flag(FLAGS["REF"]), flag("ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING")
#: A file is read and written in batches of at most this size.
BATCH_BYTES, BATCH_RECORDS = 8_000_000, 512
NO_TRAJECTORY = np.zeros((0, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Acquisition:
    """One readout: ISMRMRD's head, k `(samples, dims)` and data `(coils, samples)`. Either may be empty."""

    head: Any
    k: FloatArray
    data: ComplexArray
    #: Of a planned readout: a phase for each sample, in radians, that the receiver should have had and has not.
    phase_shape: FloatArray | None = None


class Source(Protocol):
    """A file's readouts. All heads are in memory, and the rest is read as it is needed."""

    path: Path
    header: ScanHeader

    @property
    def heads(self) -> NDArray[Any]: ...

    def __iter__(self) -> Iterator[Acquisition]: ...


def flagged(heads: Any, flags: np.uint64) -> BoolArray:
    """Return, for each head, whether it has any of these flags."""
    return np.asarray(heads["flags"] & flags != 0)


def is_imaging(heads: Any) -> BoolArray:
    calibration_only = flagged(heads, CALIBRATION) & ~flagged(heads, CALIBRATION_AND_IMAGING)
    return ~(flagged(heads, NOISE | AUXILIARY) | calibration_only)


def new_head(samples: int, dwell_us: float, labels: Mapping[str, int]) -> Any:
    """Return the head of an ADC event with these Pulseq labels, in the sequence's own axes."""
    head = np.zeros((), HEAD)
    head["version"], head["number_of_samples"], head["sample_time_us"] = 1, samples, dwell_us
    head["read_dir"][0] = head["phase_dir"][1] = head["slice_dir"][2] = 1
    head["flags"] = flag(*(name for label, name in FLAGS.items() if labels.get(label)))
    if labels.get("REF") and labels.get("IMA"):
        head["flags"] |= CALIBRATION_AND_IMAGING
    for label in COUNTERS.keys() & labels.keys():
        head["idx"][COUNTERS[label]] = labels[label]
    return head
