"""How kernels are compiled. Import this, and modules that use it, only when a kernel is about to run."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add only. Reordering sums would undo the care taken over float32 differences.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: F) -> F:
    """Compile `function` on first use, cached on disk, to run without the interpreter lock."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba has found no folder that it may write to.
        return cast(F, numba.njit(**_OPTIONS)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once that compilation has begun. Numba sends no such event when it loads from its cache."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            logging.getLogger("sparkling").info("Compiling the numerical kernels. Later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
