"""Messages name arguments in Python, and flags on the command line."""

import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

from small import SLICE, as_flags, run, slice_protocol
from sparkling_core import InputError, Trajectory, export
from sparkling_profiles.asc import read_asc
from sparkling_profiles.epiesp import read_epiesp
from sparkling_tools.check import check
from sparkling_tools.cli import main
from sparkling_tools.cli.group import Flags
from sparkling_tools.girf import GradientErrors, fit_response, girf_sequence
from sparkling_tools.importing import import_trajectory
from sparkling_tools.merge import merge
from sparkling_tools.profiles import profile_text
from sparkling_tools.recon import RawScan, ReconSettings, fieldmap, recon
from sparkling_tools.search.compare import compare
from sparkling_tools.serve import serve
from sparkling_tools.simulate import Conditions, simulate
from sparkling_tools.sweep import sweep
from sparkling_tools.tune import tune

ROOT = Path(__file__).parents[3]
#: All that takes an argument which a message may name.
TAKERS = [
    *(run, check, export, Trajectory.save, read_asc, read_epiesp, profile_text, import_trajectory, sweep, tune),
    *(
        compare,
        fit_response,
        girf_sequence,
        merge,
        recon,
        serve,
        fieldmap,
        RawScan,
        ReconSettings,
        simulate,
        Conditions,
        GradientErrors.of,
    ),
]


def texts(node):
    """Yield the strings of some code, but no docstrings. Each field of an f-string is a 1."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "1" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


@pytest.fixture(scope="module")
def modules():
    packages = [path.parent for pattern in ("", "*/") for path in ROOT.glob(f"{pattern}sparkling_*/__init__.py")]
    return {
        path: ast.parse(path.read_text(encoding="utf-8"))
        for package in packages
        for path in package.rglob("*.py")
        if path.parent.name != "cli"
    }


def test_the_library_names_a_flag_only_in_a_whole_command(modules):
    found = {
        path.name
        for path, module in modules.items()
        for text in texts(module)
        if re.search(r"(?<![\w-])--[a-z1]", re.split(rf"sparkling (?:{'|'.join(main.commands)}) ", text)[0])
    }
    assert not found


def test_each_argument_in_a_message_is_real_and_has_a_flag(modules):
    flags, known = Flags([main]), {name for taker in TAKERS for name in inspect.signature(taker).parameters}
    calls = [
        call.args
        for module in modules.values()
        for call in ast.walk(module)
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "argument" and hasattr(call.args[0], "value")
    ]
    assert len(calls) > 90
    for name, *value in calls:
        assert name.value in known
        assert flags(name.value, False if list(map(ast.unparse, value)) == ["False"] else ...), name.value


@pytest.mark.parametrize(
    ("name", "value", "flag"),
    [
        ("hardware", ..., "--hardware"),
        ("force", True, "--force"),
        ("force", False, None),
        ("unknown", 1, None),
        ("report", False, "--no-report"),
        ("check_dwell", False, "--ignore-dwell"),
        ("averages", ..., "--averages"),
        ("girf", "none", "--girf none"),
        ("fov_mm", (1, 2, 3), "--fov-mm 1,2,3"),
        ("starts", ["tpi"], "--start tpi"),
        ("pulse_uses", {80: "excitation"}, "--pulse-use 80=excitation"),
        ("grid", {"density.cutoff": [0.1, 0.2]}, "--vary density.cutoff=0.1,0.2"),
    ],
)
def test_an_argument_becomes_its_flag(name, value, flag):
    assert Flags([main])(name, value) == flag


def test_an_error_in_both_voices(sparkling):
    run(slice_protocol(), "out")
    with pytest.raises(InputError, match="pass `force=True` to replace it"):
        run(slice_protocol(), "out")
    assert "pass --force to replace it" in sparkling("run", "2d-7t", "-o", "out", status=2).stderr
    with pytest.raises(InputError, match="Give a profile with `hardware=`"):
        check("out/sequence.seq")
    assert check("out/sequence.seq", hardware="ac84-7t").passed
    assert "Give a profile with --hardware." in sparkling("check", "out/sequence.seq", status=2).stderr
    refusal = sparkling("girf", "sequence", "--hardware", "prisma-3t", "--tr-ms", 1, "-o", "girf", status=2).stderr
    assert "--tr-ms should be from 100" in refusal


def test_a_notice_and_a_warning_in_both_voices(sparkling, caplog):
    folder = run(slice_protocol({"sequence.repetitions": 3, "sequence.slices": 1}), "out").paths[0].parent
    simulate(folder, "raw.mrd")
    with pytest.warns(UserWarning, match="^`pool=2` leaves out"):
        RawScan("raw.mrd", pool=2)
    said = sparkling("recon", "raw.mrd", "--pool", 2, "--method", "gridding", "-o", "i.nii").stderr
    assert "Warning: --pool 2 leaves out" in said
    np.save("k.npy", Trajectory.load("out/trajectory.npz").k.swapaxes(0, 1))
    with caplog.at_level("INFO", "sparkling"):
        import_trajectory("k.npy", slice_protocol(), unit="per-m")
    assert "`shots=` overrides that" in caplog.text
    said = sparkling("import", "k.npy", "--protocol", "2d-7t", *as_flags(SLICE), "--unit", "per-m", "-o", "k.npz")
    assert "--shots overrides that" in said.stderr


def test_the_advice_on_a_missing_response_works_in_both_voices(sparkling):
    np.savetxt(response := Path("response.csv").resolve(), [[-1, 0], [0, 1], [1, 0]], delimiter=",")
    run(slice_protocol({"hardware.gradient_response": str(response)}), "out")
    response.unlink()
    with pytest.raises(InputError, match=r"`gradient_errors=`, or `GradientErrors.of\(response=None\)`"):
        simulate("out", "raw.mrd")
    assert simulate("out", "raw.mrd", gradient_errors=GradientErrors.of()).readouts == 12
    assert "with --girf, or --girf none." in sparkling("simulate", "out", "-o", "other.mrd", status=2).stderr
    with pytest.raises(InputError, match=r'(?s)`girf="none"`.*`merge_options`'):
        recon("raw.mrd", "i.nii", trajectory="out")
    recon("raw.mrd", "i.nii", ReconSettings(method="gridding"), trajectory="out", merge_options={"girf": "none"})


def test_a_base_is_taken_by_its_name(tmp_path):
    (path := tmp_path / "epiesp.dat").write_text("1\n400 500 0\n0\n0\n")
    with pytest.raises(InputError, match='`base="mr750-3t"`'):
        read_epiesp(path, None)
    assert read_epiesp(path, base="mr750-3t").forbidden_bands[0].centre_hz == 1125


@pytest.mark.parametrize("name", ["my `force=True` scan", "`resume=True`"])
def test_a_name_of_the_user_is_not_rewritten(sparkling, name):
    Path(f"{name}.png").touch()
    said = sparkling("recon", "raw.mrd", f"--output=./{name}.nii", status=2).stderr
    assert said == f"Error: {name}.png exists. Choose another name, or pass --force to replace it.\n"
