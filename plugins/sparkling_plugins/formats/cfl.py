"""BART's pair of files: a text header with the sizes, and the values as column-major complex64."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparkling_core import InputError
from sparkling_core.toolkit import error_context, read_text

_MAX_HEADER_BYTES = 1_000_000


def cfl_paths(path: Path) -> tuple[Path, Path]:
    """Return the data and the header. BART names a pair without a suffix; either file's name will do too."""
    stem = path.stem if path.suffix.lower() in (".cfl", ".hdr") else path.name
    data = path if path.suffix.lower() == ".cfl" else path.with_name(f"{stem}.cfl")
    return data, path.with_name(f"{stem}.hdr")


def write_cfl(path: str | Path, array: ArrayLike) -> None:
    """Write an array as BART's `.cfl` and `.hdr` files. Like BART, it replaces existing ones.

    Args:
        path: Their name, with either suffix or none.
        array: Its axes are BART's dimensions, in their order. It is stored as complex64.
    """
    data, header = cfl_paths(Path(path))
    values = np.ascontiguousarray(np.transpose(array), "<c8")
    values.tofile(data)
    header.write_bytes(f"# Dimensions\n{' '.join(map(str, values.shape[::-1]))}\n".encode())


def read_cfl(path: str | Path) -> NDArray[np.complex64]:
    """Return the array in BART's `.cfl` and `.hdr` files, without its trailing axes of length 1.

    Args:
        path: Their name, with either suffix or none.
    """
    with error_context(path):
        return _read(*cfl_paths(Path(path)))


def _read(data: Path, header: Path) -> NDArray[np.complex64]:
    if not data.is_file():
        raise InputError("no such file.")
    lines = [line.strip() for line in read_text(header, max_bytes=_MAX_HEADER_BYTES).split("\n")]
    try:
        shape = [int(word) for word in lines[lines.index("# Dimensions") + 1].split()]
    except (ValueError, IndexError):
        raise InputError(f"its header {header.name} has no sizes after a line '# Dimensions'.") from None
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    if not 0 < len(shape) <= 32 or min(shape) < 1 or 8 * math.prod(shape) != data.stat().st_size:
        raise InputError(
            f"has {data.stat().st_size} bytes, which does not fit the sizes {shape[:32]} in {header.name}."
        )
    return np.fromfile(data, "<c8").reshape(shape, order="F")
