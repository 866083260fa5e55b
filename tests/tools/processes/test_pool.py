"""A run that shares its work among processes makes the files, the verdict and the errors of one that does not."""

import os
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from small import SLICE, run, slice_protocol
from sparkling_core import Density, InputError, LimitError, Registry, SparklingWarning, design
from sparkling_core._support.arguments import INTERFACE
from sparkling_sequences import plan_sequence
from sparkling_sequences.export.scan import Scan
from sparkling_tools.cli import main
from sparkling_tools.cli.group import Flags
from sparkling_tools.processes.pool import Pool

IN_PARTS = {"export.max_file_mb": 0.07, "readout.shots": 12}


class Flat(Density):
    name = "flat"

    def evaluate(self, grid):
        return 1 + 0 * grid.radius


@pytest.fixture
def sharing(monkeypatch):
    monkeypatch.setenv("SPARKLING_THREADS", "3")
    monkeypatch.setattr("sparkling_tools.run._POINTS_PER_PROCESS", 1)
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


def done_by_another(tmp_path, registry, task, *, spare=False, killed=False):
    """Return the result of a task, given as source, that the run leaves to its pool for as long as that lives."""
    (tmp_path / "task.py").write_text(f"import os, warnings\nfrom sparkling_core import *\n{task}")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        patch.delitem(sys.modules, "task", raising=False)
        (trajectory := design(slice_protocol())).save(tmp_path / "t.npz")
        with closing(Pool(registry)) as pool:
            pool.start(1)
            pool.share(Scan(trajectory, plan_sequence(trajectory)), tmp_path / "t.npz")
            for process in pool._processes if killed else ():
                process.kill()
                process.wait()
            result = pool.submit(__import__("task").task, spare=spare)
            for thread in pool._processes.values():
                thread.submit(int).result()
            return result()


@pytest.mark.slow
def test_the_files_are_the_same(tmp_path, sharing, monkeypatch):
    shared = run(protocol := slice_protocol(IN_PARTS), tmp_path / "shared" / "out", report=True)
    monkeypatch.setattr("sparkling_tools.run._MOST_PROCESSES", 0)
    alone = run(protocol, tmp_path / "alone" / "out", report=True)
    assert sum(path.suffix == ".seq" for path in shared.paths) > 2
    assert (shared.verdict, shared.verdict.measured) == (alone.verdict, alone.verdict.measured)
    for one, other in zip(shared.paths, alone.paths, strict=True):
        assert one.read_bytes() == other.read_bytes(), one.name


@pytest.mark.slow
def test_a_broken_limit_leaves_no_file_and_no_process(tmp_path, sharing):
    with pytest.raises(LimitError, match="RMS gradient"):
        run(slice_protocol(IN_PARTS | {"hardware.rms_gradient_mt_per_m": 1}), tmp_path, report=True)
    assert [path.name for path in tmp_path.iterdir()] == ["trajectory-kept.npz"]


def test_a_run_goes_on_where_no_process_starts(tmp_path, sharing, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert run(slice_protocol(IN_PARTS), tmp_path).verdict.passed


@pytest.mark.slow
def test_a_task_runs_elsewhere_and_its_warning_and_print_do_no_harm(tmp_path):
    task = """def task(scan, registry):
        print("noise", flush=True)
        warnings.warn("mind", SparklingWarning)
        return os.getpid(), len(scan.trajectory.k)"""
    with pytest.warns(SparklingWarning, match="mind"):
        process, shots = done_by_another(tmp_path, Registry(), task)
    assert (process != os.getpid(), shots) == (True, 6)


@pytest.mark.slow
def test_an_error_is_raised_by_the_run_itself(tmp_path):
    with pytest.raises(InputError, match=f"^in {os.getpid()}$"):
        done_by_another(tmp_path, Registry(), "def task(*_): raise InputError(f'in {os.getpid()}')")


@pytest.mark.slow
def test_a_process_names_arguments_as_the_command_line_does(tmp_path, monkeypatch):
    monkeypatch.setattr(INTERFACE, "spell", Flags([main]))
    task = "from sparkling_core.toolkit import argument\ndef task(*_): return os.getpid(), argument('force', True)"
    process, spelt = done_by_another(tmp_path, Registry(), task)
    assert (process != os.getpid(), spelt) == (True, "--force")


@pytest.mark.slow
def test_a_script_without_a_guard_runs_once(tmp_path, sharing):
    (script := tmp_path / "script.py").write_text(
        f"import sparkling_mri as sp\nprint('begun', file=open('log', 'a'))\n"
        f"sp.run(sp.Protocol.load('2d-7t', {SLICE}), 'out', report=False)"
    )
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    assert (tmp_path / "log").read_text() == "begun\n"


@pytest.mark.slow
def test_the_run_takes_over_from_a_process_that_dies(tmp_path):
    task = f"def task(*_): return os.getpid() if os.getpid() == {os.getpid()} else os._exit(9)"
    assert done_by_another(tmp_path, Registry(), task) == os.getpid()


@pytest.mark.slow
def test_a_process_without_the_runs_plugins_does_nothing(tmp_path):
    assert done_by_another(tmp_path, Registry(Flat), "def task(*_): return os.getpid()") == os.getpid()


@pytest.mark.slow
@pytest.mark.parametrize("killed", [False, True])
def test_a_spare_task_is_left_to_a_process_for_as_long_as_there_is_one(tmp_path, killed):
    process = done_by_another(tmp_path, Registry(), "def task(*_): return os.getpid()", spare=True, killed=killed)
    assert (process == os.getpid()) == killed
