"""What raw data and planned readouts have in common, whatever file they come from."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import ismrmrd
import numpy as np
from ismrmrd.hdf5 import acquisition_dtype
from numpy.typing import NDArray

from sparkling_core import FloatArray
from sparkling_core.arrays import BoolArray
from sparkling_sequences.gre.mrd import flag
from sparkling_tools.nufft import ComplexArray

HEAD = acquisition_dtype["head"]
NOISE = flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
#: Readouts that serve the scanner or a correction, and are no part of an image.
AUXILIARY = np.uint64(
    sum(
        int(flag(getattr(ismrmrd, f"ACQ_IS_{name}")))
        for name in (
            "NAVIGATION_DATA",
            "PHASECORR_DATA",
            "HPFEEDBACK_DATA",
            "DUMMYSCAN_DATA",
            "RTFEEDBACK_DATA",
            "SURFACECOILCORRECTIONSCAN_DATA",
            "PHASE_STABILIZATION_REFERENCE",
            "PHASE_STABILIZATION",
        )
    )
)
NO_TRAJECTORY = np.zeros((0, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Acquisition:
    """One readout: ISMRMRD's head, k `(samples, dims)` and data `(coils, samples)`. Either may be empty."""

    head: Any
    k: FloatArray
    data: ComplexArray


class Source(Protocol):
    """A file's readouts. All heads are in memory, and the rest is read as it is needed."""

    path: Path
    #: An `ismrmrd.xsd.ismrmrdHeader`.
    header: Any
    heads: NDArray[Any]

    def __iter__(self) -> Iterator[Acquisition]: ...


def flagged(heads: Any, flags: np.uint64) -> BoolArray:
    """Return, for each head, whether it has any of these flags."""
    return np.asarray(heads["flags"] & flags != 0)


def is_imaging(heads: Any) -> BoolArray:
    return ~flagged(heads, NOISE | AUXILIARY)


def stated(header: Any, name: str) -> Any:
    """Return one of a header's user parameters, or None."""
    if (user := header.userParameters) is None:
        return None
    parameters = [*user.userParameterString, *user.userParameterLong, *user.userParameterDouble]
    return next((parameter.value for parameter in parameters if parameter.name == name), None)
