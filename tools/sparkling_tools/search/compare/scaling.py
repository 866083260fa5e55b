"""A protocol with another size or other shots, and how long it takes."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sparkling_core import InputError, Job, Protocol, Registry, Trajectory
from sparkling_core.api import start_design
from sparkling_sequences import Timeline
from sparkling_sequences.planning.plan import plan_timeline, timeline_for
from sparkling_tools.summary import planned_times

#: No axis is scaled down to fewer voxels.
LEAST_MATRIX = 16
#: A strategy's options that count lines or planes, and the axes of k that they go with.
_COUNTS = {"centre_core_lines": slice(1, 3), "centre_planes": slice(2, 3)}


def scaled_down(protocol: Protocol, max_voxels: int, registry: Registry) -> Protocol:
    """Return an encoded protocol with a smaller FOV, and the same voxel, readout time, limits and acceleration.

    A pixel of k-space is then larger, so fewer shots of the same curvature pass as many of them, with a longer dwell.
    """
    geometry, readout = protocol.geometry, protocol.readout
    if (share := (max_voxels / math.prod(geometry.matrix)) ** (1 / geometry.dims)) >= 1:
        return protocol
    matrix = np.minimum(
        np.maximum(2 * np.round(np.multiply(geometry.matrix, share / 2)), LEAST_MATRIX), geometry.matrix
    )
    if (shares := matrix / geometry.matrix).min() == 1:
        return protocol
    fov_mm, raster_us = shares * geometry.fov_mm, protocol.hardware.dwell_raster_us
    dwell_us = readout.dwell_us * max(geometry.fov_mm) / fov_mm.max()
    changes: dict[str, Any] = {
        "geometry.matrix": matrix.astype(int).tolist(),
        "geometry.fov_mm": fov_mm.tolist(),
        "readout.dwell_us": round(math.floor(dwell_us / raster_us + 1e-6) * raster_us, 9),
    }
    if geometry.shown_partitions:
        changes["geometry.shown_partitions"] = max(round(geometry.shown_partitions * shares[2]), 1)
    if geometry.dims == 3 and getattr(protocol.sequence, "excitation", "") == "selective":  # Or TE would be longer.
        changes["sequence.slab_thickness_mm"] = protocol.sequence.options.get("slab_thickness_mm") or geometry.slab_mm
    for key, axes in _COUNTS.items():
        if count := protocol.strategy.options.get(key):
            changes[f"strategy.{key}"] = math.ceil(count * shares[axes].prod())
    lines = shares.prod() / shares[np.argmax(geometry.matrix)]
    return with_shots(protocol.replace(changes), readout.shots * lines, registry)


def with_shots(protocol: Protocol, shots: float, registry: Registry) -> Protocol:
    """Return the protocol with the nearest number of shots that its strategy takes. A stack's fill its planes."""
    reach = max(protocol.geometry.matrix)
    for count in sorted(range(max(int(shots) - reach, 1), int(shots) + reach), key=lambda count: abs(count - shots)):
        job = Job(changed := protocol.replace({"readout.shots": count}), registry)
        try:
            job.strategy.check(job)
        except InputError as error:
            if error.key == "readout.shots":
                continue
        break
    return changed


@dataclass(frozen=True, eq=False)
class Timing:
    """The times of a protocol's sequence at its real size, which need no design of that size."""

    job: Job

    @classmethod
    def of(cls, protocol: Protocol, registry: Registry) -> Self:
        """Raise `InputError` for a protocol that cannot be played."""
        return cls(start_design(protocol, registry=registry, progress=None, checkpoint=None, resume=False))

    @property
    def timeline(self) -> Timeline:
        return self.job.once(plan_timeline)

    def scan_time_s(self, simulated: Trajectory) -> float:
        """Return the length of all sequence files, given the design or a scaled-down one.

        Each file has dummy scans, and their number depends on how many shots differ. So a small design is repeated.
        """
        protocol = self.job.protocol
        if simulated.protocol.geometry == protocol.geometry:
            return float(planned_times(simulated, timeline_for(self.job, simulated))["scan_time_s"])
        copies, shots = np.divmod(np.arange(protocol.readout.frames * protocol.readout.shots), len(simulated.k))
        stand_in = Trajectory(simulated.k[shots] * (1 - 1e-9 * copies)[:, None, None], protocol)
        return float(planned_times(stand_in, self.timeline)["scan_time_s"])

    def longer_s(self, lines: int) -> float:
        """Return how much longer the same sequence takes with so many lines in place of its shots."""
        timeline = self.timeline
        trains = math.ceil(lines / timeline.train_trs) - timeline.average_trs // timeline.train_trs
        train_s = timeline.setup.milliseconds(timeline.train_steps) / 1e3
        return trains * timeline.sequence.averages * timeline.repetitions * train_s
