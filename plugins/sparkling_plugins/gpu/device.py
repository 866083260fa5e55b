"""Finding out whether CuPy can work here, and moving arrays to its device and back."""

from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import Plugin

#: A `cupy.ndarray`. CuPy ships no type information.
DeviceArray = Any


class OnGpu(Plugin):
    """A plugin that needs CuPy and a CUDA device."""

    requires = ("cupy", "sparkling-mri[cuda12]")

    @classmethod
    def missing(cls) -> str | None:
        advice = super().missing()
        return advice and f"{advice} (for CUDA 13, 'sparkling-mri[cuda13]')"

    def require_device(self, *, instead: str) -> None:
        """Raise `InputError` unless CuPy can compute. `instead` names the plugin for the CPU."""
        needs = "a CuPy that matches the installed CUDA ('sparkling-mri[cuda12]' or [cuda13])"
        # CuPy loads the driver, the compiler and cuFFT on first use. Each fails with a type of its own.
        try:
            import cupy
            from cupyx.scipy import fft

            needs = "a CUDA device and its driver"
            if not cupy.cuda.runtime.getDeviceCount():
                raise RuntimeError("CuPy finds none")
            needs = "a working CUDA toolkit, with NVRTC and cuFFT"
            float(fft.dctn(cupy.ones((4, 4), np.float32)).sum())
        except Exception as error:
            lines = [line.strip(" .") for line in str(error).splitlines() if line.strip(" =")]
            raise InputError(
                f"{self.kind}.name = {self.name!r} needs {needs} ({lines[-1] if lines else repr(error)}). "
                f"To design on the CPU, use {instead!r}."
            ) from error


def upload(array: FloatArray) -> DeviceArray:
    """Return the array as the kernels take it: on the device, contiguous and float32. It may be `array`."""
    import cupy

    return cupy.ascontiguousarray(cupy.asarray(array, np.float32))


def like(given: FloatArray, result: DeviceArray) -> FloatArray:
    """Return `result` in the precision of `given`, and on the host if that is where `given` is."""
    result = result.astype(given.dtype, copy=False)
    answer: FloatArray = result.get() if isinstance(given, np.ndarray) else result
    return answer
