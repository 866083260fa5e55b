"""The plan of a whole scan. Both the sequence and the ISMRMRD file are written from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparkling_core import Protocol, Trajectory
from sparkling_core.arrays import IntArray
from sparkling_sequences.gre.adc import MAX_COUNT
from sparkling_sequences.gre.planning import plan_timing
from sparkling_sequences.gre.timing import Reach, Timing

#: Pulseq's labels, and the ISMRMRD counters that mean the same.
COUNTERS = {
    "LIN": "kspace_encode_step_1",
    "PAR": "kspace_encode_step_2",
    "SLC": "slice",
    "ECO": "contrast",
    "REP": "repetition",
}
GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Scan:
    """A trajectory, its timing, and the order of its readouts."""

    trajectory: Trajectory
    timing: Timing

    @classmethod
    def of(cls, trajectory: Trajectory) -> Self:
        return cls(trajectory, plan_timing(trajectory.protocol, Reach.of(trajectory)))

    @property
    def protocol(self) -> Protocol:
        return self.trajectory.protocol

    @cached_property
    def shots_by_tr(self) -> IntArray:
        """The shot that each TR plays, over all repetitions and without dummy scans."""
        sequence, order = self.protocol.sequence, np.arange(self.protocol.readout.shots)
        if sequence.shot_order == "golden":
            order = np.argsort(np.argsort(order * GOLDEN_FRACTION % 1))
        elif sequence.shot_order == "random":
            order = np.random.default_rng(self.protocol.optimizer.seed).permutation(order)
        return np.tile(order, sequence.repetitions)

    @cached_property
    def readouts(self) -> NDArray[Any]:
        """The `shot` and the labels of every imaging ADC, as `(TRs, slices in playing order, echoes)`."""
        shots, slices = self.shots_by_tr[:, None, None], np.array(self.timing.slices.order)
        shape = (len(shots), len(slices), self.protocol.sequence.echoes)
        table = np.empty(shape, [(name, np.int32) for name in ("shot", *COUNTERS)])
        line, partition = self._encoding_steps()
        table["shot"], table["LIN"], table["PAR"] = shots, line[shots], partition[shots]
        table["SLC"], table["ECO"] = slices[:, None], np.arange(shape[2])
        table["REP"] = np.arange(len(shots))[:, None, None] // self.protocol.readout.shots
        return table

    @cached_property
    def labels(self) -> list[str]:
        """The counters that this scan uses."""
        return [label for label in COUNTERS if label == "LIN" or self.readouts[label].any()]

    @property
    def fov_m(self) -> list[float]:
        """Along z, that of a 2D scan covers all its slices."""
        return [*self.protocol.geometry.fov_m.tolist(), self.timing.slices.extent][:3]

    def _encoding_steps(self) -> tuple[IntArray, IntArray]:
        """Number the shots uniquely and without gaps: in a stack by plane, and within each plane."""
        k = self.trajectory.k
        if k.shape[-1] == 3 and not np.ptp(k[..., 2], axis=1).any():
            _, partition, counts = np.unique(k[:, 0, 2], return_inverse=True, return_counts=True)
            if max(counts.max(), len(counts)) <= MAX_COUNT:
                rank = np.argsort(np.argsort(partition, kind="stable"))
                return rank - (counts.cumsum() - counts)[partition], partition
        partition, line = np.divmod(np.arange(len(k)), MAX_COUNT)
        return line, partition
