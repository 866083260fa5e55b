"""Writing ISMRMRD files in batches, which is many times faster than one acquisition at a time."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sparkling_sequences.mrd.acquisitions import BATCH_BYTES, BATCH_RECORDS, Acquisition
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.mrd.header_xml import write_header
from sparkling_sequences.mrd.library import acquisition_dtype
from sparkling_sequences.mrd.sharing import MEANING, Sharing

#: Records that are copied at once: 100 MB of the longest readouts.
_COPIED = 128


class MrdWriter:
    """Takes acquisitions, and then the header. Their sizes and numbers go into the heads here."""

    def __init__(self, group: Any, sharing: Sharing | None = None) -> None:
        self._sharing = sharing
        self._xml = group.create_dataset("xml", (1,), h5py.special_dtype(vlen=bytes))
        self._stored = group.create_dataset("data", (0,), acquisition_dtype, maxshape=(None,), chunks=(32,))
        self._records, self._count, self._bytes = np.zeros(BATCH_RECORDS, acquisition_dtype), 0, 0
        self._written = 0

    def __len__(self) -> int:
        return self._written + self._count

    def add(self, acquisitions: Iterable[Acquisition]) -> None:
        for acquisition in acquisitions:
            record = self._records[self._count]
            record["head"] = acquisition.head
            head = record["head"]
            head["active_channels"], head["number_of_samples"] = acquisition.data.shape
            head["trajectory_dimensions"] = acquisition.k.shape[1]
            k = acquisition.k.astype(np.float32).ravel()
            if self._sharing and self._sharing.shares(len(self), head, k):
                k = k[:0]
            record["traj"] = k
            record["data"] = data = acquisition.data.astype(np.complex64, order="C").view(np.float32).ravel()
            self._count, self._bytes = self._count + 1, self._bytes + k.nbytes + data.nbytes
            if self._bytes >= BATCH_BYTES or self._count == BATCH_RECORDS:
                self._flush()

    def finish(self, header: ScanHeader) -> None:
        """Write what is left, and the header."""
        self._flush()
        if self._sharing and self._sharing.used:
            header = replace(header, shared_trajectories=MEANING)
        self._xml[0] = write_header(header).encode("ascii", "xmlcharrefreplace")

    def _flush(self) -> None:
        if not self._count:
            return
        records, before = self._records[: self._count], self._written
        heads = records["head"]
        heads["available_channels"] = np.maximum(heads["available_channels"], heads["active_channels"])
        heads["scan_counter"] = before + np.arange(len(records))
        self._stored.resize(before + len(records), axis=0)
        self._stored[before:] = records
        self._written += len(records)
        self._records, self._count, self._bytes = np.zeros_like(self._records), 0, 0


@contextmanager
def new_mrd(path: Path, *, shared: bool = False) -> Iterator[MrdWriter]:
    """Yield the writer of a new file. With `shared`, repetitions and averages do not store the same k again."""
    sharing = Sharing() if shared else None
    with new_hdf5(path) as file:
        yield MrdWriter(file.create_group("dataset"), sharing)
    if sharing and sharing.used:
        _compress_heads(path)


def _compress_heads(path: Path) -> None:
    """HDF5 takes a filter only for a new dataset, and it is not known until the end whether a file needs one."""
    packed = path.with_name(f".{path.name}.packed")
    try:
        with h5py.File(path, "r") as plain, new_hdf5(packed) as file:
            records, group = plain["dataset/data"], file.create_group("dataset")
            plain.copy("dataset/xml", group)
            layout = {"maxshape": (None,), "chunks": (BATCH_RECORDS,), "compression": "gzip", "shuffle": True}
            stored = group.create_dataset("data", records.shape, acquisition_dtype, **layout)
            for start in range(0, len(records), _COPIED):
                stored[start : start + _COPIED] = records[start : start + _COPIED]
        packed.replace(path)
    finally:
        packed.unlink(missing_ok=True)


def write_mrd(path: Path, header: ScanHeader, acquisitions: Iterable[Acquisition]) -> None:
    with new_mrd(path) as writer:
        writer.add(acquisitions)
        writer.finish(header)


class _DeferringFile(io.FileIO):
    """Keeps the first failure to itself. After a failed write, HDF5 cannot close, and crashes the process."""

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and self.error is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return 0 if self.error else super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


@contextmanager
def new_hdf5(path: Path) -> Iterator[Any]:
    """Yield a new `h5py.File`. A failed write is raised as `OSError` once the file is closed."""
    with _DeferringFile(path, "w+") as stream:
        try:
            with h5py.File(stream, "w") as file:
                yield file
        finally:
            if stream.error is not None:
                raise stream.error
