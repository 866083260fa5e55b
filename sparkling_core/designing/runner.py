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
from sparkling_core.designing.rules import Rules
from sparkling_core.protocol import Protocol
from sparkling_core.trajectory import LevelHistory


class Runner:
    """Runs tasks side by side, and keeps what later frames and a refiner need to know of them."""

    def __init__(self, protocol: Protocol, progress: ProgressCallback | None) -> None:
        self._protocol, self._frames, self._progress = protocol, protocol.readout.frames, progress
        self._finished: dict[tuple[int, str], FloatArray] = {}
        #: How each level has converged.
        self.history: list[LevelHistory] = []
        #: How many descents have given way to their initial shots.
        self.kept_starts = 0
        #: The points that any task has pinned.
        self.pins: set[int] = set()

    def run(self, descent: Descent, tasks: Sequence[Task], rules: Sequence[Rules], frame: int) -> list[FloatArray]:
        """Return each task's final shots. `rules` has those of each."""
        meter = Meter(sum(descent.work(task.sampling) for task in tasks), partial(self.report, frame))
        results = parallel_map(lambda task: descent.run(self._in_frame(task, frame), meter), tasks)
        self.history += [level for _, history in results for level in history]
        designs = [k for k, _ in results]
        if self._protocol.optimizer.keep_better_start:
            starts = parallel_map(lambda pair: descent.better_start(*pair), list(zip(tasks, designs, strict=True)))
            designs = [k if start is None else start for start, k in zip(starts, designs, strict=True)]
            self.kept_starts += sum(start is not None for start in starts)
        for n, task in enumerate(tasks):
            designs[n] = rules[n].ended(designs[n], task.constraints, descent.projector)
            self.pins.update(task.constraints.pins)
            if self._frames > 1:
                self._finished[frame, task.name] = designs[n].astype(np.float32)
        return designs

    def report(self, frame: int, state: Progress, *, refining: bool = False) -> None:
        """Pass on a frame's progress as the whole design's. A refiner is taken to need as long as the descent."""
        if self._progress is not None:
            done = refining + (frame + state.fraction) / self._frames
            self._progress(replace(state, fraction=done / (2 if self._protocol.refiner.name else 1)))

    def _in_frame(self, task: Task, frame: int) -> Task:
        """Give a task the shots that its namesakes in the neighbouring frames have made."""
        if not frame:
            return task
        found = (self._finished.get((n, task.name)) for n in neighbours(frame, self._frames))
        alike = tuple(k for k in found if k is not None and k.shape == task.initial.shape)
        return replace(task, name=f"{task.name} of frame {frame + 1}", neighbours=alike)
