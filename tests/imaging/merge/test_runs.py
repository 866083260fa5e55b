"""Picking a scan's run from a folder."""

import shutil

import pytest

from scans import run_folder
from sparkling_core import InputError
from sparkling_imaging.merge.runs import trajectory_in
from sparkling_sequences.mrd.reader import MrdFile


def test_a_run_is_found_by_its_signature_and_else_a_bare_seq(tmp_path):
    (folder := tmp_path / "runs").mkdir()
    played, other = run_folder(folder / "played"), run_folder(folder / "other", {"sequence.echoes": 2})
    raw = MrdFile(shutil.copy(played / "trajectory.mrd", tmp_path / "raw.mrd"))
    shutil.copy(other / "sequence.seq", folder / "a.seq")
    (folder / "b.seq").write_bytes((played / "sequence.seq").read_bytes().replace(b"\n", b"\r\n"))
    assert trajectory_in(folder, raw) == played / "trajectory.mrd"

    (played / "trajectory.mrd").write_bytes(b"damaged")
    assert trajectory_in(folder, raw) == folder / "b.seq"

    # The run's own sequence lacks what only its trajectory.mrd says, such as an offset of the FOV.
    (folder / "b.seq").rename(folder / ".unfinished.seq")
    with pytest.raises(InputError, match=f"{raw.header.signatures[0]}, and no run"):
        trajectory_in(folder, raw)
