"""The messages of an MRD stream. Each is a little-endian uint16 for its kind, and then what that kind has."""

import logging
import struct
from collections.abc import Iterator
from enum import IntEnum
from io import BufferedIOBase

import numpy as np

from sparkling_core import InputError
from sparkling_sequences.mrd.acquisitions import HEAD
from sparkling_sequences.mrd.library import ismrmrd

#: The first has room for 65,535 samples from 128 coils.
MAX_READOUT_BYTES, MAX_TEXT_BYTES = 100_000_000, 10_000_000
WAVEFORM_HEAD = ismrmrd.hdf5.waveform_header_dtype
_NAME_BYTES = 1024


class Kind(IntEnum):
    CONFIG_NAME = 1
    CONFIG_TEXT = 2
    HEADER = 3
    CLOSE = 4
    TEXT = 5
    ACQUISITION = 1008
    IMAGE = 1022
    WAVEFORM = 1026


def messages(stream: BufferedIOBase) -> Iterator[tuple[Kind, bytes]]:
    """Yield what a client sends before it closes. A text comes without its length, and ends before any NUL.

    Raises:
        EOFError: The stream ends first.
        InputError: A message is of a kind that no scan has, or states too large a size.
    """

    def read(size: int, limit: int = MAX_READOUT_BYTES) -> bytes:
        if size > limit:
            raise InputError(f"a message of kind {kind} states {size:,} bytes, and the limit is {limit:,}.")
        if len(data := stream.read(size)) < size:
            raise EOFError
        return data

    while (kind := int.from_bytes(read(2), "little")) != Kind.CLOSE:
        match kind:
            case Kind.CONFIG_NAME | Kind.CONFIG_TEXT | Kind.HEADER | Kind.TEXT:
                size = _NAME_BYTES if kind == Kind.CONFIG_NAME else int.from_bytes(read(4), "little")
                body = read(size, MAX_TEXT_BYTES).partition(b"\0")[0]
            case Kind.ACQUISITION:
                [head] = np.frombuffer(body := read(HEAD.itemsize), HEAD)
                floats = int(head["trajectory_dimensions"]) + 2 * int(head["active_channels"])
                body += read(4 * floats * int(head["number_of_samples"]))
            case Kind.WAVEFORM:
                [head] = np.frombuffer(body := read(WAVEFORM_HEAD.itemsize), WAVEFORM_HEAD)
                body += read(4 * int(head["channels"]) * int(head["number_of_samples"]))
            case Kind.IMAGE:
                raise InputError("the stream has an image.", remedy="Send raw data.")
            case _:
                raise InputError(f"the stream is malformed: it has a message of the unknown kind {kind}.")
        yield Kind(kind), body


def packed(kind: Kind, body: bytes = b"") -> bytes:
    """Return a message as it is sent."""
    if kind in (Kind.HEADER, Kind.TEXT):
        return struct.pack("<HI", kind, len(body) + 1) + body + b"\0"
    return struct.pack("<H", kind) + body


def note(level: int, text: str) -> bytes:
    """Return a message for the client's log, which takes its level from the first word."""
    return packed(Kind.TEXT, f"{logging.getLevelName(level):8} {text}".encode(errors="replace"))
