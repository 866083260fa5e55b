"""The read-back check has to notice each way in which the two files could be wrong."""

import hashlib
import re

import h5py
import pytest

from small import run, slice_protocol
from sparkling_core import Job, LimitError, Registry, design
from sparkling_sequences import plan_sequence, write_sequence
from sparkling_sequences.export import pulseq_events
from sparkling_sequences.export.read_back import Start, read_back
from sparkling_sequences.export.scan import Scan


@pytest.fixture(scope="module")
def trajectory():
    return design(slice_protocol({"sequence.te_ms": 8, "sequence.tr_ms": 30}))


@pytest.fixture
def failures(trajectory, tmp_path):
    registry, files = Registry(), (tmp_path / "s.seq", tmp_path / "t.mrd")
    assert write_sequence(Job(trajectory.protocol, registry, trajectory=trajectory), *files).passed
    scan = Scan(trajectory, plan_sequence(trajectory))
    return lambda: {finding.name for finding in read_back(scan, files[:1], files[1], registry).failures}


def edit(path, section, row, column, change):
    """Change one number of a table, and sign the file again."""
    head, tail = path.read_text().split("\n[SIGNATURE]")[0].split(f"[{section}]\n")
    lines = tail.split("\n")
    words = lines[row].split()
    words[column] = f"{change(float(words[column])):g}"
    lines[row] = " ".join(words)
    text = f"{head}[{section}]\n" + "\n".join(lines)
    path.write_text(f"{text}\n[SIGNATURE]\nType md5\nHash {hashlib.md5(text.encode()).hexdigest()}\n")


@pytest.mark.parametrize(
    ("section", "row", "column", "change", "expected"),
    [
        ("GRADIENTS", 0, 1, lambda amplitude: -amplitude, "k against ISMRMRD"),
        ("GRADIENTS", 0, 1, lambda amplitude: amplitude * 1.002, "k against ISMRMRD"),
        ("GRADIENTS", 0, 1, lambda amplitude: amplitude * 1.5, "slew"),
        ("TRAP", 1, 1, lambda amplitude: amplitude * 0.9, "k against ISMRMRD"),
        ("TRAP", 6, 1, lambda amplitude: amplitude * 0.9, "net moment error"),
        ("ADC", 0, 3, lambda delay: delay + 1, "TE error"),
        ("ADC", 0, 5, lambda phase: phase + 0.01, "ADC against RF phase"),
        ("RF", 0, 1, lambda amplitude: amplitude * 1.01, "flip angle error"),
        ("RF", 2, 6, lambda frequency: -frequency, "slice position error"),
        ("BLOCKS", 5, 1, lambda duration: duration + 1, "TR error"),
    ],
)
def test_a_wrong_number_in_the_sequence_fails(failures, tmp_path, section, row, column, change, expected):
    edit(tmp_path / "s.seq", section, row, column, change)
    assert {expected, "ISMRMRD pairing"} <= failures()


@pytest.mark.parametrize("fault", ["k", "counter", "extra", "fewer"])
def test_a_wrong_mrd_fails(failures, tmp_path, fault):
    with h5py.File(tmp_path / "t.mrd", "r+") as file:
        data = file["dataset/data"]
        records = data[:]
        if fault == "k":
            records["traj"][7][40] += 0.05 / 64
        if fault == "counter":
            records["head"]["idx"]["slice"][3] = 0
        data[:] = records
        data.resize(len(data) + {"extra": 1, "fewer": -1}.get(fault, 0), 0)
    assert failures() == {"k against ISMRMRD" if fault == "k" else "ISMRMRD pairing"}


def test_a_sequence_that_fails_is_not_left_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(pulseq_events, "quantise", lambda samples, decimals: 1.2 * samples)
    with pytest.raises(LimitError, match=re.compile("slew.*k against ISMRMRD", re.DOTALL)):
        run(slice_protocol(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["trajectory-kept.npz"]


def test_a_part_that_was_read_from_another_start_does_not_count(trajectory, tmp_path):
    registry, (sequence, mrd) = Registry(), (tmp_path / "s.seq", tmp_path / "t.mrd")
    verdict = write_sequence(Job(trajectory.protocol, registry, trajectory=trajectory), sequence, mrd)
    scan, begun = Scan(trajectory, plan_sequence(trajectory)), {(sequence, Start(1, 0)): pytest.fail}
    assert read_back(scan, [sequence], mrd, registry, begun) == verdict


def test_without_an_ismrmrd_file_the_sequence_and_its_verdict_are_the_same(trajectory, tmp_path, monkeypatch):
    job = Job(trajectory.with_settings({"export.max_file_mb": 0.07}).protocol, Registry(), trajectory=trajectory)
    with_file = write_sequence(job, tmp_path / "s.seq", tmp_path / "t.mrd")
    (alone := tmp_path / "alone").mkdir()
    without = write_sequence(job, alone / "s.seq", None)
    assert (without, without.measured) == (with_file, with_file.measured)
    assert len(parts := list(alone.iterdir())) > 1
    assert all(part.read_bytes() == (tmp_path / part.name).read_bytes() for part in parts)
    monkeypatch.setattr(pulseq_events, "quantise", lambda samples, _: 0.99 * samples)
    assert "k against ISMRMRD" in write_sequence(job, alone / "s.seq", None).named("failed")
