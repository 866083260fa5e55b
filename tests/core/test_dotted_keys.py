"""Overriding the keys of a protocol, as `--set` does."""

from pathlib import Path

import pytest

from references import EXAMPLE_PNS
from small import profile
from sparkling_core import InputError, Protocol
from sparkling_tools.template import protocol_template


def test_naming_the_same_plugin_in_other_letters_keeps_its_options():
    assert Protocol.load("2d-7t", {"density.name": " Cutoff-Decay"}) == Protocol.load("2d-7t")
    assert not Protocol.load("2d-7t", {"density.name": "capped-decay"}).density.options


def test_a_key_of_the_profile_can_be_set():
    signs = {"hardware.axis_signs": [1, -1, 1]}
    loaded = Protocol.load("2d-7t", signs | {"hardware": "prisma-3t"})
    assert loaded.hardware == profile(axis_signs=[1, -1, 1])
    assert Protocol.load("2d-7t").replace(signs | {"hardware": "prisma-3t"}) == loaded
    assert (
        loaded.replace({"hardware.pns": EXAMPLE_PNS}).replace({"hardware.pns.x.scale": 0.5}).hardware.pns.x.scale == 0.5
    )
    with pytest.raises(InputError, match="Did you mean axis_signs"):
        Protocol.load("2d-7t", {"hardware.axis_sign": [1, 1, 1]})


def test_a_path_that_is_typed_starts_from_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site").mkdir()
    Path("site/p.toml").write_text(protocol_template("2d-7t"), encoding="utf-8")
    for name in ("both.npy", "site/both.npy", "site/there.npy"):
        Path(name).touch()
    for typed, found in {"both.npy": "both.npy", "there.npy": "site/there.npy", "gone.npy": "gone.npy"}.items():
        protocol = Protocol.load("site/p.toml", {"density.name": "file", "density.path": typed})
        assert Path(protocol.density.options["path"]) == tmp_path / found
