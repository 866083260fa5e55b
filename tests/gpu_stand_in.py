"""As much of CuPy as the GPU path uses, on the host, and no more lenient than CuPy.

Arrays refuse to become numpy arrays or to mix with them. `RawModule` builds the CUDA source with g++, and
runs its threads one after another. It also refuses what CuPy would launch and get wrong: a strided array, or
an argument of another type than the kernel declares.
"""

import ctypes
import functools
import re
import subprocess
import tempfile
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.fft

#: The numpy functions and array methods that may be used. A test looks each of them up in the real CuPy.
UFUNCS = {"add", "subtract", "multiply", "divide", "negative", "absolute", "maximum", "sqrt", "matmul"}
FUNCTIONS = {"vdot", "einsum", "concatenate"}
METHODS = {"astype", "copy", "fill", "mean", "reshape", "sum", "transpose"}
ATTRIBUTES = {"T", "dtype", "ndim", "shape", "size"}

CUDA_ON_HOST = """
#include <math.h>
#define __global__
#define __device__
struct Index { unsigned x; };
static thread_local Index blockIdx, blockDim, threadIdx;
static inline void atomicAdd(unsigned long long* sum, unsigned long long term) { *sum += term; }
"""
LAUNCHER = """
extern "C" void launch_{name}(unsigned grid, unsigned block, bool backwards, {parameters}) {{
    blockDim.x = block;
    for (unsigned turn = 0; turn < grid * block; ++turn) {{
        const unsigned thread = backwards ? grid * block - 1 - turn : turn;
        blockIdx.x = thread / block, threadIdx.x = thread % block;
        {name}({arguments});
    }}
}}
"""
C_TYPES = {"float": np.float32, "int": np.int32, "long long": np.int64, "unsigned long long": np.uint64}
#: Every new array lies between this many bytes of a pattern, which is NaN as a float.
FENCE, PATTERN = 256, 0xFF

#: What a test can read and set. `copies` has the size of each array that was copied to or from the host.
device = SimpleNamespace()


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, values):
        self._values = np.asarray(values)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        if method != "__call__" or ufunc.__name__ not in UFUNCS:
            return NotImplemented
        return _call(ufunc, *inputs, **options)

    def __array_function__(self, function, types, inputs, options):
        return _call(function, *inputs, **options) if function.__name__ in FUNCTIONS else NotImplemented

    def __getattr__(self, name):
        if name in METHODS:
            return functools.partial(_call, getattr(self._values, name))
        if name in ATTRIBUTES:
            return _wrap(getattr(self._values, name))
        raise AttributeError(name)

    def __getitem__(self, index):
        return _call(self._values.__getitem__, index)

    def __setitem__(self, index, value):
        _call(self._values.__setitem__, index, value)

    def __len__(self):
        return len(self._values)

    def __float__(self):
        return float(self._values)

    def __format__(self, spec):
        return format(self._values, spec)

    def get(self):
        device.copies.append(self._values.size)
        return self._values.copy()


def _unwrap(value):
    if isinstance(value, np.ndarray | list):
        raise TypeError(f"Unsupported type {type(value)}")
    if isinstance(value, tuple):
        return tuple(map(_unwrap, value))
    return value._values if isinstance(value, ndarray) else value


def _wrap(value):
    return ndarray(value) if isinstance(value, np.ndarray | np.generic) else value


def _call(function, *inputs, **options):
    return _wrap(function(*_unwrap(inputs), **{key: _unwrap(value) for key, value in options.items()}))


def empty(shape, dtype):
    memory = np.full(int(np.prod(shape)) * np.dtype(dtype).itemsize + 2 * FENCE, PATTERN, np.uint8)
    return ndarray(memory[FENCE:-FENCE].view(dtype).reshape(shape))


def _fenced(values, dtype=None):
    array = empty(values.shape, dtype or values.dtype)
    array._values[...] = values
    return array


def asarray(values, dtype=None):
    if isinstance(values, ndarray):
        return values.astype(dtype or values.dtype, copy=False)
    device.copies.append(values.size)
    return _fenced(values, dtype)


def ascontiguousarray(array):
    values = _unwrap(array)
    return array if values.flags.c_contiguous else _fenced(values)


def _strided(transform):
    """CuPy's cosine transform returns the real part of a complex array, as a view."""
    return lambda array, **options: ndarray(np.stack([transform(_unwrap(array), **options)] * 2, -1)[..., 0])


def kernels_in(code):
    """Return each kernel's parameter list, by its name."""
    return dict(re.findall(r'extern "C" __global__ void (\w+)\(([^)]*)\)', code))


@functools.cache
def _build(code):
    launchers = [
        LAUNCHER.format(name=name, parameters=text, arguments=", ".join(re.findall(r"(\w+)(?:,|$)", text)))
        for name, text in kernels_in(code).items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernels.so")
        flags = [
            "-std=c++11",
            "-O2",
            "-Wall",
            "-Wextra",
            "-Werror",
            "-Wno-unknown-pragmas",
            "-shared",
            "-fPIC",
        ]
        source = "\n".join([CUDA_ON_HOST, code, *launchers])
        subprocess.run(["g++", *flags, "-x", "c++", "-", "-o", library], input=source, text=True, check=True)
        return ctypes.CDLL(str(library))


class RawModule:
    def __init__(self, *, code):
        self._code, self._kernels = code, kernels_in(code)
        device.sources.add(code)

    def get_function(self, name):
        def launch(grid, block, arguments):
            assert type(arguments) is tuple
            assert grid[0] > 0
            assert 0 < block[0] <= 1024
            parameters = self._kernels[name].split(",")
            passed = [_as_declared(*pair) for pair in zip(parameters, arguments, strict=True)]
            getattr(_build(self._code), f"launch_{name}")(*grid, *block, device.backwards, *passed)
            for array in arguments:
                memory = array._values.base if isinstance(array, ndarray) else None
                if memory is not None and memory.dtype == np.uint8:
                    fences = np.r_[memory[:FENCE], memory[-FENCE:]]
                    assert (fences == PATTERN).all(), f"{name} wrote outside an array"
            device.launched.add(name)

        return launch


def _as_declared(parameter, value):
    dtype = C_TYPES[" ".join(re.sub(r"const|__restrict__|\*", " ", parameter).split()[:-1])]
    if "*" in parameter:
        if not (isinstance(value, ndarray) and value.dtype == dtype and value._values.flags.c_contiguous):
            raise TypeError(f"{parameter.strip()} needs a contiguous device array of that type")
        return ctypes.c_void_p(value._values.ctypes.data)
    if type(value) is not dtype:
        raise TypeError(f"{parameter.strip()} was given a {type(value).__name__}")
    return np.ctypeslib.as_ctypes_type(dtype)(value)


def modules():
    """Reset the device, and return the entries for `sys.modules`."""
    vars(device).update(count=1, memory=16e9, backwards=False, copies=[], sources=set(), launched=set())
    runtime = SimpleNamespace(getDeviceCount=lambda: device.count, memGetInfo=lambda: (device.memory, 16e9))
    contents = {
        "cupy": {
            "ndarray": ndarray,
            "RawModule": RawModule,
            "asarray": asarray,
            "ascontiguousarray": ascontiguousarray,
            "empty": empty,
            "get_default_memory_pool": lambda: SimpleNamespace(free_bytes=lambda: 0),
            "zeros": lambda shape, dtype: _fenced(np.zeros(shape, dtype)),
            "ones": lambda shape, dtype: _fenced(np.ones(shape, dtype)),
            "cuda": SimpleNamespace(runtime=runtime),
        },
        "cupyx": {},
        "cupyx.scipy": {},
        "cupyx.scipy.fft": {name: _strided(getattr(scipy.fft, name)) for name in ("dctn", "idctn", "rfftn", "irfftn")},
    }
    made = {name: ModuleType(name) for name in contents}
    for name, module in made.items():
        vars(module).update(contents[name], __spec__=ModuleSpec(name, None))
    made["cupyx.scipy"].fft = made["cupyx.scipy.fft"]
    return made
