import tomllib
from pathlib import Path

import numpy as np
import pytest

from sparkling_core import Protocol, Registry
from sparkling_imaging.simulate.head import head_water
from sparkling_tools.profiles import profile_text
from sparkling_tools.search.tune.protocol_file import ProtocolFile
from sparkling_tools.simulate import phantom

MATRIX = (48, 35)
IMAGES = [phantom(MATRIX), head_water(MATRIX)]


def test_the_files_of_a_protocol_are_found_from_anywhere_and_never_replaced(sparkling, monkeypatch):
    Path("site").mkdir()
    Path("site/scanner.toml").write_text(profile_text("ac84-7t"), encoding="utf-8")
    np.save("site/example.npy", IMAGES[0])
    Path("site/p.toml").write_text(
        'hardware = "scanner.toml"\ngeometry = { fov_mm = [240, 150], matrix = [48, 35] }\n'
        'readout = { shots = 3, duration_ms = 2.56, nucleus = "1H" }\noptimizer = { steps = 4 }\n'
        'sequence = { te_ms = "min", tr_ms = "min", flip_angle_deg = 10, slice_thickness_mm = 3, dummy_scans = 1 }\n'
        'density = { name = "learned", path = "example.npy" }\nmodules = { fat-saturation = {} }\n'
        'export = { pulseq_version = "1.5.0" }\n'
    )
    given = Protocol.load("site/p.toml").resolved(Registry())
    # With no time for a second trial, the given density stays.
    command = ("tune", "site/p.toml", "--iterations", 2, "--budget-min", 1e-6, "--force", "-o")
    assert "also an input" in sparkling(*command, "site/p.toml", status=2).stderr
    assert "also an input" in sparkling(*command, "site/scanner.toml", status=2).stderr
    assert ".toml" in sparkling(*command, "site/example.npy", status=2).stderr
    for output in ("elsewhere/tuned.toml", "tuned.toml"):
        assert "time ran out after 1" in sparkling(*command, output).stdout
    assert tomllib.loads(Path("tuned.toml").read_text("utf-8"))["hardware"] == "site/scanner.toml"
    sparkling(*command, "changed.toml", "--set", "hardware.slew_t_per_m_per_s=150")
    monkeypatch.chdir("site")
    for output in ("../elsewhere/tuned.toml", "../tuned.toml"):
        loaded = Protocol.load(Path(output).resolve()).resolved(Registry())
        assert loaded == given
    assert Protocol.load("../changed.toml").hardware == given.hardware.model_copy(update={"slew_t_per_m_per_s": 150})


@pytest.mark.parametrize("preset", [entry.name for entry in Registry().entries("preset")])
def test_every_preset_is_written_as_it_is(tmp_path, preset):
    registry = Registry()
    given = Protocol.load(preset, registry=registry)
    (tmp_path / "p.toml").write_text(ProtocolFile(given, tmp_path, registry, None, {}).text({}, ["a\0b"], {}), "utf-8")
    assert Protocol.load(tmp_path / "p.toml", registry=registry).resolved(registry) == given.resolved(registry)
