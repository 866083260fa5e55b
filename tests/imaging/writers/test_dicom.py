"""DICOM, by dicom3tools and dcm2niix."""

import shutil
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest

from scans import needs
from sparkling_imaging.raw.twix import _patient_and_study
from sparkling_mri import DerivedImage, InputError, ReconSettings, Registry, recon
from sparkling_sequences.mrd.header_xml import read_header, stated_in, stating

QUICK = ReconSettings(method="gridding", inversion_model=False, self_navigation=False)
DCM2NIIX = shutil.which("dcm2niix", path=Path(sys.executable).parent) or shutil.which("dcm2niix")


def series(folder):
    return [pydicom.dcmread(file) for file in sorted(folder.glob("*.dcm"))]


def errors(file):
    said = subprocess.run(["dciodvfy", file], capture_output=True, text=True, errors="replace").stderr
    assert "MRImage" in said
    return [line for line in said.splitlines() if "Error" in line]


@needs("dciodvfy")
@pytest.mark.parametrize("kind", ["slices", "volume", "inverted", "series"])
def test_dciodvfy_finds_no_error(scanned, tmp_path, kind):
    recon(scanned(kind), tmp_path, QUICK, format="dicom", derive=["swi?", "r2star?"], keep_phase=True)
    assert [error for file in tmp_path.glob("*/00000[13].dcm") for error in errors(file)] == []
    broken = pydicom.dcmread(tmp_path / "image/000001.dcm")
    del broken.ImagePositionPatient
    broken.save_as(tmp_path / "broken.dcm")
    assert errors(tmp_path / "broken.dcm")


@pytest.mark.skipif(not DCM2NIIX, reason="dcm2niix is not installed")
@pytest.mark.parametrize("degrees", [(20, -15, 10), (100, 5, 160), (10, -80, 30)], ids=["axial", "coronal", "sagittal"])
@pytest.mark.parametrize("kind", ["slices", "volume"])
def test_through_dcm2niix_every_voxel_lands_where_ours_does(scanned, tmp_path, kind, degrees):
    recon(scanned(kind, degrees), tmp_path / "ours.nii", QUICK)
    recon(scanned(kind, degrees), tmp_path / "dicom", QUICK, format="dicom")
    subprocess.run([DCM2NIIX, "-f", "theirs", "-o", tmp_path, tmp_path / "dicom"], check=True, capture_output=True)
    ours, converted = nibabel.load(tmp_path / "ours.nii"), sorted(tmp_path.glob("theirs*.nii"))
    echoes = ours.get_fdata().reshape(*ours.shape[:3], -1)
    assert len(converted) == echoes.shape[-1]
    for echo, theirs in enumerate(map(nibabel.load, converted)):
        places_mm = nibabel.affines.apply_affine(theirs.affine, np.indices(theirs.shape).reshape(3, -1).T)
        voxels = nibabel.affines.apply_affine(np.linalg.inv(ours.affine), places_mm).round().astype(int)
        assert abs(nibabel.affines.apply_affine(ours.affine, voxels) - places_mm).max() < 0.01
        assert voxels.min() == 0
        assert np.allclose(theirs.get_fdata().ravel(), echoes[*voxels.T, echo], atol=echoes.max() / 6e4)


def test_a_series_has_the_patient_and_one_scale_and_is_marked_as_research(scanned, tmp_path):
    made = recon(scanned("slices"), tmp_path, QUICK, format="dicom", derive=["r2star"])
    images, [rates, *_] = series(tmp_path / "image"), series(tmp_path / "r2star")
    first = images[0]
    assert (first.PatientName, first.PatientID, first.PatientBirthDate) == ("Müller-Ørsted^Zoë", "007 x", "19610412")
    assert (first.StudyInstanceUID, first.StudyDate, first.StudyDescription) == ("1.2.3.40", "20240229", "é" * 32)
    assert len({(each.RescaleSlope, each.SeriesInstanceUID) for each in images}) == 1
    assert len({each.SOPInstanceUID for each in images}) == 6
    assert max(each.pixel_array.max() for each in images) * first.RescaleSlope == pytest.approx(made.image.max())
    assert (rates.FrameOfReferenceUID, rates.ImageType[0]) == (first.FrameOfReferenceUID, "DERIVED")
    assert all(each.SeriesDescription.startswith("RESEARCH") for each in (first, rates))


def test_a_complex_derived_image_is_shown_by_its_magnitude(scanned, tmp_path):
    class Turned(DerivedImage):
        name = "turned"

        def derive(self, image):
            return {"turned": 1j * abs(image.values)}

    recon(scanned("slices"), tmp_path, QUICK, format="dicom", derive=["turned"], registry=Registry(Turned))
    own, turned = ([each.pixel_array for each in series(tmp_path / name)] for name in ("image", "turned"))
    np.testing.assert_array_equal(turned, own)


def test_a_series_is_replaced_whole_and_only_on_request(scanned, tmp_path):
    recon(scanned("volume"), tmp_path, QUICK, format="dicom")
    with pytest.raises(InputError, match="exists"):
        recon(scanned("slices"), tmp_path, QUICK, format="dicom")
    recon(scanned("slices"), tmp_path, QUICK, format="dicom", force=True)
    assert len(series(tmp_path / "image")) == 6


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_a_siemens_header_keeps_accents_and_leading_zeros(encoding):
    text = '<ParamString."PatientID">  { "007"  }\n<ParamString."tPatientName">\n {\n <Visible> "true" \n "Zoë" \n }'
    xml = _patient_and_study((text + '<ParamString."PatientBirthDay">  { "xxxxxxxx"  }').encode(encoding))
    assert all(part in xml for part in (">007<", ">Zoë<"))
    assert "Birth" not in xml


@pytest.mark.parametrize(("declared", "written"), [("ascii", "utf-8"), ("ISO-8859-1", "latin-1"), ("utf-8", "utf-8")])
def test_an_ismrmrd_header_keeps_accents(declared, written):
    xml = f'<?xml version="1.0" encoding="{declared}"?>' + stating({"subjectInformation": {"patientName": "Zoë"}})
    assert stated_in(read_header(xml.encode(written)), ["patientName"]) == {"patientName": "Zoë"}


@pytest.mark.slow
@needs("dciodvfy")
@pytest.mark.filterwarnings("ignore::sparkling_core.SparklingWarning")
def test_a_real_siemens_scan_keeps_its_patient_and_study(public_data, tmp_path):
    raw = public_data / "siemens_gre_oblique.dat"
    for name in ("a", "b"):
        recon(raw, tmp_path / name, QUICK, format="dicom", trajectory=raw.with_suffix(".seq"))
    [first], [second] = series(tmp_path / "a/image"), series(tmp_path / "b/image")
    assert (first.StudyDate, first.PatientSex, first.StudyInstanceUID) == ("20211201", "O", second.StudyInstanceUID)
    assert all(f'"{value}"'.encode() in raw.read_bytes() for value in (first.PatientName, first.FrameOfReferenceUID))
    assert errors(tmp_path / "a/image/000001.dcm") == []
