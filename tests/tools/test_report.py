import base64
import io
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from references import EXAMPLE_PNS, played
from small import SLICE, as_flags, profile, slice_protocol, volume_protocol
from sparkling_core import design, export
from sparkling_sequences import plan_sequence
from sparkling_tools import plots
from sparkling_tools.plots.waveforms import slot_gradients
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


def test_the_page_is_self_contained_starts_with_the_verdict_and_keeps_text_as_text(tmp_path):
    hardware = profile(pns=EXAMPLE_PNS).model_copy(update={"name": HOSTILE})
    run(slice_protocol({"hardware": hardware, "sequence.name": HOSTILE, "limits.pns_percent": 70}), tmp_path)
    page = Page(tmp_path / "report.html")
    assert f"passed the checks for {HOSTILE}" in page.text
    assert page.text.index("Verdict") < page.text.index("Trajectory") < page.text.index("limits.pns_percent")
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    assert all(attributes["src"].startswith("data:") for _, attributes in page.tags if "src" in attributes)
    assert [picture.std() > 10 for picture in page.pictures()] == [True] * 8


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
    assert "The sequence FAILED" in " ".join(Page("both.html").text.split())


def test_the_plotted_waveform_is_the_one_in_the_file(tmp_path):
    overrides = {"sequence.echoes": 2, "sequence.te_ms": 12, "limits.flow_compensation": True}
    overrides |= {"modules.fat-saturation": {}, "sequence.water_excitation": True, "sequence.slice_thickness_mm": 60}
    trajectory = design(slice_protocol(overrides))
    export(trajectory, tmp_path / "s.seq")
    plotted = slot_gradients(trajectory, plan_sequence(trajectory))[0]
    # The file opens with a block of 10 steps that sets the labels.
    np.testing.assert_allclose(plotted, played(tmp_path / "s.seq")[1][10 : 10 + len(plotted)], atol=5e-7)


def test_the_limits_plot_shows_the_limits():
    gradient, slew = plots.plot_limits(design(slice_protocol())).axes
    assert (gradient.lines[1].get_ydata()[0], slew.lines[1].get_ydata()[0]) == (40, 200)
    assert slew.lines[0].get_ydata().max() == pytest.approx(200, rel=0.01)


def test_it_warns_of_missing_corrections_and_rehearses_when_asked(sparkling, tmp_path):
    long = as_flags(SLICE | {"readout.duration_ms": 5.12, "sequence.slices": 1})
    assert "No fat suppression" in sparkling("run", "2d-7t", "-o", "bare", *long).stdout
    page = (tmp_path / "bare/report.html").read_text()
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
