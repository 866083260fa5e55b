"""Importing pypulseq without `scipy.signal`, which takes longer than all the rest and serves only one of its plots."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

_SPECTRUM = "pypulseq.Sequence.calc_grad_spectrum"


def _on_first_call(name: str) -> Callable[..., Any]:
    if name.startswith("__"):
        raise AttributeError(name)
    return lambda *arguments, **options: getattr(import_module(_SPECTRUM), name)(*arguments, **options)


def _imported() -> Any:
    """That plot's module is stood in for during the import alone. Its functions load the real one, and work as ever."""
    if "pypulseq" in sys.modules:
        return import_module("pypulseq")
    sys.modules[_SPECTRUM] = stand_in = ModuleType(_SPECTRUM)
    vars(stand_in)["__getattr__"] = _on_first_call
    try:
        return import_module("pypulseq")
    finally:
        del sys.modules[_SPECTRUM]


pp = _imported()
compress_shape = import_module("pypulseq.compress_shape").compress_shape
