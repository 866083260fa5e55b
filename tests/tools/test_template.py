from pathlib import Path

import pytest

from sparkling_core import Protocol, Refiner, Registry
from sparkling_tools.template import protocol_template

PRESETS = [entry.name for entry in Registry().entries("preset")]


@pytest.mark.parametrize("preset", PRESETS)
def test_init_writes_the_preset_with_every_key(sparkling, preset):
    sparkling("init", preset, "-o", "mine.toml")
    assert Protocol.load("mine.toml") == Protocol.load(preset)
    assert "# pns_percent =" in Path("mine.toml").read_text(encoding="utf-8")


def test_what_init_offers_can_be_switched_on(sparkling):
    text = sparkling("init", "2d-7t").stdout
    assert all(
        name in text for name in ('# type = "gre"', "bands, echoes", "importer: array, bart", "cg-sense, cs", "pns: ")
    )
    for line in ("[modules.fat-saturation]", "[modules.trigger]", 'action = "wait"', 'name = "sparkling"'):
        assert f"\n# {line}\n" in text
        text = text.replace(f"\n# {line}\n", f"\n{line}\n")
    Path("mine.toml").write_text(text, encoding="utf-8")
    assert set(Protocol.load("mine.toml").modules) == {"fat-saturation", "trigger"}
    sparkling("init", "mine.toml", "-o", "again.toml")
    assert Protocol.load("again.toml") == Protocol.load("mine.toml")


def test_a_refiner_is_offered_and_written_with_its_options(tmp_path):
    class Still(Refiner):
        name = "still"
        rounds: int = 3

        def refine(self, *_):
            raise NotImplementedError

    registry, path = Registry(Still), tmp_path / "mine.toml"
    text = protocol_template("2d-7t", registry)
    assert "[refiner]\n## One of: expected-error, none, still." in text
    assert "[optimizer]\n## One of: fast, published." in text
    path.write_text(text.replace("[refiner]", '[refiner]\nname = "still"\nrounds = 5'), encoding="utf-8")
    path.write_text(protocol_template(path, registry), encoding="utf-8")
    assert Protocol.load(path, registry=registry).plugin(Refiner, registry) == Still(rounds=5)
