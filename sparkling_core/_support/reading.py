"""Reading text and TOML as editors on any system save them."""

import codecs
import hashlib
import re
import tomllib
from pathlib import Path
from typing import Any

from sparkling_core._support.model import tidy_keys
from sparkling_core.errors import InputError, warn

MAX_TOML_BYTES = 1_000_000
_ANY = "any code page"


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    """Return a file's content.

    Args:
        path: The file.
        max_bytes: The largest size to accept.

    Raises:
        InputError: If it is missing, unreadable or larger.
    """
    try:
        if not path.is_file():
            raise InputError(f"{'is not a file' if path.exists() else 'no such file'}.", source=path)
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{size / 1e6:.0f} MB is over the limit of {max_bytes / 1e6:.0f} MB.", source=path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", source=path) from error


def read_text(path: Path, *, max_bytes: int) -> str:
    """Return text saved as UTF-8, UTF-16, Shift-JIS or cp1252, with plain line ends.

    What another code page has that cp1252 has not becomes U+FFFD, which does no harm in a comment.

    Args:
        path: The file.
        max_bytes: The largest size to accept.

    Raises:
        InputError: If it is missing, unreadable or larger, or is not text.
    """
    data = read_bytes(path, max_bytes=max_bytes)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        # Shift-JIS starts its kana with bytes that Western text hardly ever has.
        legacy = ["cp932", "cp1252"] if re.search(rb"[\x82\x83][\x40-\xf1]", data) else ["cp1252", "cp932"]
        encodings = ["utf-8-sig", *legacy, *[_ANY] * (not re.search(rb"[\x00-\x08\x0e-\x1f]", data))]
    for encoding in encodings:
        try:
            text = data.decode("cp1252", "replace") if encoding == _ANY else data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("is not a text file.", source=path)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    # Text pasted from a page or a mail often has no-break spaces, which look like plain ones.
    text = read_text(path, max_bytes=MAX_TOML_BYTES).replace("\u00a0", " ")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}. Text needs straight quotes, and decimals a point.", source=path
        ) from error
    if "\ufffd" in str(tables):
        raise InputError("has a key or value in an unknown code page.", source=path, remedy="Save it as UTF-8.")
    if not str(tables).isascii() and not _is_unicode(path.read_bytes()):
        odd = re.search(r"[^'\"]*[^\x00-\x7f][^'\"]*", str(tables))
        warn(f"{path} is not saved as UTF-8. If {odd and odd[0]!r:.60} is not what it says, save it as that.")
    return tidy_keys(tables)


def _is_unicode(data: bytes) -> bool:
    return b"\0" in data or data.decode(errors="ignore").encode() == data


def content_digest(path: Path) -> str:
    """Return a hash of a file and its header file, if it is one of BART's pair, or of all files in a folder."""
    digest, pair = hashlib.sha256(), {path, *(path.parent / (path.stem + end) for end in (".cfl", ".hdr"))}
    try:
        for file in sorted(path.rglob("*") if path.is_dir() else pair):
            if file.is_file() and (file == path or not file.name.startswith(".")):
                with file.open("rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", source=error.filename) from error
    return digest.hexdigest()
