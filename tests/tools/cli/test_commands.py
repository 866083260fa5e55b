import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from small import SLICE, as_flags, run, slice_protocol
from sparkling_core import design
from sparkling_core._support.staging import locked
from sparkling_tools.simulate import simulate
from sparkling_tools.template import protocol_template

SMALL = ["2d-7t", *as_flags(SLICE)]
OUTPUTS = ["check.json", "report.html", "sequence.seq", "trajectory.mrd", "trajectory.npz"]


def test_the_main_job(sparkling):
    summary = sparkling("run", "2d-7t", "-o", "out").stdout
    assert sorted(path.name for path in Path("out").iterdir()) == OUTPUTS
    assert json.loads(Path("out/check.json").read_text())["passed"]
    # 512 / 34; 512² / (34 · 3072); 34 shots and 4 dummy scans of 550 ms.
    for figure in ("AF 15.1", "R 2.51", "20.9 s", "of 40 mT/m", "of 200 T/m/s", "Not checked"):
        assert figure in summary
    words = " ".join(summary.split())
    assert words.startswith("FOV 200 × 200 mm Matrix 512 × 512, 11 slices Voxel 0.39 × 0.39 × 3 mm TE / TR 30 / 550 ms")
    for explained in ("512 Cartesian lines over 34 shots", "R is not an acceleration", "allows 11.7 of the 40 mT/m"):
        assert explained in words


def test_what_is_printed_fits_80_columns_and_nothing_is_cut_off(sparkling):
    modules = as_flags({"modules.fat-saturation": "true", "modules.trigger": "true", "limits.per_axis": "true"})
    for arguments in (
        ["run", *SMALL, *modules, "--set", "hardware=prisma-3t", "--no-report", "-o", "out"],
        ["design", *SMALL, "-o", "t.npz"],
        ["export", "t.npz", "--format", "pulseq", "-o", "s.seq"],
        ["export", "t.npz", "--format", "bart", "-o", "t.cfl"],
        ["check", "out"],
        ["check", "t.npz"],
        ["list"],
    ):
        printed = sparkling(*arguments).stdout
        assert max(map(len, printed.splitlines())) <= 80, arguments
        assert not [line for line in printed.splitlines() if re.search(r"\w…", line)]


def test_design_and_export_give_what_run_gives(sparkling):
    sparkling("run", *SMALL, "-o", "out")
    sparkling("design", *SMALL, "-o", "t.npz")
    sparkling("export", "t.npz", "--format", "pulseq", "-o", "s.seq")
    assert Path("s.seq").read_bytes() == Path("out/sequence.seq").read_bytes()
    assert (
        "20 / "
        in sparkling("export", "t.npz", "--format", "pulseq", "-o", "later.seq", "--set", "sequence.te_ms=20").stdout
    )
    assert "Did you mean pulseq?" in sparkling("export", "t.npz", "--format", "pulsec", "-o", "x", status=2).stderr
    sparkling("export", "t.npz", "--format", "pulseq", "-o", "x", "--set", "limits.slew_t_per_m_per_s=100", status=1)
    assert sorted(path.name for path in Path().iterdir()) == ["later.seq", "out", "s.seq", "t.npz"]
    for file in ("s.seq", "t.npz"):
        assert "slew" in sparkling("check", file, "--hardware", "terra-7t").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "2d-7", "-o", "out"], "Did you mean 2d-7t?"),
        (["run", "2d-7t", "-o", "out", "--set", "sequence.te_ms=12"], "The shortest TE is"),
        (["run", "2d-7t", "-o", "out", "--set", "shots"], "readout.shots=26"),
        (["run", *SMALL, "-o", "file/out"], "cannot write"),
        (["design", "2d-7t", "-o", "."], "is a folder"),
        (["check", "file"], "--hardware"),
        (["check", "none.seq", "--hardware", "prisma-3t"], "no such file"),
        (["export", "file", "--format", "pulseq", "-o", "out"], "damaged"),
        (["export", "file", "--format", "pulseq", "-o", "file", "--force"], "is also an input"),
        (["list", "densty"], "Did you mean density?"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(sparkling, arguments, message):
    Path("file").write_text("text")
    result = sparkling(*arguments, status=2)
    assert message in result.stderr
    assert not result.stdout
    assert [path.name for path in Path().iterdir()] == ["file"]


def test_help_imports_nothing_heavy():
    code = "import sys, sparkling_tools.cli; print(*{'numpy', 'pydantic', 'rich', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.slow
def test_a_first_run_says_that_it_compiles_and_a_second_does_not(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    command = [sys.executable, "-m", "sparkling_tools", "design", *SMALL, "-o", tmp_path / "t.npz", "--force"]
    first, second = (subprocess.run(command, capture_output=True, text=True, check=True).stderr for _ in range(2))
    assert (first.count("Compiling"), second.count("Compiling")) == (1, 0)


def test_a_busy_file_is_refused_too_and_a_lock_leaves_nothing(sparkling):
    with locked(Path("new/image.nii")):
        assert "another command" in sparkling("recon", "raw.mrd", "-o", "new/image.nii", status=2).stderr
    assert not list(Path().iterdir())


def test_an_error_after_loading_names_the_file(sparkling):
    Path("knee.toml").write_text(protocol_template("2d-7t"), encoding="utf-8")
    for command in ("run", "design"):
        assert (
            "knee.toml: sequence.te_ms"
            in sparkling(command, "knee.toml", "--set", "sequence.te_ms=3", "-o", "o", status=2).stderr
        )
    design(slice_protocol()).save("t.npz")
    export = ("export", "t.npz", "--format", "pulseq", "-o", "s.seq", "--set", "sequence.te_ms=1")
    assert "t.npz: sequence.te_ms" in sparkling(*export, status=2).stderr


def test_a_command_gives_each_warning_once(sparkling):
    simulate(run(slice_protocol(), "out").paths[0].parent, "raw.mrd")
    idle = ["--method", "gridding", "--iterations", 3, "--regularisation", 0.1]
    said = sparkling("recon", "raw.mrd", *idle, "-o", "i.nii").stderr
    assert said.count("has no use for iterations or regularisation") == 1
