"""What release 93965e8 promised, and the files that it wrote. Never regenerate anything in `released/`."""

import json
import re
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pydantic
import pytest

from compat import promises
from references import acquisitions
from sparkling_core import InputError, Protocol, Trajectory, export
from sparkling_tools.summary import Summary

FORMAT_1 = promises.RELEASED / "format-1"
API = json.loads((FORMAT_1 / "api.json").read_text())
NAMES = promises.public_names(Path(__file__).parents[2] / "docs/python.md")


def broken_calls(before, now):
    """Return the arguments for which a call that was right is now refused, or means something else."""
    old, new = ({name: rest for name, *rest in arguments} for arguments in (before, now))
    positional = [name for name, kind, _ in before if kind.startswith("POSITIONAL")]
    moved = [name for place, name in enumerate(positional) if list(new)[place : place + 1] != [name]]
    gone = [name for name, (kind, _) in old.items() if new.get(name, [None])[0] not in (kind, "POSITIONAL_OR_KEYWORD")]
    changed = [n for n in old.keys() & new.keys() if old[n][1] not in ("required", new[n][1])]
    demanded = [n for n in new.keys() - old.keys() if new[n][1] == "required" and "VAR_" not in new[n][0]]
    return [*moved, *gone, *changed, *demanded]


@pytest.mark.parametrize(
    "now", [lambda b, a=1: 0, lambda a: 0, lambda a, *, b=1: 0, lambda a, b=2: 0, lambda a, b=1, *, c: 0]
)
def test_the_comparison_notices_a_broken_call(now):
    before = promises.arguments(lambda a, b=1: 0)
    assert broken_calls(before, promises.arguments(now))
    assert not broken_calls(before, promises.arguments(lambda a, b=1, c=2, *, d=3: 0))


def test_every_released_call_is_still_taken():
    now = promises.signatures(NAMES)
    broken = {name: broken_calls(before, now.get(name, [])) for name, before in API["signatures"].items()}
    assert set(API["signatures"]) <= set(now)
    assert {name: arguments for name, arguments in broken.items() if arguments} == {}


def test_a_released_plugin_has_nothing_new_to_implement():
    now = promises.abstract_methods(NAMES)
    assert all(set(now.get(name, ())) <= set(API["abstract"].get(name, ())) for name in API["signatures"])


def test_every_released_flag_is_there():
    now = promises.flags()
    assert {name: [flag for flag in flags if flag in now[name]] for name, flags in API["flags"].items()} == API["flags"]


def test_every_released_attribute_is_there(tmp_path):
    values = promises.live_values(tmp_path)
    missing = [f"{name}.{a}" for name, had in API["attributes"].items() for a in had if not hasattr(values[name], a)]
    assert missing == []


def test_a_protocol_has_its_released_defaults_and_is_validated_when_it_is_made():
    protocol = Protocol(**promises.MINIMAL)
    now = protocol.model_dump(mode="json")
    assert {name: {key: now[name][key] for key in table} for name, table in API["defaults"].items()} == API["defaults"]
    assert protocol.replace({"sequence.te_ms": "12,5", "export.pulseq_version": 1.5}).sequence.te_ms == 12.5
    assert Protocol(**dict(protocol)) == protocol
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        protocol.sequence.te_ms = 7
    for key, value in {"sequence.te": 3, "sequence.te_ms": 3.001, "export.max_file_mb": -1}.items():
        with pytest.raises(InputError, match=key):
            protocol.replace({key: value})


@pytest.mark.parametrize("name", ["slices", "guarded", "stack"])
def test_a_released_trajectory_exports_to_the_same_sequence(name, tmp_path):
    exported = export(Trajectory.load(FORMAT_1 / name / "trajectory.npz"), tmp_path / "sequence.seq")
    new = {path.name: path.read_text() for path in exported.paths}
    old = {path.name: path.read_text() for path in (FORMAT_1 / name).glob("*.seq")}
    if name == "stack":  # A volume had the definitions that switch the interpreter to 2D.
        old = {part: re.sub(r"Slice(Gap|Positions|Thickness) .*\n|Hash .*", "", text) for part, text in old.items()}
        new = {part: re.sub(r"Hash .*", "", text) for part, text in new.items()}
    assert new == old


@pytest.mark.parametrize("name", ["slices", "stack"])
def test_a_released_trajectory_exports_to_the_same_acquisitions(name, tmp_path):
    export(Trajectory.load(FORMAT_1 / name / "trajectory.npz"), tmp_path / "t.mrd", "ismrmrd")
    (old_header, old), (header, new) = (
        acquisitions(FORMAT_1 / name / "trajectory.mrd"),
        acquisitions(tmp_path / "t.mrd"),
    )
    assert [bytes(a.getHead()) for a in new] == [bytes(a.getHead()) for a in old]
    assert all(np.array_equal(a.traj, b.traj) for a, b in zip(new, old, strict=True))
    assert (header.encoding, header.sequenceParameters) == (old_header.encoding, old_header.sequenceParameters)


def test_a_released_summary_keeps_its_figures():
    summary = Summary.of(Trajectory.load(FORMAT_1 / "guarded/trajectory.npz"))
    assert (summary.te_ms, summary.tr_ms) == ((13.55, 27.22), 113.04)
    assert summary.scan_time_s == pytest.approx(6 * 0.11304, abs=2e-4)
    assert {"Shots", "Acceleration", "TE / TR", "Scan time"} <= set(summary.rows())


@pytest.mark.parametrize("trajectory", ["trajectory.mrd", "sequence.seq"])
def test_a_released_scan_merges_and_reconstructs(sparkling, trajectory):
    folder = shutil.copytree(FORMAT_1 / "slices", Path("run"))
    geometry = ["--matrix", "32,24"] * trajectory.endswith("seq")
    sparkling("merge", folder / "raw.mrd", "--trajectory", folder / trajectory, *geometry, "-o", "merged.mrd")
    sparkling("recon", "merged.mrd", "-o", "image.nii")
    image, released = (nibabel.load(path).get_fdata() for path in ("image.nii", folder / "image.nii.gz"))
    assert abs(image - released).max() < 0.01 * released.max()


def test_a_released_folder_is_simulated_and_reported_on(sparkling):
    sparkling("simulate", FORMAT_1 / "slices", "-o", "raw.mrd", "--coils", 2)
    for new, old in zip(*(acquisitions(path)[1] for path in ("raw.mrd", FORMAT_1 / "slices/raw.mrd")), strict=True):
        np.testing.assert_allclose(new.data, old.data, atol=1e-3)
    sparkling("report", FORMAT_1 / "slices", FORMAT_1 / "stack")
    assert " ".join(Path("report.html").read_text(encoding="utf-8").split()).count("The sequence passed") == 2
