"""Repetitions and averages name the acquisition that holds their k, and read as if they held it."""

import shutil
import subprocess

import h5py
import ismrmrd
import numpy as np
import pytest

from sparkling_core import InputError
from sparkling_sequences.mrd.acquisitions import NO_TRAJECTORY, Acquisition, new_head
from sparkling_sequences.mrd.header import ScanHeader, Space
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.mrd.writer import new_mrd

SHOTS, SAMPLES = 20, 600
#: Two frames.
K = np.random.default_rng(0).uniform(-0.5, 0.5, (2, SHOTS, SAMPLES, 3)).astype(np.float32)


def write(path, repetitions, *, shared, averages=1, slices=1):
    space = Space((8, 8, 8), (200, 200, 200))
    header = ScanHeader(space, space, proton_hz=123_000_000, trajectory_unit="normalised")
    no_data = np.zeros((0, SAMPLES), np.complex64)
    with new_mrd(path, shared=shared) as writer:
        writer.add([Acquisition(new_head(SAMPLES, 5, {"NOISE": 1}), NO_TRAJECTORY, no_data)])
        for repetition, average, shot, slice_ in np.ndindex(repetitions, averages, SHOTS, slices):
            head = new_head(SAMPLES, 5, {"REP": repetition, "AVG": average, "LIN": shot, "SLC": slice_})
            writer.add([Acquisition(head, K[repetition % 2, shot], no_data)])
        writer.finish(header)
    return path


def test_the_shared_form_reads_as_the_full_one(tmp_path):
    full, shared = (MrdFile(write(tmp_path / f"{s}.mrd", 15, averages=2, shared=s)) for s in (False, True))
    assert shared.header == full.header
    assert np.array_equal(shared.heads, full.heads)
    for rows in np.arange(len(full)), np.arange(300, len(full), 7):
        for ours, expected in zip(shared.read(rows), full.read(rows), strict=True):
            assert ours.head == expected.head
            assert np.array_equal(ours.k, expected.k)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["False.mrd", "True.mrd"]


def test_a_further_readout_costs_under_twenty_bytes(tmp_path):
    few, many = (write(tmp_path / f"{n}.mrd", n, shared=True).stat().st_size for n in (2, 200))
    assert many - few < 20 * 198 * SHOTS


@pytest.mark.parametrize(("repetitions", "slices"), [(1, 3), (2, 1)])
def test_a_file_without_repeats_has_the_bytes_of_the_full_form(tmp_path, repetitions, slices):
    full, shared = (write(tmp_path / f"{s}.mrd", repetitions, slices=slices, shared=s) for s in (False, True))
    assert shared.read_bytes() == full.read_bytes()


def test_other_readers_open_the_shared_form(tmp_path):
    path = write(tmp_path / "shared.mrd", 4, shared=True)
    with ismrmrd.Dataset(path, create_if_needed=False) as dataset:
        assert b"shared_trajectories" in dataset.read_xml_header()
        last = dataset.read_acquisition(4 * SHOTS)
        assert last.traj.size == 0
        assert np.array_equal(dataset.read_acquisition(last.user_int[7] - 1).traj, K[1, -1])
    if shutil.which("ismrmrd_read_timing_test"):
        done = subprocess.run(["ismrmrd_read_timing_test", path], capture_output=True, check=True, text=True)
        assert not done.stderr


@pytest.mark.parametrize(
    ("row", "named"),
    [(70, -3), (70, 71), (70, 10**6), (70, 1), (70, 60), (10, 3)],
    ids=["negative", "itself", "beyond the end", "a noise scan", "another repeat", "beside a trajectory"],
)
def test_a_damaged_reference_is_refused(tmp_path, row, named):
    path = write(tmp_path / "shared.mrd", 4, shared=True)
    with h5py.File(path, "r+") as file:
        records = file["dataset/data"][row : row + 1]
        records["head"]["user_int"][0, 7] = named
        file["dataset/data"][row : row + 1] = records
    for reading in (lambda file: file.heads, list):
        with pytest.raises(InputError, match=rf"shared.mrd: is damaged: acquisition {row} takes its trajectory"):
            reading(MrdFile(path))
