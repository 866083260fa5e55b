"""Sidecars, and BIDS by its own validator."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest

from scans import contents, run_folder
from sparkling_mri import Conditions, InputError, ReconSettings, SparklingWarning, recon, simulate

QUICK = ReconSettings(method="gridding", inversion_model=False, self_navigation=False)
VALIDATOR = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)


def errors(folder):
    ran = subprocess.run([VALIDATOR, "--json", folder], capture_output=True, env=os.environ | {"NO_COLOR": "1"})
    issues = json.loads(ran.stdout)["issues"]["issues"]
    return [
        (issue["code"], issue.get("subCode"), issue.get("location")) for issue in issues if issue["severity"] == "error"
    ]


def test_every_nifti_has_a_sidecar_that_says_how_it_was_made(scanned, tmp_path):
    made = recon(raw := scanned("slices"), tmp_path / "a.nii.gz", QUICK, derive=["r2star"], correct_shading=True)
    own, derived = (json.loads((tmp_path / name).read_text()) for name in ("a.json", "a-r2star.json"))
    assert [path.name for path in made.paths] == ["a.nii.gz", "a.png", "a-r2star.nii.gz"]
    assert own["SequenceSignatures"][0] in (raw.with_suffix("") / "sequence.seq").read_text()
    assert (len(own["EchoTime"]), own["Corrections"], own["Reconstruction"]["method"]) == (2, ["shading"], "gridding")
    assert own["SliceThickness"] == pytest.approx(made.voxel_mm[2] - 1)
    assert (derived["Units"], "EchoTime" in derived, "sparkling-mri" in derived["Versions"]) == ("1/s", False, True)


def test_a_sidecar_without_its_image_blocks_nothing_but_a_users_file_does(scanned, tmp_path):
    for _ in range(2):
        for path in recon(scanned("volume"), tmp_path / "a.nii", QUICK).paths:
            path.unlink()
    (tmp_path / "a.json").write_text('{"Versions": "mine"}')
    with pytest.raises(InputError, match=r"a\.json exists"):
        recon(scanned("volume"), tmp_path / "a.nii", QUICK)


@pytest.mark.slow
@pytest.mark.skipif(not VALIDATOR, reason="bids-validator-deno is not installed")
def test_two_subjects_with_every_kind_of_scan_are_valid(scanned, tmp_path):
    study, everything = tmp_path / "study", {"derive": ["swi?", "r2star?"], "save_sensitivities": True}
    everything |= {"report": True}
    for subject, phase in (("01", False), ("02", True)):
        for kind in ("slices", "volume", "inverted", "series"):
            recon(
                scanned(kind),
                study,
                QUICK,
                format="bids",
                subject=subject,
                task="motor",
                keep_phase=phase,
                **everything,
            )
    run = run_folder(tmp_path / "run", {"modules.reference-scan": True})
    simulate(run, tmp_path / "bare.mrd", Conditions(coils=2))
    with pytest.warns(SparklingWarning, match="no patient coordinates"):
        recon(tmp_path / "bare.mrd", study, QUICK, format="bids", subject="03")
    assert sorted(file.name.removeprefix("sub-01_") for file in study.glob("sub-01/*/*.nii.gz")) == [
        "T1w.nii.gz",
        *(f"echo-{echo}_part-{part}_MEGRE.nii.gz" for echo in (1, 2) for part in ("mag", "phase")),
        "part-mag_T2starw.nii.gz",
        "part-phase_T2starw.nii.gz",
        "task-motor_bold.nii.gz",
    ]
    assert errors(study) == errors(study / "derivatives/sparkling") == []
    (study / "sub-01/func/sub-01_task-motor_bold.json").write_text("{}")
    assert errors(study)


def test_magnitude_and_phase_are_the_complex_image_and_name_nobody(scanned, tmp_path, caplog):
    caplog.set_level("INFO", "sparkling")
    whole = recon(scanned("slices"), tmp_path / "a.nii", QUICK, keep_phase=True).image
    recon(scanned("slices"), tmp_path / "study", QUICK, format="bids", subject="sub-07", session="pre", derive=["swi"])
    stem = tmp_path / "study/sub-07/ses-pre/anat/sub-07_ses-pre_echo-2_part"
    magnitude, phase = (nibabel.load(f"{stem}-{part}_MEGRE.nii.gz") for part in ("mag", "phase"))
    assert np.allclose(magnitude.get_fdata() * np.exp(1j * phase.get_fdata()), whole[..., 1], atol=1e-5)
    assert np.array_equal(magnitude.affine, nibabel.load(tmp_path / "a.nii").affine)
    te_s = json.loads((tmp_path / "a.json").read_text())["EchoTime"][1]
    assert json.loads(Path(f"{stem}-phase_MEGRE.json").read_text())["EchoTime"] == te_s
    texts = [gzip.decompress(data) if file.suffix == ".gz" else data for file, data in contents(tmp_path).items()]
    secrets = (b"rsted", b"1961-04-12", b"19610412", str(tmp_path.parent).encode())
    assert not any(secret in text for text in (*texts, caplog.text.encode()) for secret in secrets)


def test_a_second_subject_adds_to_the_folder_and_replaces_nothing(scanned, tmp_path, monkeypatch):
    recon(scanned("volume"), tmp_path, QUICK, format="bids", subject="01")
    (tmp_path / "dataset_description.json").write_text('{"Name": "Ours"}')
    before = contents(tmp_path)
    recon(scanned("volume"), tmp_path, QUICK, format="bids", subject="02", force=True)
    assert before.items() < contents(tmp_path).items()
    monkeypatch.setattr("sparkling_imaging.recon.pipeline.reconstruct", None)
    with pytest.raises(InputError, match=r"sub-01_part-mag_T2starw\.nii\.gz exists"):
        recon(scanned("volume"), tmp_path, QUICK, format="bids", subject="01")


@pytest.mark.parametrize(("labels", "message"), [((), "--subject 07"), (("--subject", "../x"), "letters and digits")])
def test_a_missing_or_bad_label_is_refused_before_the_data_is_read(sparkling, labels, message):
    assert message in sparkling("recon", "absent.mrd", "--format", "bids", *labels, "-o", "study", status=2).output
    assert not Path("study").exists()
