"""The examples of each release's manual, and its example plugin, run unchanged."""

import re
import runpy
import shlex
from pathlib import Path
from types import ModuleType

import pytest

from compat.promises import RELEASED
from sparkling_mri import Protocol, Registry, check_plugin, export, run


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sparkling_core.SparklingWarning", "ignore:::mrinufft", "ignore:::finufft")
@pytest.mark.parametrize("page", sorted(RELEASED.glob("*/manual/*")), ids=lambda p: f"{p.parts[-3]} {p.stem}")
def test_every_snippet_runs(page, sparkling):
    names = {"__name__": "manual"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("snippet.toml").write_text(code)
            sparkling("design", "snippet.toml", "-o", "snippet.npz", "--force")
        else:
            for line in code.replace("\\\n", " ").splitlines():
                if words := shlex.split(line, comments=True):
                    sparkling(*words[1:])


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(RELEASED.glob("*/plugin")), ids=lambda folder: folder.parent.name)
def test_the_example_plugin_conforms_and_takes_part_in_a_run(folder, tmp_path):
    registry = Registry()
    for file in sorted(folder.glob("*.py")):
        vars(module := ModuleType(file.stem)).update(runpy.run_path(str(file), run_name=file.stem))
        registry.add(module)
    for kind in ("density", "backend", "exporter", "module", "check"):
        [own] = [entry.item for entry in registry.entries(kind) if entry.origin.startswith("sparkling_example")]
        check_plugin(own())
    made = run(Protocol.load(folder / "protocol.toml", registry=registry), tmp_path, report=False, registry=registry)
    # Only the module's pulse of 3 ms, beside the excitation's 2 ms, brings it that high in a TR of 100 ms.
    assert made.verdict["RF duty cycle"].value == pytest.approx(5, abs=0.1)
    export(made.trajectory, tmp_path / "k.csv", "csv", registry=registry)
    assert len((tmp_path / "k.csv").read_text().splitlines()) == 1 + 4 * 257
