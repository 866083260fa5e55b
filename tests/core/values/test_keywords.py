"""Protocols from keywords, and how values show themselves."""

from xml.etree import ElementTree

import numpy as np
import pytest

import sparkling_mri as sp
from small import slice_protocol
from sparkling_plugins.densities.uniform import Uniform

TOML = """
hardware = "prisma-3t"
geometry = {fov_mm = [220, 200], matrix = [64, 48]}
readout = {shots = 6, duration_ms = 2.56}
sequence = {te_ms = 5, echoes = 2}
limits = {slew_t_per_m_per_s = 150}
density = {name = "uniform"}
optimizer = {seed = 3}
export = {max_file_mb = 9}
modules = {fat-saturation = {}}
"""
BARE = {
    "hardware": "prisma-3t", "fov_mm": (220, 200), "matrix": np.array([64, 48]), "shots": 6, "duration_ms": 2.56,
    "te_ms": 5, "echoes": 2, "slew_t_per_m_per_s": 150, "density": "uniform", "seed": 3, "max_file_mb": 9,
    "modules.fat-saturation": True,
}  # fmt: skip


def test_keywords_a_dict_and_a_file_give_one_protocol(tmp_path):
    (path := tmp_path / "p.toml").write_text(TOML)
    read = sp.Protocol.load(path)
    assert sp.Protocol(**BARE) == sp.Protocol(BARE) == sp.Protocol(read.model_dump()) == read
    assert eval(repr(read), vars(sp)) == read
    for keys in (BARE, dict(read), read.model_dump()):
        assert sp.Protocol(keys, shots=9) == read.replace({"readout.shots": 9})


def test_a_table_among_the_keywords_keeps_the_dict_s_other_keys():
    tables = {"limits": {"gradient_mt_per_m": 30}, "sequence": {"te_ms": 7}, "modules": {"trigger": {}}}
    dotted = {"limits.gradient_mt_per_m": 30, "sequence.te_ms": 7, "modules.trigger": True}
    for keys in (BARE, dict(sp.Protocol(BARE))):
        assert sp.Protocol(keys, **tables) == sp.Protocol(BARE).replace(dotted)
    other = sp.Protocol(BARE | {"density": {"name": "cutoff-decay", "decay": 3}}, density="uniform")
    assert other == sp.Protocol(BARE)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sp.Protocol(BARE, shot=3), "Did you mean shots"),
        (lambda: sp.Protocol(BARE, gmax=30), "Did you mean gradient_mt_per_m"),
        (lambda: sp.Protocol(BARE, limits={"max_slew": 90}), "Did you mean slew_t_per_m_per_s"),
        (lambda: sp.Protocol(BARE, export={"gmax": 30}), "Choose from"),
        (lambda: sp.Protocol(BARE, cutoff=0.2), "cutoff is not a known key"),
        (lambda: sp.Protocol(**BARE, readout={"shots": 3}), "readout.shots is given twice"),
        (lambda: sp.Protocol(BARE | {"readout.shots": 3}), "readout.shots is given twice"),
        (lambda: sp.Protocol(hardware="prisma-3t", shots=3), "geometry.fov_mm is missing"),
        (lambda: sp.Protocol("2d-7t"), "Protocol.load"),
        (lambda: sp.Protocol.load(BARE), "takes a dict"),
        (lambda: sp.Protocol.load("2d-7t", {"shots": 3}), "Did you mean readout.shots"),
        (lambda: sp.Protocol(BARE, density=Uniform()), "not the plugin itself"),
    ],
)
def test_a_bad_key_is_named(make, message):
    with pytest.raises(sp.InputError, match=message):
        make()


def cells(value):
    page = ElementTree.fromstring(value._repr_html_())
    assert page.find(".//b") is None
    return [cell.text for cell in page.iter("td")]


def test_values_show_themselves_and_a_user_s_text_stays_text():
    name = "<b>mine</b> & co"
    designed = sp.design(slice_protocol({"hardware.name": name}))
    verdict = sp.Verdict((*sp.check_trajectory(designed).findings, sp.Finding(name, "failed", note=name)))
    for value in (designed, designed.protocol, designed.protocol.hardware, verdict):
        assert name in cells(value)
        assert name in repr(value)
    assert cells(verdict)[:2] == [name, "failed"]
    assert repr(designed).startswith("<Trajectory: 6 × 2.56 ms, dwell 10 µs; 64 × 64 over 200 × 200 mm")
    lines = list(ElementTree.fromstring(designed._repr_html_()).iter("polyline"))
    drawn = np.array(lines[-1].get("points").split(), float).reshape(-1, 2)
    assert len(lines) == 6
    np.testing.assert_allclose(drawn * [1, -1] / 500 * 160, designed.k[0], atol=0.2)
