"""Running the tasks of a design, frame after frame, and saying how far it has come."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.progress import Meter, Progress, ProgressCallback
from sparkling_core._support.threads import parallel_map
from sparkling_core.designing.descent import Descent, Task
from sparkling_core.designing.frames import neighbours
from sparkling_core.protocol import Protocol
from sparkling_core.trajectory import LevelHistory


class Runner:
    """Runs tasks side by side, and keeps what later frames and a refiner need to know of them."""

    def __init__(self, protocol: Protocol, progress: ProgressCallback | None) -> None:
        self._frames, self._progress = protocol.readout.frames, progress
        self._passes = 2 if protocol.refiner.name else 1
        self._finished: dict[tuple[int, str], FloatArray] = {}
        #: The points that any task has pinned.
        self.pins: set[int] = set()

    def run(self, descent: Descent, tasks: Sequence[Task], frame: int) -> list[tuple[FloatArray, list[LevelHistory]]]:
        """Return each task's shots, and how its levels converged."""
        self.pins.update(*(task.constraints.pins for task in tasks))
        meter = Meter(sum(descent.work(task.sampling) for task in tasks), partial(self.report, frame))
        return parallel_map(lambda task: descent.run(self._in_frame(task, frame), meter), tasks)

    def finish(self, task: Task, frame: int, k: FloatArray) -> None:
        """Keep a task's final shots, for the next frames to fill their gaps."""
        if self._frames > 1:
            self._finished[frame, task.name] = k.astype(np.float32)

    def report(self, frame: int, state: Progress, *, refining: bool = False) -> None:
        """Pass on a frame's progress as the whole design's. A refiner is taken to need as long as the descent."""
        if self._progress is not None:
            done = refining + (frame + state.fraction) / self._frames
            self._progress(replace(state, fraction=done / self._passes))

    def _in_frame(self, task: Task, frame: int) -> Task:
        """Give a task the shots that its namesakes in the neighbouring frames have made."""
        if not frame:
            return task
        found = (self._finished.get((n, task.name)) for n in neighbours(frame, self._frames))
        alike = tuple(k for k in found if k is not None and k.shape == task.initial.shape)
        return replace(task, name=f"{task.name} of frame {frame + 1}", neighbours=alike)
