"""Reading one array from the files that people keep arrays in. No pickle is ever loaded."""

import math
import warnings
import zipfile
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError
from sparkling_core.toolkit import error_context, require_memory, suggest
from sparkling_plugins.formats.cfl import read_cfl
from sparkling_plugins.formats.tables import TextTable

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def read_array(path: Path, variable: str | None = None) -> NDArray[Any]:
    """Return the numbers in a file. `variable` picks one of several arrays."""
    with error_context(path):
        if (reader := _READERS.get(_suffix(path))) is None:
            raise InputError(f"is of an unknown kind. These can be read: {', '.join(_READERS)}.")
        if not path.is_file():
            raise InputError("no such file.")
        require_memory(4 * path.stat().st_size, "reading it")
        try:
            array = np.asarray(reader(path, variable))
        except InputError:
            raise
        except Exception as error:  # Each library has its own errors for a damaged file.
            raise InputError(f"cannot be read as a {_suffix(path)} file: {error}") from error
        if array.dtype.kind not in "biufc" or not array.size:
            raise InputError("holds no numbers.")
        return array


def array_names(path: Path) -> list[str]:
    """Return the names of the arrays in a `.npz` or `.mat` file. Other kinds, and damaged files, have none."""
    with suppress(Exception):  # `read_array` says what is wrong.
        return {".npz": _npz_names, ".mat": _mat_names}[_suffix(path)](path)
    return []


def is_array_file(path: Path) -> bool:
    """Return whether `read_array` knows files of that name."""
    return _suffix(path) in _READERS


def _suffix(path: Path) -> str:
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def _pick(names: Collection[str], variable: str | None) -> str:
    if variable is None and len(names) == 1:
        return next(iter(names))
    if variable is None:
        raise InputError(f"holds {len(names)} arrays ({', '.join(names)}).", remedy="Name one as the variable.")
    if variable not in names:
        raise InputError(f"has no array {variable!r}.", remedy=suggest(variable, names))
    return variable


def _npy(path: Path, variable: str | None) -> Any:
    # Mapping first checks the header's shape against the size of the file.
    return np.array(np.lib.format.open_memmap(path, mode="r"))


def _npz_names(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def _npz(path: Path, variable: str | None) -> Any:
    member = _pick(_npz_names(path), variable) + ".npy"
    with zipfile.ZipFile(path) as archive:
        require_memory(4 * archive.getinfo(member).file_size, "reading it")
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)


def _mat_names(path: Path) -> list[str]:
    import h5py
    from scipy import io

    if not h5py.is_hdf5(path):
        return [name for name, _, _ in io.whosmat(path)]
    with h5py.File(path) as file:
        return [name for name in file if not name.startswith("#")]


def _mat(path: Path, variable: str | None) -> Any:
    import h5py
    from scipy import io

    if not h5py.is_hdf5(path):
        shapes = {name: shape for name, shape, _ in io.whosmat(path)}
        name = _pick(shapes, variable)
        require_memory(32 * math.prod(shapes[name]), "reading it")
        return io.loadmat(path, variable_names=[name])[name]
    with h5py.File(path) as file:  # MATLAB 7.3 stores the axes in reverse.
        dataset = file[_pick(_mat_names(path), variable)]
        require_memory(32 * dataset.size, "reading it")
        values = dataset[()].T
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _nifti(path: Path, variable: str | None) -> Any:
    """The axes stay as they are stored, whatever orientation the header states."""
    import nibabel

    values = nibabel.load(path, mmap=False).dataobj  # type: ignore[attr-defined]
    require_memory(24 * math.prod(values.shape), "reading it")
    return np.asarray(values)


def _cfl(path: Path, variable: str | None) -> Any:
    return read_cfl(path)


def _image(path: Path, variable: str | None) -> Any:
    from PIL import Image, ImageOps

    with warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning), Image.open(path) as file:
        image = ImageOps.exif_transpose(file)
        grey = np.asarray(image.convert("F"))
        if image.has_transparency_data:
            grey = grey * np.asarray(image.convert("RGBA").getchannel("A")) / 255
    return grey[::-1].T


def _table(path: Path, variable: str | None) -> Any:
    return TextTable.read(path).numbers()


_READERS: dict[str, Callable[[Path, str | None], Any]] = {
    ".npy": _npy,
    ".npz": _npz,
    ".mat": _mat,
    ".cfl": _cfl,
    **dict.fromkeys([".nii", ".nii.gz"], _nifti),
    **dict.fromkeys(TABLE_SUFFIXES, _table),
    **dict.fromkeys([".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"], _image),
}
