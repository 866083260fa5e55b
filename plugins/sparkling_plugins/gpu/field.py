"""The force from a mesh that stays on the device."""

import numpy as np

from sparkling_core import FloatArray, ForceField, Target
from sparkling_plugins.backends.mesh import density_table, deposited, frame_of
from sparkling_plugins.gpu.device import DeviceArray, like, upload
from sparkling_plugins.gpu.kernels import Kernels


class DeviceField(ForceField):
    """As `MeshField`. Points on the host are copied to the device, and their results back."""

    def __init__(self, target: Target, shape: tuple[int, ...], spectrum: FloatArray) -> None:
        import cupy

        super().__init__(target)
        self._kernels = Kernels("mesh.cu", dims=len(shape), block=256)
        self._geometry = upload(frame_of(target)), cupy.asarray(np.array(shape, np.int32))
        self._spectrum, self._deposited = upload(spectrum), upload(deposited(target, shape))
        self._units, self._mesh = cupy.zeros(shape, np.uint64), cupy.empty(shape, np.float32)
        table = density_table(target)
        self._table = upload(frame_of(table)), upload(table.masses), 1 / float(table.cell.prod())

    def force(self, points: FloatArray) -> FloatArray:
        import cupy

        flat, count, launch = upload(points), len(points), self._kernels.launch
        force = cupy.empty(flat.shape, np.float32)
        launch("deposit", count, flat, *self._geometry, self._units)
        launch("subtract_target", self._mesh.size, self._units, self._deposited, count, self._mesh)
        launch("gather", count, flat, *self._geometry, self._potential(), -1 / count, force)
        return like(points, force)

    def density(self, points: FloatArray) -> FloatArray:
        import cupy

        result = cupy.empty(len(points), np.float32)
        self._kernels.launch("look_up", len(points), upload(points), *self._table, result)
        return like(points, result)

    def _potential(self) -> DeviceArray:
        from cupyx.scipy import fft

        shape, axes = self._mesh.shape, tuple(range(self._mesh.ndim))
        walls = shape == self.target.shape
        transform = fft.dctn(self._mesh) if walls else fft.rfftn(self._mesh)
        transform *= self._spectrum
        # CuPy's transforms may return a strided view.
        return upload(fft.idctn(transform) if walls else fft.irfftn(transform, s=shape, axes=axes))
