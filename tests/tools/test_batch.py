"""Many raw files through one command, and the choice of their runs."""

import os
import re
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest

import twix
from scans import changed, read_mrd, run_folder, write_mrd
from sparkling_mri import Conditions, InputError, ReconSettings, SparklingWarning, batch, merge, place, recon, simulate
from sparkling_sequences import PulseqFile
from sparkling_sequences.mrd.reader import MrdFile

QUICK = ReconSettings(method="gridding")
RUNS = {"one": {}, "echoes": {"sequence.echoes": 2}, "series": {"sequence.repetitions": 2}}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Has `runs`, and a scan of each."""
    (runs := (folder := tmp_path_factory.mktemp("lab")) / "runs").mkdir()
    for name, settings in RUNS.items():
        simulate(run_folder(runs / name, settings), folder / f"{name}.mrd", Conditions(coils=2, patient_position="HFS"))
    return folder


def copied(lab, folder, names):
    for target, name in names.items():
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(lab / f"{name}.mrd", folder / target)
    return folder


def test_the_signature_picks_the_run(lab, tmp_path):
    for name, shape in (("one", (48, 35, 1)), ("echoes", (48, 35, 1, 2))):
        assert recon(lab / f"{name}.mrd", tmp_path / f"{name}.nii", QUICK, trajectory=lab / "runs").image.shape == shape
    shutil.copytree(lab / "runs/one", tmp_path / "few/deep/one")
    with pytest.raises(InputError, match=r"no run or \.seq"):
        merge(lab / "echoes.mrd", tmp_path / "few", tmp_path / "scan.mrd")


def test_of_runs_with_one_sequence_the_holder_wins_and_else_the_newest(lab, tmp_path):
    first = shutil.copytree(lab / "runs/one", tmp_path / "runs/first")
    os.utime(first / "trajectory.mrd", (0, 0))
    place(first, tmp_path / "runs/moved", offset_mm=(0, 10, 0))
    merge(shutil.copy(lab / "one.mrd", first), tmp_path / "runs", tmp_path / "held.mrd")
    with pytest.warns(SparklingWarning, match="moved is taken, as the newest"):
        merge(lab / "one.mrd", tmp_path / "runs", tmp_path / "newest.mrd")
    assert [MrdFile(tmp_path / name).header.fov_offset_mm for name in ("held.mrd", "newest.mrd")] == [(), (0, 10, 0)]


def test_it_goes_on_after_a_failure_lists_the_doubts_and_skips_what_is_done(lab, sparkling):
    raw = copied(lab, Path("raw"), {"a/one.mrd": "one", "c/echoes.mrd": "echoes"})
    (raw / "a/cut.mrd").write_bytes((lab / "one.mrd").read_bytes()[:5000])
    header, readouts = read_mrd(lab / "one.mrd")
    write_mrd(raw / "b.mrd", header, [changed(readouts[0], 0 * readouts[0].data), *readouts[1:]])
    command = ("batch", raw, "--trajectory", lab / "runs", "--method", "gridding", "--derive", "r2star", "-o", "out")
    said = " ".join(sparkling(*command, status=2).stdout.split())
    assert all(
        part in said for part in ("a/cut.mrd failed", "b.mrd done 1 of the 10 readouts are all", "1 failed, 3 done")
    )
    images = {file.as_posix(): file.stat().st_mtime_ns for file in Path("out").rglob("*.nii.gz")}
    assert sorted(images) == [f"out/{name}.nii.gz" for name in ("a/one", "b", "c/echoes-r2star", "c/echoes")]

    (raw / "a/cut.mrd").unlink()
    shutil.rmtree("out/c")
    said = " ".join(sparkling(*command).stdout.split())
    assert all(part in said for part in ("b.mrd skipped 1 of the 10 readouts", "2 skipped, 1 done"))
    assert Path("out/b.nii.gz").stat().st_mtime_ns == images["out/b.nii.gz"]
    assert "3 done" in sparkling(*command, "--force").stdout


def test_bids_labels_come_from_the_paths_and_repeats_are_numbered(lab, tmp_path):
    names = {"sub-01/Doe9_task-motor.mrd": "series", "sub-02/ses-b/x.mrd": "one", "loose.mrd": "one"}
    options = {"trajectory": lab / "runs", "format": "bids", "task": "rest"}
    first = batch(raw := copied(lab, tmp_path / "run-2027", names), tmp_path / "study", QUICK, **options)
    assert [scan.status for scan in first] == ["failed", "done", "done"]
    copied(lab, raw, {"sub-01/Doe10_task-motor.mrd": "series", "sub-01/Doe11.mrd": "series"})
    batch(raw, tmp_path / "study", QUICK, **options)
    assert sorted(file.name.removesuffix(".nii.gz") for file in tmp_path.glob("study/sub*/**/*.nii.gz")) == [
        "sub-01_task-motor_bold",
        "sub-01_task-motor_run-2_bold",
        "sub-01_task-rest_bold",
        "sub-02_ses-b_T1w",
    ]
    assert not any(b"Doe" in bytes(file) + file.read_bytes() for file in tmp_path.glob("study/**/*.json"))


@pytest.mark.filterwarnings("ignore::sparkling_core.SparklingWarning")
def test_the_parts_of_a_split_sequence_make_one_scan(tmp_path):
    pytest.importorskip("twixtools")
    run = run_folder(tmp_path / "run", {"export.max_file_mb": 0.07})
    simulate(run, tmp_path / "whole.mrd", Conditions(coils=2))
    readouts, parts = iter(read_mrd(tmp_path / "whole.mrd")[1]), [PulseqFile(p) for p in sorted(run.glob("*.seq"))]
    assert len(parts) > 1
    (raw := tmp_path / "raw").mkdir()
    for number, part in enumerate(parts):
        own = [next(readouts) for block in part.blocks() if block.adc]
        blocks = [twix.block(each.data.conj(), line=each.idx.kspace_encode_step_1) for each in own]
        for start in (8, 20):
            twix.write_dat(raw / f"meas{start + number}.dat", twix.measurement(blocks, signature=part.digest))
    scans = batch(raw, tmp_path / "out", QUICK, trajectory=tmp_path)
    assert [(scan.status, len(scan.raw)) for scan in scans] == [("done", len(parts))] * 2
    expected = recon(tmp_path / "whole.mrd", tmp_path / "whole.nii", QUICK).image
    assert np.allclose(nibabel.load(scans[1].paths[0]).get_fdata(), expected, atol=1e-3)
    assert [scan.status for scan in batch(raw, tmp_path / "out", QUICK, trajectory=tmp_path)] == ["skipped"] * 2
    [early] = batch(raw / "meas8.dat", tmp_path / "early", QUICK, trajectory=tmp_path)
    assert (early.status, early.doubts[0].startswith(f"lacks {len(parts) - 1} of")) == ("failed", True)


def test_files_that_differ_only_in_their_suffix_keep_it(lab, tmp_path):
    scans = batch(copied(lab, tmp_path, {"a.h5": "one", "a.mrd": "echoes"}), tmp_path / "out", QUICK, force=True)
    assert [scan.paths[0].name for scan in scans] == ["a.h5.nii.gz", "a.mrd.nii.gz"]


@pytest.mark.slow
def test_a_cluster_makes_the_same_images(lab, tmp_path, cluster):
    raw = copied(lab, tmp_path / "raw", {"a.mrd": "one", "b.mrd": "echoes"})
    here, there = (
        batch(raw, tmp_path / n, QUICK, scheduler=s) for n, s in (("a", None), ("b", cluster.scheduler.address))
    )
    for one, other in zip(here, there, strict=True):
        assert np.allclose(*(nibabel.load(scan.paths[0]).get_fdata() for scan in (one, other)), atol=1e-4)


def test_bids_numbers_the_scans_that_would_get_one_name_and_no_others(lab, tmp_path):
    for name, settings in {"late": {"sequence.te_ms": 20}, "mprage": {"modules.inversion.ti_ms": 500}}.items():
        simulate(run_folder(tmp_path / name, settings), tmp_path / f"{name}.mrd", Conditions(patient_position="HFS"))
    raw = copied(lab, tmp_path / "raw", {"a.mrd": "one", "sub-01_task-x.mrd": "one"})
    copied(tmp_path, raw, {"b.mrd": "late", "c.mrd": "mprage"})
    scans = batch(raw, tmp_path / "study", QUICK, format="BIDS", subject="01", force=True)
    assert [scan.paths[0].name.removesuffix(".nii.gz") for scan in scans] == [
        "sub-01_T1w",
        "sub-01_part-mag_T2starw",
        "sub-01_run-2_T1w",
        "sub-01_run-3_T1w",
    ]


def test_a_derived_image_in_capitals_is_left_out_where_it_does_not_suit(lab, tmp_path):
    [scan] = batch(lab / "one.mrd", tmp_path, QUICK, derive=["R2star", "r2star"])
    assert scan.status == "done"


def test_no_record_or_page_names_the_folders_of_runs_and_maps(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    place(shutil.copytree(lab / "runs/one", "runs/Doe"), "runs/Roe", offset_mm=(0, 10, 0))
    np.save("Poe.npy", np.zeros((8, 40)))
    options = {"trajectory": "runs", "field_map": "Poe.npy", "report": True}
    with pytest.warns(SparklingWarning, match="is taken, as the newest|stretched unevenly"):
        batch(lab / "one.mrd", "out", QUICK, **options)
    with pytest.warns(SparklingWarning, match="is taken, as the newest|stretched unevenly"):
        recon(lab / "one.mrd", "alone.nii", QUICK, **options)
    for file in (*Path("out/.done").iterdir(), Path("alone-report.html")):
        text = re.sub('base64,.*?"', "", file.read_text(encoding="utf-8"))
        assert "as the newest" in text
        assert "stretched unevenly" in text
        assert not re.search("[DRP]oe", text)
