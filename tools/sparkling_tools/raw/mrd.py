"""Reading and writing ISMRMRD files in batches, which is many times faster than one acquisition at a time."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from ismrmrd import xsd
from ismrmrd.hdf5 import acquisition_dtype

from sparkling_core import InputError
from sparkling_core.arrays import IntArray
from sparkling_core.errors import blaming
from sparkling_core.memory import require_memory
from sparkling_sequences.hdf5 import new_hdf5
from sparkling_tools.raw.acquisitions import HEAD, NO_TRAJECTORY, Acquisition

_BATCH_BYTES, _BATCH_RECORDS = 32_000_000, 512


class MrdFile:
    """An ISMRMRD file, opened for reading only. Raises `InputError` if it is damaged or of another kind."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        with self._group() as group:
            # The parser warns of values that it cannot convert, and keeps them as text.
            with warnings.catch_warnings(action="ignore"):
                self.header: Any = xsd.CreateFromDocument(group["xml"][0])
            if not self.header.encoding or "data" not in group or not len(group["data"]):
                raise InputError("has no acquisitions, or no encoding in its header.")
            require_memory(2 * HEAD.itemsize * len(records := group["data"]), "reading it")
            self.heads = np.zeros(len(records), HEAD)
            # h5py leaks the samples if it is asked for the heads alone, so whole records are read.
            first, self._batch = 0, 1
            largest = 1
            while first < len(records):
                batch = records[first : first + min(self._batch, first + 1)]
                self.heads[first : first + len(batch)] = batch["head"]
                largest = max(largest, *(row["data"].nbytes + row["traj"].nbytes for row in batch))
                first, self._batch = first + len(batch), min(_BATCH_BYTES // largest + 1, _BATCH_RECORDS)

    def __iter__(self) -> Iterator[Acquisition]:
        return self.read(np.arange(len(self.heads)))

    def read(self, rows: IntArray) -> Iterator[Acquisition]:
        """Yield the acquisitions with these ascending numbers."""
        for first in range(0, len(rows), self._batch):
            some = rows[first : first + self._batch]
            with self._group() as group:
                records = group["data"][some]
                batch = [self._acquisition(row, record) for row, record in zip(some, records, strict=True)]
            yield from batch

    def _acquisition(self, row: int, record: Any) -> Acquisition:
        head, k, data = self.heads[row], record["traj"], record["data"]
        samples, dims, coils = (int(head[n]) for n in ("number_of_samples", "trajectory_dimensions", "active_channels"))
        if k.size != samples * dims or data.size != 2 * samples * coils:
            raise InputError(f"is damaged: acquisition {row} does not have the size that its head states.")
        return Acquisition(
            head,
            k.reshape(samples, dims) if dims else NO_TRAJECTORY,
            data.astype(np.float32, copy=False).view(np.complex64).reshape(coils, samples),
        )

    @contextmanager
    def _group(self) -> Iterator[Any]:
        with blaming(self.path):
            if not self.path.is_file():
                raise InputError("no such file.")
            try:
                with h5py.File(self.path, "r") as file:
                    names = [n for n, item in file.items() if isinstance(item, h5py.Group) and "xml" in item]
                    if "dataset" not in names and len(names) != 1:
                        raise InputError("is an HDF5 file, but has no ISMRMRD group named 'dataset'.")
                    yield file["dataset" if "dataset" in names else names[0]]
            except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, SyntaxError) as error:
                raise InputError(f"is damaged, or not an ISMRMRD file: {error}") from error


def write_acquisitions(path: Path, header: Any, acquisitions: Iterable[Acquisition]) -> int:
    """Write a file, and return the number of acquisitions. Their sizes and numbers go into the heads here."""
    with new_hdf5(path) as file:
        group = file.create_group("dataset")
        xml = str(xsd.ToXML(header)).encode("ascii", "xmlcharrefreplace")
        group.create_dataset("xml", (1,), h5py.special_dtype(vlen=bytes))[0] = xml
        stored = group.create_dataset("data", (0,), acquisition_dtype, maxshape=(None,), chunks=(32,))
        for batch in _batches(acquisitions):
            records = np.zeros(len(batch), acquisition_dtype)
            heads = records["head"]
            for row, acquisition in enumerate(batch):
                heads[row] = acquisition.head
                heads["active_channels"][row], heads["number_of_samples"][row] = acquisition.data.shape
                heads["trajectory_dimensions"][row] = acquisition.k.shape[1]
                records["traj"][row] = acquisition.k.astype(np.float32).ravel()
                records["data"][row] = acquisition.data.astype(np.complex64, order="C").view(np.float32).ravel()
            heads["available_channels"] = np.maximum(heads["available_channels"], heads["active_channels"])
            heads["scan_counter"] = len(stored) + np.arange(len(batch))
            stored.resize(len(stored) + len(batch), axis=0)
            stored[-len(batch) :] = records
        return len(stored)


def _batches(acquisitions: Iterable[Acquisition]) -> Iterator[list[Acquisition]]:
    batch, size = list[Acquisition](), 0
    for acquisition in acquisitions:
        batch.append(acquisition)
        size += acquisition.data.nbytes + acquisition.k.nbytes
        if size >= _BATCH_BYTES or len(batch) >= _BATCH_RECORDS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
