import errno
import json
from pathlib import Path

import numpy as np
import pytest

from small import slice_protocol
from sparkling_core import (
    Exporter,
    InputError,
    LimitError,
    Registry,
    Trajectory,
    check_trajectory,
    design,
    export,
)

FORMAT_1 = Path(__file__).parents[1] / "compat/released/format-1/format-1.npz"


@pytest.fixture(scope="module")
def trajectory():
    return design(slice_protocol())


def test_a_file_holds_everything_and_no_pickle(trajectory, tmp_path):
    trajectory.save(tmp_path / "t.npz")
    with np.load(tmp_path / "t.npz", allow_pickle=False) as stored:
        np.testing.assert_array_equal(stored["k"], trajectory.k)
        metadata = json.loads(str(stored["metadata"]))
    assert metadata["format_version"] == 1
    assert metadata["hardware"]["slew_t_per_m_per_s"] == 333
    assert metadata["protocol"]["density"]["support"] == "disc"
    loaded = Trajectory.load(tmp_path / "t.npz")
    assert (loaded.protocol, loaded.history, loaded.versions) == (
        trajectory.protocol,
        trajectory.history,
        trajectory.versions,
    )
    assert not loaded.k.flags.writeable


def test_the_stored_format_1_file_opens_whole_and_exports(tmp_path):
    """Never regenerate this fixture: it stands for the files that users have."""
    loaded = Trajectory.load(FORMAT_1)
    loaded.save(tmp_path / "again.npz")
    with np.load(FORMAT_1) as before, np.load(tmp_path / "again.npz") as after:
        np.testing.assert_array_equal(after["k"], before["k"])
        old, new = (json.loads(str(file["metadata"])) for file in (before, after))

    def kept(old, new):
        if isinstance(old, list):
            return all(kept(*pair) for pair in zip(old, new, strict=True))
        return all(kept(value, new[key]) for key, value in old.items()) if isinstance(old, dict) else old == new

    assert kept(old | {"format_version": new["format_version"]}, new)
    assert export(loaded, tmp_path / "s.seq").verdict.passed


def rewritten(tmp_path, change):
    with np.load(FORMAT_1) as stored:
        arrays = {"k": stored["k"], "metadata": json.loads(str(stored["metadata"]))}
    change(arrays)
    np.savez(tmp_path / "t.npz", **{name: json.dumps(a) if name == "metadata" else a for name, a in arrays.items()})
    return tmp_path / "t.npz"


def test_a_file_exports_without_the_plugin_that_designed_it(tmp_path):
    path = rewritten(tmp_path, lambda arrays: arrays["metadata"]["protocol"].update(density={"name": "gone", "a": 1}))
    assert export(Trajectory.load(path), tmp_path / "s.seq").verdict.passed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays: arrays["metadata"].update(format_version=2), "has format 2.*Upgrade"),
        (lambda arrays: arrays.pop("metadata"), "'metadata' is missing"),
        (lambda arrays: arrays.update(k=arrays["k"][:, 1:]), "its protocol needs"),
        (lambda arrays: arrays.update(k=arrays["k"] * np.nan), "not finite"),
        (lambda arrays: arrays.update(k=np.array([{}])), "allow_pickle"),
        (lambda arrays: arrays.update(metadata=[1]), "damaged"),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        Trajectory.load(rewritten(tmp_path, change))


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(tmp_path, share):
    data = FORMAT_1.read_bytes()
    (tmp_path / "t.npz").write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match="damaged"):
        Trajectory.load(tmp_path / "t.npz")


def test_a_kink_is_found_where_it_is_and_nothing_is_exported(trajectory, tmp_path):
    k = trajectory.k.copy()
    k[4, 100, 1] += 2
    kinked = Trajectory(k, trajectory.protocol)
    slew = check_trajectory(kinked)["slew"]
    assert (slew.status, slew.where.shot, slew.where.time_ms) == ("failed", 4, 0.99)
    with pytest.raises(LimitError, match="slew"):
        export(kinked, tmp_path / "s.seq")
    assert not list(tmp_path.iterdir())


def test_only_settings_that_leave_the_shots_alone_can_change(trajectory):
    assert trajectory.with_settings({"sequence.te_ms": 20}).protocol.sequence.te_ms == 20
    with pytest.raises(InputError, match="needs a new design"):
        trajectory.with_settings({"readout.dwell_us": 5})


class FillsTheDisk(Exporter):
    name = "full"

    def write(self, trajectory, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")


def test_a_failed_write_leaves_the_earlier_output_whole(trajectory, tmp_path):
    (tmp_path / "out").write_text("earlier")
    with pytest.raises(InputError, match="exists"):
        export(trajectory, tmp_path / "out")
    with pytest.raises(InputError, match="No space left"):
        export(trajectory, tmp_path / "out", "full", force=True, registry=Registry(FillsTheDisk))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "earlier")]
