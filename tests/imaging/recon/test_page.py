"""What a reconstruction says at its end, and its page."""

import base64
import io
import re
from dataclasses import replace
from html import unescape
from pathlib import Path

import ismrmrd
import numpy as np
import pytest
from PIL import Image
from xsdata.models.datatype import XmlDate

from scans import read_mrd, run_folder, write_mrd
from small import slice_protocol
from sparkling_core.errors import OutputError
from sparkling_imaging.recon.page import render
from sparkling_mri import Conditions, ReconSettings, SparklingWarning, batch, design, recon, simulate

QUICK = ReconSettings(method="gridding")


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """Of Zoë Miller, in a folder of her name."""
    run = run_folder(tmp_path_factory.mktemp("scans") / "Miller")
    header, readouts = read_mrd(simulate(run, run / "raw.mrd", Conditions(patient_position="HFS")).path)
    header.subjectInformation = ismrmrd.xsd.subjectInformationType(
        patientName="Miller^Zoë", patientBirthdate=XmlDate(1961, 4, 12)
    )
    return write_mrd(run / "Zoë Miller.mrd", header, readouts)


def read(page):
    """Return its words, and its pictures by their names."""
    html = Path(page).read_text(encoding="utf-8")
    found = re.findall(r'<img src="data:image/png;base64,(.*?)" alt="(.*?)">', html)
    assert len(found) == len(re.findall("src=|href=", html))
    pictures = {name: np.asarray(Image.open(io.BytesIO(base64.b64decode(data)))) for data, name in found}
    return unescape(re.sub("(?s)<style>.*?</style>|<.*?>", " ", html)), pictures


def test_a_page_has_the_image_and_its_doubts_and_names_nobody(raw, tmp_path):
    np.save(field_map := raw.with_name("Zoë's field.npy"), np.zeros((8, 40)))
    with pytest.warns(SparklingWarning, match="Miller.Zoë's field.npy has the shape"):
        made = recon(raw, tmp_path / "Zoë.nii", QUICK, field_map=field_map, report=True)
    text, pictures = read(made.paths[-1])
    assert made.paths[-1].name == "Zoë-report.html"
    np.testing.assert_array_equal(pictures.pop("The image"), Image.open(tmp_path / "Zoë.png"))
    assert not pictures
    assert " [file] has the shape (8, 40)" in text
    assert "off-resonance, by a given map" in text
    assert not re.search("Zoë|Miller|1961", text)


def test_a_user_s_text_stays_text(raw, tmp_path):
    image, markup = recon(raw, tmp_path / "i.nii", QUICK)._images[""], "<script>{{ 1 + 1 }}</script>"
    image = replace(image, unit=markup, corrections=(markup,))
    html = render(image, {markup: image}, {}, [markup], [raw], tmp_path / "absent.png")
    assert "<script" not in html
    assert unescape(html).count(markup) == 5


def test_no_page_outlives_its_image_and_none_is_lost_without_force(raw, tmp_path):
    (page := tmp_path / "i-report.html").write_text("earlier")
    with pytest.raises(OutputError, match=r"i-report\.html exists"):
        recon(raw, tmp_path / "i.nii", QUICK, report=True)
    recon(raw, tmp_path / "i.nii", QUICK, force=True)
    assert not page.exists()


def test_a_batch_has_a_page_for_each_scan_and_dicom_leaves_a_design_s_alone(raw, tmp_path):
    (tmp_path / raw.stem).mkdir()
    (design_s := tmp_path / raw.stem / "report.html").write_text("a design")
    [scan] = batch(raw, tmp_path, QUICK, format="dicom", report=True, force=True)
    assert design_s.with_name("dicom-report.html") in scan.paths
    assert design_s.read_text() == "a design"


def test_the_last_lines_say_so_if_there_is_nothing_to_say(raw, sparkling):
    said = sparkling("recon", raw, "--method", "gridding", "-o", "i.nii").stdout
    assert said.splitlines()[1:] == ["Corrected for  nothing", "Needs a look   nothing"]


@pytest.mark.slow
def test_a_moving_head_is_told_of_in_the_stages_the_last_lines_and_the_page(sparkling):
    scan = {"geometry.matrix": [48, 48], "readout.shots": 40, "sequence.slices": 1, "sequence.shot_order": "golden"}
    run = run_folder(Path("run"), None, design(slice_protocol(scan | {"modules.reference-scan": {}})))
    simulate(run, "raw.mrd", Conditions(coils=4), image="head", field_map="head", motion="head")
    made = recon("raw.mrd", "a.nii", QUICK, progress=(states := []).append)
    stages = ["reading", "calibrating by the reference scan", "looking for motion", "finding the coils' maps"]
    assert [state.task for state in states[:4]] == stages

    said = sparkling("recon", "raw.mrd", "--method", "gridding", "--report", "-o", "i.nii").output
    text, pictures = read("i-report.html")
    [doubt] = made.doubts
    assert said.endswith(f"Needs a look   {doubt}\n")
    assert len(made.corrections) == 4
    for line in (*made.corrections, doubt):
        assert (said.count(line), text.count(line)) == (1, 1)
    assert list(pictures) == ["The image", "Motion", "Field map"]
    np.testing.assert_array_equal(pictures["Motion"], Image.open("i-motion.png"))
