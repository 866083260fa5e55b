"""The pulls of `projectors.pulls`, on the device. Shots are `(points, dims, shots)` here."""

import numpy as np

from sparkling_core import Constraints, FloatArray
from sparkling_core.toolkit import Stimulation
from sparkling_plugins.gpu.device import DeviceArray, upload
from sparkling_plugins.gpu.kernels import Kernels
from sparkling_plugins.projectors.lane_array import LaneArray
from sparkling_plugins.projectors.pulls import AwayFromResponse, AwayFromSafe, TowardsNull, followed_model
from sparkling_sequences import ImpulseResponse, Safe


class NullOnDevice(TowardsNull):
    """Two matrix products, for all shots at once."""

    def __init__(
        self, constraints: Constraints, rows: FloatArray, k: DeviceArray, penalties: tuple[float, ...]
    ) -> None:
        import cupy

        points, dims, shots = k.shape
        super().__init__(constraints, rows, LaneArray(points, dims, np.float32), penalties)
        self._device_rows = upload(self._rows)
        self._duals = cupy.zeros((len(self._rows), dims * shots), np.float32)

    def add_on_device(self, k: DeviceArray, pull: DeviceArray) -> None:
        excess = self._device_rows @ k.reshape(len(k), -1)
        self._duals += excess
        pull -= (self._device_rows.T @ (self._duals + excess)).reshape(k.shape)


class SafeOnDevice(AwayFromSafe):
    """See `pull_from_stimulation` in admm.cu."""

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

    def add_on_device(self, k: DeviceArray, pull: DeviceArray) -> None:
        self._kernels.launch(
            "pull_from_stimulation", k.shape[2], len(k), k, *self._state, pull, self._rate, self._slew_rate
        )


class ResponseOnDevice(AwayFromResponse):
    """See `pull_from_response` in admm.cu."""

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

    def add_on_device(self, k: DeviceArray, pull: DeviceArray) -> None:
        self._kernels.launch("pull_from_response", k.shape[2], len(k), k, *self._state, pull, self._rate)


def pulls_for(
    constraints: Constraints, k: DeviceArray, penalties: tuple[float, ...], kernels: Kernels
) -> list[NullOnDevice | SafeOnDevice | ResponseOnDevice]:
    pulls: list[NullOnDevice | SafeOnDevice | ResponseOnDevice] = []
    if constraints.null is not None:
        pulls.append(NullOnDevice(constraints, constraints.null, k, penalties))
    for rule in constraints.stimulations:
        if isinstance(model := followed_model(rule), Safe):
            pulls.append(SafeOnDevice(rule, model, k, penalties[2], kernels))
        else:
            pulls.append(ResponseOnDevice(rule, model, k, penalties[2], kernels))
    return pulls
