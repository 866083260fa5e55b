"""The mesh backend on a GPU."""

import math

from sparkling_core import FloatArray, ForceField, InputError, Job, Kernel, Target
from sparkling_core.toolkit import mesh_cells
from sparkling_plugins.backends.mesh import Mesh
from sparkling_plugins.gpu.device import DeviceArray, OnGpu, upload
from sparkling_plugins.gpu.field import DeviceField

#: What a step holds on the device. For each cell: the deposit, the target, the mesh and its transform; and the work
#: space of CuPy's cosine transform. For each coordinate: three float32 arrays of the descent, and six of the projector.
CELL_BYTES, TRANSFORM_BYTES, COORDINATE_BYTES = 20, 30, 36


class CupyMesh(OnGpu, Mesh):
    """The `mesh` backend on a CUDA device, where the shots stay for all the steps of a level."""

    name = "cupy"
    projector = "cupy"

    def check(self, job: Job) -> None:
        if (chosen := job.descent.projector.name) != self.projector:
            raise InputError(
                f"backend.name = {self.name!r} keeps the shots on the GPU, where projector.name = {chosen!r} cannot "
                "reach them.",
                key="backend.name",
                remedy=f"Use the projector {self.projector!r}, or the backend {Mesh.name!r}.",
            )
        self.require_device(instead=Mesh.name)
        self._require_room(job)

    def prepare(self, target: Target, kernel: Kernel) -> ForceField:
        return DeviceField(target, *self._spectrum(target, kernel))

    def to_device(self, k: FloatArray) -> DeviceArray:
        return upload(k)

    def to_host(self, k: DeviceArray) -> FloatArray:
        shots: FloatArray = k.get()
        return shots

    def _require_room(self, job: Job) -> None:
        import cupy

        largest = job.strategy.largest_descent(job)
        cells = math.prod(self._shape(mesh_cells(largest), job.descent.kernel))
        needed = (CELL_BYTES + TRANSFORM_BYTES) * cells + COORDINATE_BYTES * largest.points * largest.dims
        # What CuPy keeps from an earlier design looks taken to the driver.
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        if needed > free:
            raise InputError(
                f"backend.name = {self.name!r} needs about {needed / 1e9:.3g} GB on the GPU, which has "
                f"{free / 1e9:.3g} GB free.",
                key="backend.name",
                remedy=f"Lower readout.shots or geometry.matrix, or use {Mesh.name!r}.",
            )
