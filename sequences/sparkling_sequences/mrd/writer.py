"""Writing ISMRMRD files in batches, which is many times faster than one acquisition at a time."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sparkling_sequences.labels import COUNTERS
from sparkling_sequences.mrd.acquisitions import (
    BATCH_BYTES,
    BATCH_RECORDS,
    CALIBRATION,
    NOISE,
    Acquisition,
    flag,
    flagged,
    is_imaging,
)
from sparkling_sequences.mrd.header import Limit, ScanHeader
from sparkling_sequences.mrd.header_xml import write_header
from sparkling_sequences.mrd.library import acquisition_dtype
from sparkling_sequences.mrd.sharing import MEANING, Sharing

#: Records that are copied at once: 100 MB of the longest readouts.
_COPIED = 128
_LAST = flag("ACQ_LAST_IN_MEASUREMENT")


class MrdWriter:
    """Takes acquisitions, and then the header. Their sizes and numbers go into the heads here.

    A `whole_scan` also gets limits and flags that are true of what was written. Readers size their buffers by the
    limits, so calibration readouts have an encoding of their own, and noise scans no counters.
    """

    def __init__(self, group: Any, sharing: Sharing | None = None, *, whole_scan: bool = False) -> None:
        self._sharing, self._whole_scan = sharing, whole_scan
        self._largest: tuple[dict[str, int], ...] = ({}, {})
        self._xml = group.create_dataset("xml", (1,), h5py.special_dtype(vlen=bytes))
        self._stored = group.create_dataset("data", (0,), acquisition_dtype, maxshape=(None,), chunks=(32,))
        self._records, self._count, self._bytes = np.zeros(BATCH_RECORDS, acquisition_dtype), 0, 0
        self._written = 0

    def __len__(self) -> int:
        return self._written + self._count

    def add(self, acquisitions: Iterable[Acquisition]) -> None:
        for acquisition in acquisitions:
            if self._bytes >= BATCH_BYTES or self._count == BATCH_RECORDS:
                self._flush()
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

    def finish(self, header: ScanHeader) -> None:
        """Write what is left, and the header."""
        self._flush(is_last=True)
        if self._whole_scan:
            imaging, reference = self._largest
            kept = {name: Limit(n) for name, n in imaging.items() if n} | dict(header.limits)
            limits = {name: Limit(max(x.maximum, imaging.get(name, 0)), x.centre) for name, x in kept.items()}
            centred = {name: Limit(n, (n + 1) // 2 * ("step" in name)) for name, n in reference.items()}
            header = replace(header, limits=limits, reference_limits=centred)
        if self._sharing and self._sharing.used:
            header = replace(header, shared_trajectories=MEANING)
        self._xml[0] = write_header(header).encode("ascii", "xmlcharrefreplace")

    def _flush(self, *, is_last: bool = False) -> None:
        if not self._count:
            return
        records, before = self._records[: self._count], self._written
        heads = records["head"]
        heads["available_channels"] = np.maximum(heads["available_channels"], heads["active_channels"])
        heads["scan_counter"] = before + np.arange(len(records))
        if self._whole_scan:
            heads["idx"][flagged(heads, NOISE)] = 0
            heads["encoding_space_ref"] = flagged(heads, CALIBRATION) & ~is_imaging(heads)
            heads["flags"] &= ~_LAST
            heads["flags"][-1:] |= _LAST * is_last
            for number in np.unique(heads["encoding_space_ref"]):
                own, largest = heads["idx"][heads["encoding_space_ref"] == number], self._largest[number]
                largest |= {name: max(int(own[name].max()), largest.get(name, 0)) for name in COUNTERS.values()}
        self._stored.resize(before + len(records), axis=0)
        self._stored[before:] = records
        self._written += len(records)
        self._records, self._count, self._bytes = np.zeros_like(self._records), 0, 0


@contextmanager
def new_mrd(path: Path | io.IOBase, *, shared: bool = False, whole_scan: bool = False) -> Iterator[MrdWriter]:
    """Yield the writer of a new file. With `shared`, repetitions and averages do not store the same k again."""
    sharing = Sharing() if shared else None
    with new_hdf5(path) as file:
        yield MrdWriter(file.create_group("dataset"), sharing, whole_scan=whole_scan)
    if sharing and sharing.used and isinstance(path, Path):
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


def write_mrd(
    path: Path | io.IOBase, header: ScanHeader, acquisitions: Iterable[Acquisition], *, whole_scan: bool = False
) -> None:
    with new_mrd(path, whole_scan=whole_scan) as writer:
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
def new_hdf5(path: Path | io.IOBase) -> Iterator[Any]:
    """Yield a new `h5py.File`. A failed write is raised as `OSError` once the file is closed."""
    with _DeferringFile(path if isinstance(path, Path) else os.dup(path.fileno()), "w+") as stream:
        try:
            with h5py.File(stream, "w") as file:
                yield file
        finally:
            if stream.error is not None:
                raise stream.error
