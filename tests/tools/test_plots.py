import io
from itertools import pairwise

import numpy as np
import pytest
from PIL import Image

from references import EXAMPLE_PNS, played
from small import profile, slice_protocol, volume_protocol
from sparkling_core import design, export
from sparkling_mri import adc_k
from sparkling_sequences import plan_sequence
from sparkling_tools import plots
from sparkling_tools.plots.loops import loops
from sparkling_tools.plots.waveforms import slot_gradients

MODULES = {
    "modules.fat-saturation": {},
    "modules.trigger": {},
    "modules.reference-scan": {},
    "modules.inversion": {"ti_ms": 200, "period_ms": 500, "train": 8},
    "sequence.echoes": 2,
    "sequence.noise_scans": 2,
    "sequence.repetitions": 2,
    "sequence.te_ms": 20,
}


@pytest.fixture(scope="module")
def slices():
    return design(slice_protocol({"hardware": profile(pns=EXAMPLE_PNS), "limits.pns_percent": 70}))


@pytest.fixture(scope="module")
def volume():
    return design(volume_protocol())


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
    # A pixel is 1 / 0.2 m, and the dwell 10 µs.
    assert np.nanmax(gradient.lines[2].get_ydata()) == pytest.approx(1e3 * 5 / 10e-6 / 42.576e6)


@pytest.mark.parametrize(("which", "panel"), [("slices", 2), ("volume", 5)])
def test_the_close_up_of_the_centre_has_the_adc_s_samples(request, which, panel):
    geometry = (trajectory := request.getfixturevalue(which)).protocol.geometry
    k = adc_k(trajectory, "per-m").reshape(-1, geometry.dims)
    reach = np.minimum([20, 20, 0.5][: geometry.dims] / geometry.fov_m, geometry.kmax)
    [dots] = plots.plot_trajectory(trajectory).axes[panel].lines
    np.testing.assert_allclose(dots.get_xydata(), k[(abs(k) <= reach).all(1), :2], atol=1e-3)


@pytest.mark.parametrize("name", plots.__all__)
def test_a_figure_shows_itself_in_a_notebook_without_pyplot(slices, name):
    figure = getattr(plots, name)(slices)
    picture = Image.open(io.BytesIO(figure._repr_png_()))
    assert (picture.format, figure.canvas.manager) == ("PNG", None)
    assert np.asarray(picture.convert("L")).std() > 10


@pytest.mark.parametrize("name", ["plot_trajectory", "plot_density", "plot_psf"])
@pytest.mark.parametrize("which", ["slices", "volume"])
def test_each_panel_that_is_coded_by_colour_has_a_bar_and_stays_in_its_tile(request, which, name):
    figure = getattr(plots, name)(request.getfixturevalue(which))
    figure.canvas.draw()
    rows, columns = figure.tiles
    width, height = figure.bbox.width / columns, figure.bbox.height / rows
    for number, panel in enumerate(figure.axes):
        bars = [each for each in panel.collections if each.get_label() == "colour bar"]
        assert len(bars) == bool(panel.images or len(panel.collections) > len(bars))
        row, column = divmod(number, columns)
        left, bottom, right, top = panel.get_tightbbox().extents - [column * width, (rows - 1 - row) * height] * 2
        assert 0 <= left < right <= width
        assert 0 <= bottom < top <= height


def test_a_colour_bar_has_at_each_mark_the_colour_of_that_value(slices):
    figure = plots.plot_density(slices)
    figure.canvas.draw()
    panel, pixels = figure.axes[0], np.asarray(figure.canvas.buffer_rgba())[::-1]
    marks = [text for text in panel.texts if text.get_text()[0].isdigit()][1:]
    assert marks
    for mark in marks:
        x, y = mark.get_transform().transform(np.add(mark.get_position(), [-0.01, 0.12])).astype(int)
        np.testing.assert_allclose(pixels[y, x] / 255, panel.images[0].to_rgba(float(mark.get_text())), atol=0.04)


def test_the_diagram_names_every_module_and_no_name_hides_another(volume):
    figure = plots.plot_timing(volume.with_settings(MODULES))
    figure.canvas.draw()
    texts = {text.get_text().strip().split("\n")[0]: text for text in figure.axes[0].texts}
    assert {"trigger", "noise scans", "inversion", "reference scan", "2 images", "3 trains", "ADC", "TE"} <= set(texts)
    assert "TI 200 ms" in texts["8 TRs"].get_text()
    names = ("fat saturation", "excitation", "rephaser", "prephaser", "readout", "flyback", "spoiler")
    assert all(a.x1 < b.x0 for a, b in pairwise(texts[name].get_window_extent() for name in names))


def test_the_diagram_s_times_add_up_to_those_of_the_file(volume, tmp_path):
    trajectory = volume.with_settings(MODULES)
    measured = export(trajectory, tmp_path / "s.seq").verdict.measured
    rows = loops(plan_sequence(trajectory))
    ms = {name: sum(box.steps for box in boxes) / 100 for name, boxes in rows.items()}
    # The file opens with 0.1 ms that set the labels.
    assert ms == pytest.approx(
        {"Scan": 1e3 * measured["scan_time_s"] - 0.1, "Image": 1500, "Train": 500, "TR": measured["tr_ms"]}
    )
