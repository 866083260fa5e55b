"""Compiling and launching the kernels of a `.cu` file."""

from importlib.resources import files

import numpy as np

from sparkling_plugins.gpu.device import DeviceArray


class Kernels:
    """The kernels of one file, for 2 or 3 axes. CuPy compiles them on first use, and caches them on disk.

    `constants` become macros of type float. `block` is the number of threads in a block.
    """

    def __init__(self, file: str, *, dims: int, block: int, **constants: float) -> None:
        import cupy

        macros = [f"#define {name} {float(value)!r}f" for name, value in constants.items()]
        source = files("sparkling_plugins.gpu").joinpath(file).read_text("ascii")
        self._module = cupy.RawModule(code="\n".join([f"#define DIMS {dims}", *macros, source]))
        self._block = block

    def launch(self, name: str, count: int, *arguments: DeviceArray | float) -> None:
        """Run a kernel in at least `count` threads. Its first parameter is `count`.

        CuPy passes the bytes of a number whatever the kernel declares, so every Python int and bool goes as
        `long long`, and every float as `float`.
        """
        typed = tuple(
            np.int64(value) if isinstance(value, int) else np.float32(value) if isinstance(value, float) else value
            for value in (count, *arguments)
        )
        self._module.get_function(name)((-(-count // self._block),), (self._block,), typed)
