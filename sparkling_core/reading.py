"""Reading text and TOML as editors on any system save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from sparkling_core.errors import InputError
from sparkling_core.model import tidy_keys

MAX_TOML_BYTES = 1_000_000


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    """Return a file's content, unless it is missing or larger than `max_bytes`."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}.")
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path}: {size / 1e6:.0f} MB is over the limit of {max_bytes / 1e6:.0f} MB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error


def read_text(path: Path, *, max_bytes: int) -> str:
    """Return text saved as UTF-8, UTF-16 or cp1252, with plain line ends."""
    data = read_bytes(path, max_bytes=max_bytes)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: is not a text file.")


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    # Text pasted from a page or a mail often has no-break spaces, which look like plain ones.
    text = read_text(path, max_bytes=MAX_TOML_BYTES).replace("\u00a0", " ")
    try:
        return tidy_keys(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}. Text needs straight quotes, and decimals a point."
        ) from error
