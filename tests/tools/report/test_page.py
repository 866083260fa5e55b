import base64
import io
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from references import EXAMPLE_PNS
from small import SLICE, as_flags, profile, slice_protocol, volume_protocol
from sparkling_core import InputError, design, export
from sparkling_tools.report import report
from sparkling_tools.report.figures import FIGURES
from sparkling_tools.run import run

HOSTILE = '<script>alert("x")</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def pictures(self):
        sources = [attributes["src"].split(",")[1] for tag, attributes in self.tags if tag == "img"]
        return [np.asarray(Image.open(io.BytesIO(base64.b64decode(source)))) for source in sources]


def test_the_page_is_self_contained_starts_with_the_scan_and_keeps_text_as_text(tmp_path):
    hardware = profile(pns=EXAMPLE_PNS).model_copy(update={"name": HOSTILE})
    run(slice_protocol({"hardware": hardware, "sequence.name": HOSTILE, "limits.pns_percent": 70}), tmp_path)
    page = Page(tmp_path / "report.html")
    text = " ".join(page.text.split())
    assert f"passed the checks for {HOSTILE}" in text
    order = (
        *("FOV 200 × 200 mm", "Matrix 64 × 64, 2 slices", "Voxel 3.12 × 3.12 × 3 mm", "TE / TR", "Flip angle 25°"),
        *("Scan time", "What needs attention", "No fat suppression", "RMS gradient", "checks passed", "AF 10.7"),
        *("Which limit binds", "Sequence diagram", "[limits]", "pns_percent 70", "[hardware.pns.x]"),
    )
    assert sorted(order, key=text.index) == list(order)
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    assert all(attributes["src"].startswith("data:") for _, attributes in page.tags if "src" in attributes)
    assert {attributes["alt"] for tag, attributes in page.tags if tag == "img"} == set(FIGURES)
    # The trajectory and the density come as three panels each, and the point spread function as two.
    assert [picture.std() > 10 for picture in page.pictures()] == [True] * 13


def test_a_trajectory_alone_opens_with_planned_times_or_with_none(tmp_path):
    trajectory = design(slice_protocol({"sequence.te_ms": 8, "sequence.tr_ms": 100}))
    trajectory.save(tmp_path / "t.npz")
    trajectory.with_settings({"sequence.te_ms": 0.1}).save(tmp_path / "unplayable.npz")
    for name in ("t", "unplayable"):
        report([tmp_path / f"{name}.npz"], tmp_path / f"{name}.html")
    planned, unplayable = (" ".join(Page(tmp_path / f"{name}.html").text.split()) for name in ("t", "unplayable"))
    assert "TE / TR 8 / 100 ms, as planned Flip angle 25° Time 700 ms, as planned" in planned
    assert "Voxel 3.12 × 3.12 × 3 mm Flip angle 25° What needs attention" in unplayable
    assert "The shortest TE is" in unplayable
    with pytest.raises(InputError, match="`designs` is a list"):
        report("t.npz", tmp_path / "one.html")


@pytest.mark.slow
def test_designs_are_compared_and_a_folder_is_checked_again(sparkling):
    run(volume_protocol(), "a")
    trajectory = design(slice_protocol())
    replace(trajectory, protocol=trajectory.protocol.replace({"density": {"name": "gone"}})).save("b.npz")
    sparkling("report", "a", "b.npz", "-o", "both.html")
    text = " ".join(Page("both.html").text.split())
    for expected in (
        "The sequence passed",
        "The readouts alone passed",
        "no PNS parameters",
        "no density named 'gone'",
    ):
        assert expected in text
    export(design(volume_protocol({"optimizer.seed": 1})), "a/sequence.seq", force=True)
    sparkling("report", "a", "-o", "both.html", "--force", status=1)
    text = " ".join(Page("both.html").text.split())
    assert text.index("a check failed") < text.index("The sequence FAILED") < text.index("failed k against ISMRMRD")


@pytest.mark.slow
def test_it_warns_of_missing_corrections_and_rehearses_when_asked(sparkling, tmp_path):
    long = as_flags(SLICE | {"readout.duration_ms": 5.12, "sequence.slices": 1})
    assert "No fat suppression" in sparkling("run", "2d-7t", "-o", "bare", *long).stdout
    page = Page("bare/report.html").text
    assert "No fat suppression: fat turns 5.3 times" in page
    assert "No field map" in page
    assert "Rehearsal" not in page
    modules = as_flags({"modules.fat-saturation": "true", "modules.reference-scan": "true"})
    sparkling("run", "2d-7t", "-o", "full", "--rehearse", *long, *modules)
    page = (tmp_path / "full/report.html").read_text()
    assert 'alt="Rehearsal"' in page
    assert "No fat suppression" not in page
    assert "No field map" not in page
    sparkling("report", "bare/trajectory.npz", "--rehearse")
    assert "needs the folder of a run" in (tmp_path / "report.html").read_text()
