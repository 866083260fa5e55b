"""The updates of `projectors.multipliers`, on the device. Shots are `(points, dims, shots)` here."""

import numpy as np

from sparkling_core import Constraints, FloatArray
from sparkling_core.toolkit import Stimulation
from sparkling_plugins.gpu.device import DeviceArray, upload
from sparkling_plugins.gpu.kernels import Kernels
from sparkling_plugins.projectors.lane_array import LaneArray
from sparkling_plugins.projectors.multipliers import EqualityUpdate, ResponseUpdate, SafeUpdate, followed_model
from sparkling_plugins.projectors.null_solve import NullRows
from sparkling_sequences import ImpulseResponse, Safe


class NullOnDevice(EqualityUpdate):
    """Two matrix products, for all shots at once."""

    def __init__(
        self, constraints: Constraints, rows: FloatArray, k: DeviceArray, penalties: tuple[float, ...]
    ) -> None:
        import cupy

        points, dims, shots = k.shape
        super().__init__(NullRows(rows, constraints.pins), LaneArray(points, dims, np.float32), penalties)
        self._device_rows = upload(self._rows)
        self._duals = cupy.zeros((len(self._rows), dims * shots), np.float32)

    def add_on_device(self, k: DeviceArray, extra: DeviceArray) -> None:
        excess = self._device_rows @ k.reshape(len(k), -1)
        self._duals += excess
        extra -= (self._device_rows.T @ (self._duals + excess)).reshape(k.shape)


class SafeOnDevice(SafeUpdate):
    """See `update_safe` in admm.cu."""

    def __init__(self, rule: Stimulation, model: Safe, k: DeviceArray, penalty: float, kernels: Kernels) -> None:
        import cupy

        points, dims, shots = k.shape
        super().__init__(rule, model, LaneArray(points, dims, np.float32), penalty)
        self._kernels, steps = kernels, len(self._allowance)
        self._state = (
            steps,
            upload(np.concatenate([model.alpha, model.gain])[:, :dims]),
            upload(self._allowance),
            cupy.zeros((steps, 4, dims, shots), np.float32),
            cupy.empty((steps, 3, dims, shots), np.float32),
        )

    def add_on_device(self, k: DeviceArray, extra: DeviceArray) -> None:
        self._kernels.launch("update_safe", k.shape[2], len(k), k, *self._state, extra, self._rate, self._slew_rate)


class ResponseOnDevice(ResponseUpdate):
    """See `update_response` in admm.cu."""

    def __init__(
        self, rule: Stimulation, model: ImpulseResponse, k: DeviceArray, penalty: float, kernels: Kernels
    ) -> None:
        import cupy

        points, dims, shots = k.shape
        super().__init__(rule, model, LaneArray(points, dims, np.float32), penalty)
        self._kernels, steps = kernels, len(self._allowance)
        self._state = (
            steps,
            len(self._terms),
            upload(self._terms),
            self._cut,
            upload(np.array(model.weights[:dims], float)),
            upload(self._allowance),
            cupy.zeros((steps, dims, shots), np.float32),
            cupy.empty((steps, 2, dims, shots), np.float32),
            cupy.empty((len(self._terms), dims, shots), np.float32),
        )

    def add_on_device(self, k: DeviceArray, extra: DeviceArray) -> None:
        self._kernels.launch("update_response", k.shape[2], len(k), k, *self._state, extra, self._rate)


def updates_for(
    constraints: Constraints, k: DeviceArray, penalties: tuple[float, ...], kernels: Kernels
) -> list[NullOnDevice | SafeOnDevice | ResponseOnDevice]:
    updates: list[NullOnDevice | SafeOnDevice | ResponseOnDevice] = []
    if constraints.null is not None:
        updates.append(NullOnDevice(constraints, constraints.null, k, penalties))
    for rule in constraints.stimulations:
        if isinstance(model := followed_model(rule), Safe):
            updates.append(SafeOnDevice(rule, model, k, penalties[2], kernels))
        else:
            updates.append(ResponseOnDevice(rule, model, k, penalties[2], kernels))
    return updates
