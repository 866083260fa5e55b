"""A scan on the disk: while it arrives, as the messages themselves, and then as an ISMRMRD file.

An HDF5 file that is open when its process dies may be unreadable. A spool is only appended to, so it is good up to its
last whole message.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sparkling_core._support.staging import staged
from sparkling_sequences.mrd.acquisitions import BATCH_BYTES, BATCH_RECORDS, HEAD
from sparkling_sequences.mrd.library import acquisition_dtype, ismrmrd
from sparkling_sequences.mrd.writer import new_hdf5
from sparkling_tools.serve.stream import WAVEFORM_HEAD, Kind, messages

SPOOL, RAW = "raw.spool", "raw.mrd"


def store(spool: Path) -> int:
    """Replace a spool with an ISMRMRD file that has all as it was sent, and return the number of its readouts.

    A spool with neither readouts nor waveforms is deleted, with its folder.
    """
    with staged(spool.parent, force=True) as scratch:
        with new_hdf5(scratch / RAW) as file, spool.open("rb") as stream:
            group = file.create_group("dataset")
            tables = {
                Kind.ACQUISITION: _Table(group, "data", acquisition_dtype),
                Kind.WAVEFORM: _Table(group, "waveforms", ismrmrd.hdf5.waveform_dtype),
            }
            with suppress(EOFError):
                for kind, body in messages(stream):
                    if kind == Kind.HEADER:
                        group.create_dataset("xml", (1,), h5py.special_dtype(vlen=bytes))[0] = _escaped(body)
                    elif kind in tables:
                        tables[kind].add(_record(kind, body), len(body))
            readouts, waveforms = (table.flush() for table in tables.values())
        (scratch / RAW).chmod(0o600)
    spool.unlink()
    if not (readouts or waveforms):
        spool.with_name(RAW).unlink()
        spool.parent.rmdir()
    return readouts


def _escaped(xml: bytes) -> bytes:
    """The ismrmrd package declares its XML as ASCII, even if a patient's name then goes out in UTF-8."""
    with suppress(UnicodeDecodeError):
        return xml.decode("utf-8-sig").encode("ascii", "xmlcharrefreplace")
    return xml


def _record(kind: Kind, body: bytes) -> tuple[Any, ...]:
    if kind == Kind.WAVEFORM:
        return np.frombuffer(body, WAVEFORM_HEAD, 1)[0], np.frombuffer(body, "<u4", offset=WAVEFORM_HEAD.itemsize)
    head, floats = np.frombuffer(body, HEAD, 1)[0], np.frombuffer(body, "<f4", offset=HEAD.itemsize)
    k_floats = int(head["trajectory_dimensions"]) * int(head["number_of_samples"])
    return head, floats[:k_floats], floats[k_floats:]


class _Table:
    """A dataset that is written in batches, and exists once it has a record."""

    def __init__(self, group: Any, name: str, dtype: np.dtype[Any]) -> None:
        self._group, self._name, self._dtype = group, name, dtype
        self._batch, self._bytes, self._written = list[tuple[Any, ...]](), 0, 0

    def add(self, record: tuple[Any, ...], size_bytes: int) -> None:
        self._batch.append(record)
        self._bytes += size_bytes
        if self._bytes >= BATCH_BYTES or len(self._batch) == BATCH_RECORDS:
            self.flush()

    def flush(self) -> int:
        """Return the number of records so far."""
        if self._batch:
            if not self._written:
                self._group.create_dataset(self._name, (0,), self._dtype, maxshape=(None,), chunks=(32,))
            stored = self._group[self._name]
            stored.resize(self._written + len(self._batch), axis=0)
            stored[self._written :] = np.array(self._batch, self._dtype)
            self._batch, self._bytes, self._written = [], 0, len(stored)
        return self._written
