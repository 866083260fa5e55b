"""The state of the ADMM projector for all shots, on the device. admm.cu explains the memory layout."""

import numpy as np

from sparkling_core import Constraints
from sparkling_plugins.gpu.device import DeviceArray, upload
from sparkling_plugins.gpu.kernels import Kernels
from sparkling_plugins.gpu.multipliers import updates_for
from sparkling_plugins.projectors.admm_kernels import RELAXATION

#: One warp. Shots are few, and small blocks spread them over the most multiprocessors.
BLOCK = 32


class Sweeps:
    """The current shots and their duals, which carry over from one projection to the next."""

    def __init__(self, start: DeviceArray, constraints: Constraints, penalties: tuple[float, ...]) -> None:
        import cupy

        shots, points, dims = start.shape
        self._kernels = Kernels("admm.cu", dims=dims, block=BLOCK, RELAXATION=RELAXATION)
        self._k = start.transpose(1, 2, 0).copy()
        movable = np.ones(points)
        for number, pin in enumerate(constraints.pins):
            self._k[int(pin)], movable[pin] = upload(constraints.pinned[:, number].T), 0
        self._movable, self._kmax = upload(movable), upload(constraints.kmax)
        self._bounds = float(constraints.speed), float(constraints.acceleration), bool(constraints.per_axis)
        self._updates = updates_for(constraints, self._k, penalties, self._kernels)
        self._penalties, self._keep = [float(penalty) for penalty in penalties], 0.0
        self._damped = np.sum([penalties, *(update.damping for update in self._updates)], 0).tolist()
        self._splits = cupy.empty((points, 3, dims, shots), np.float32)
        self._factors = cupy.empty((points, 3, shots), np.float32)
        self._scratch = cupy.empty(self._k.shape, np.float32)
        self._extra = cupy.empty(self._k.shape if self._updates else 1, np.float32)
        self._kernels.launch("start", shots, points, self._k, self._splits)

    def towards(self, goal: DeviceArray, weights: DeviceArray | None, sweeps: int) -> DeviceArray:
        """Sweep towards the projection of `goal` `(shots, points, dims)`, and return a new array."""
        import cupy

        shots, points, _ = goal.shape
        goal, launch = upload(goal.transpose(1, 2, 0)), self._kernels.launch
        weights = cupy.ones((points, shots), np.float32) if weights is None else upload(weights.T)
        launch("factor", shots, points, weights, self._movable, *self._damped, self._factors)
        # Multipliers change after every sweep. Without any, the kernel runs all the sweeps in one launch.
        for count in [1] * sweeps if self._updates else [sweeps]:
            if self._updates:
                self._extra.fill(0)
            for update in self._updates:
                update.add_on_device(self._k, self._extra)
            launch(
                "sweep", shots, points, self._k, self._splits, goal, weights, self._extra, bool(self._updates),
                self._factors, self._scratch, self._kmax, *self._bounds, *self._penalties, count, self._keep,
            )  # fmt: skip
            self._keep = 1.0
        return self._k.transpose(2, 0, 1).copy()
