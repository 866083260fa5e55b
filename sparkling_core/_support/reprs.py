"""A short `repr` for values that hold arrays."""

from dataclasses import fields
from typing import Any

import numpy as np

#: An array or a list of more values is described, and not printed.
_MOST_VALUES = 6


def brief_repr(value: Any) -> str:
    """Serve as a dataclass's `__repr__`. It leaves out private fields, and those that have their default."""
    shown = (
        f"{field.name}={_brief(part)}"
        for field in fields(value)
        if field.repr and field.name[0] != "_" and not _is_default(part := getattr(value, field.name), field.default)
    )
    return f"{type(value).__name__}({', '.join(shown)})"


def _is_default(part: object, default: object) -> bool:
    return type(part) is type(default) and part == default


def _brief(part: Any) -> str:
    if isinstance(part, np.ndarray):
        small = part.ndim == 1 and 0 < len(part) <= _MOST_VALUES
        return _brief(part.tolist()) if small else f"<{part.dtype} array {part.shape}>"
    if isinstance(part, list | tuple):
        if len(part) > _MOST_VALUES:
            return f"<{len(part)} items>"
        items = ", ".join(map(_brief, part))
        return f"[{items}]" if isinstance(part, list) else f"({items}{',' * (len(part) == 1)})"
    if isinstance(part, float):
        return f"{part:.6g}"
    return "<function>" if callable(part) else repr(part)
