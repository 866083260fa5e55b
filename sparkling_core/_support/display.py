"""How values show themselves, above all in a notebook."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from html import escape
from typing import Any

import numpy as np

from sparkling_core._support.arrays import FloatArray, IntArray

#: A sketch has at most this many shots, and this many points on each.
_SHOTS, _POINTS = 48, 400
#: An array or a list of more values is described, and not printed.
_MOST_VALUES = 6


def digits(value: float, significant: int = 3) -> str:
    """Round to that many digits, or to a whole number if it has more. There is no exponent and no trailing zero."""
    if abs(value) >= 10**significant:
        return f"{value:.0f}"
    return np.format_float_positional(value + 0.0, significant, fractional=False, trim="-")


def html_table(caption: str, rows: Iterable[Sequence[object]], heading: Sequence[str] = ()) -> str:
    """Return a table in which every cell stays text."""

    def line(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(str(c))}</{tag}>' for c in cells) + "</tr>"

    body = "".join([line(heading, "th") * bool(heading), *(line(row, "td") for row in rows)])
    # The class keeps a notebook from typesetting what lies between two dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>{body}</table>'


def dotted(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of nested tables by their dotted keys. An empty table is there, so it is `True`."""
    for key, value in tables.items():
        if isinstance(value, Mapping) and value:
            yield from dotted(value, f"{prefix}{key}.")
        elif value != {} or prefix:
            yield f"{prefix}{key}", True if value == {} else value


def spread(count: int, at_most: int) -> IntArray:
    """Return up to `at_most` indices, and at least one, evenly from a range."""
    return np.linspace(0, count - 1, min(count, max(at_most, 1))).round().astype(int)


def sketch(k: FloatArray, kmax: FloatArray) -> str:
    """Return an SVG picture of some of the shots `(shots, points, dims)`, seen along z. The first stands out."""
    few = k[:: -(-len(k) // _SHOTS), :: -(-k.shape[1] // _POINTS), :2]
    styles = ['stroke="#d55e00" stroke-width="7"', *[""] * (len(few) - 1)]
    lines = [
        f'<polyline {style} points="{" ".join(map(str, shot.ravel()))}"/>'
        for style, shot in zip(styles, np.round(few / kmax[:2].max() * [500, -500]).astype(int), strict=True)
    ]
    return (
        '<svg width="260" height="260" viewBox="-510 -510 1020 1020" fill="none" stroke="#3b8bc2" stroke-width="2" '
        f'role="img"><title>{len(few)} of {len(k)} shots, in kx and ky</title>{"".join(reversed(lines))}</svg>'
    )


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
