"""Making a profile from the `epiesp.dat` of a GE system, which lists the echo spacings that it forbids."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparkling_core import Hardware, InputError, Registry
from sparkling_core.toolkit import argument, error_context, read_text

MAX_BYTES = 1_000_000
#: What is plausible, in µs and in G/cm. Anything else is in another unit.
SPACINGS_US, MAX_AMPLITUDE = (20, 50_000), 50
#: The fundamental of an echo train has at least this RMS, as a share of its peak: that of a train of triangles.
RMS_PER_PEAK = 8 / math.pi**2 / math.sqrt(2)

_NUMBER = re.compile(r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def read_epiesp(path: str | Path, base: Hardware | str | Path | None) -> Hardware:
    """Make a profile with the forbidden bands of a GE `epiesp.dat` file.

    For x, y and z in turn, the file has a count, and that many rows: the least and the largest echo spacing in µs, and
    the amplitude that is still allowed in G/cm. A spacing stands for the frequency 1 / (2 · spacing). An amplitude of
    zero allows no train at all, and gives a band without a limit, in which any strong gradient warns.

    Args:
        path: The file.
        base: The profile, or its name or file, that supplies all else. None is refused, as the file has no limits.

    Returns:
        `base` with the file's bands in place of its own, named after the file.

    Raises:
        InputError: A line cannot be read or is not plausible, or there is no `base`.
    """
    path, base = Path(path), Registry().hardware(base) if isinstance(base, str | Path) else base
    text = read_text(path, max_bytes=MAX_BYTES)
    with error_context(path):
        rows = ((number, line.partition("#")[0].split()) for number, line in enumerate(text.split("\n"), 1))
        lines = ((number, words) for number, words in rows if words)
        bands = [band for axis in "xyz" for band in _axis_bands(axis, lines)]
        if extra := next(lines, None):
            raise InputError(f"line {extra[0]}: there is more after the rows of z. Is one of the counts too low?")
        if base is None:
            raise InputError(
                "gives resonances, but everything else has to come from a profile.",
                remedy=f"Name the nearest one, as in {argument('base', 'mr750-3t')}, and edit the result.",
            )
        sources = base.sources | {"forbidden_bands": path.name}
        return Hardware.parse(base.model_dump() | {"name": path.stem, "forbidden_bands": bands, "sources": sources})


def _axis_bands(axis: str, lines: Iterator[tuple[int, list[str]]]) -> Iterator[dict[str, Any]]:
    def following(what: str) -> tuple[int, list[str]]:
        if (line := next(lines, None)) is None:
            raise InputError(f"ends before {what}. It may be truncated.")
        return line

    number, words = following(f"the count of bands on {axis}")
    if not re.fullmatch("[0-9]{1,3}", count := " ".join(words)):
        raise InputError(f"line {number}: {count!r:.60} should be the count of bands on {axis}, one whole number.")
    for row in range(1, int(count) + 1):
        yield _band(axis, *following(f"band {row} of the {count} on {axis}"))


def _band(axis: str, number: int, words: list[str]) -> dict[str, Any]:
    line = f"line {number}: {' '.join(words)!r:.60}"
    if len(words) != 3 or not all(map(_NUMBER.fullmatch, words)):
        raise InputError(
            f"{line} should be a band on {axis}: the least and the largest echo spacing in µs, and an amplitude in "
            "G/cm. They are parted by spaces, have a decimal point if any, and are not negative."
        )
    least_us, largest_us, amplitude = map(float, words)
    if not SPACINGS_US[0] <= least_us < largest_us <= SPACINGS_US[1]:
        raise InputError("{} should have two rising echo spacings, from {} to {} µs.".format(line, *SPACINGS_US))
    if amplitude > MAX_AMPLITUDE:
        raise InputError(f"{line} should have an amplitude of at most {MAX_AMPLITUDE} G/cm.")
    low_hz, high_hz = 1e6 / (2 * largest_us), 1e6 / (2 * least_us)
    return {
        "centre_hz": round((low_hz + high_hz) / 2, 3),
        "width_hz": round(high_hz - low_hz, 3),
        "axes": [axis],
        "gradient_mt_per_m": float(f"{10 * amplitude * RMS_PER_PEAK:.5g}") or None,
    }
