"""The pulls of `projectors.pulls`, on the device. Shots are `(points, dims, shots)` here."""

import numpy as np

from sparkling_core import Constraints, FloatArray
from sparkling_core.toolkit import Stimulation
from sparkling_plugins.gpu.device import DeviceArray, upload
from sparkling_plugins.gpu.kernels import Kernels
from sparkling_plugins.projectors.lane_array import LaneArray
from sparkling_plugins.projectors.pulls import AwayFromStimulation, TowardsNull, safe_model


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


class StimulationOnDevice(AwayFromStimulation):
    """See `pull_from_stimulation` in admm.cu."""

    def __init__(
        self, stimulation: Stimulation, k: DeviceArray, acceleration: float, penalty: float, kernels: Kernels
    ) -> None:
        import cupy

        points, dims, shots = k.shape
        super().__init__(stimulation, LaneArray(points, dims, np.float32), acceleration, penalty)
        model, self._kernels = safe_model(stimulation), kernels
        self._state = (
            upload(np.concatenate([model.alpha, model.gain])[:, :dims]),
            upload(stimulation.allowance),
            cupy.zeros((points, shots), np.float32),
            cupy.empty((points, 3, dims, shots), np.float32),
        )

    def add_on_device(self, k: DeviceArray, pull: DeviceArray) -> None:
        self._kernels.launch(
            "pull_from_stimulation", k.shape[2], len(k), k, *self._state, pull, self._rate, self._acceleration
        )


def pulls_for(
    constraints: Constraints, k: DeviceArray, penalties: tuple[float, ...], kernels: Kernels
) -> list[NullOnDevice | StimulationOnDevice]:
    pulls: list[NullOnDevice | StimulationOnDevice] = []
    if constraints.null is not None:
        pulls.append(NullOnDevice(constraints, constraints.null, k, penalties))
    for stimulation in constraints.stimulations:
        pulls.append(StimulationOnDevice(stimulation, k, float(constraints.acceleration), penalties[2], kernels))
    return pulls
