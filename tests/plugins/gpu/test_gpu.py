"""The GPU path against the CPU path. Tests that take `cupy` run on the stand-in, and on a real device."""

import ctypes
import functools
import operator
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

import gpu_stand_in
from references import EXAMPLE_PNS, GAMMA, RASTER
from small import SLICE, as_flags, profile, slice_protocol, volume_protocol
from sparkling_core import InputError, Job, Registry, design
from sparkling_core.designing.levels import Level
from sparkling_core.toolkit import Stimulation
from sparkling_plugins.backends.mesh import Mesh
from sparkling_plugins.gpu.backend import CupyMesh
from sparkling_plugins.gpu.projector import CupyAdmm
from sparkling_plugins.projectors.admm import Admm
from sparkling_sequences import stimulation_models
from sparkling_tools.conformance import check_plugin

ON_GPU = {"backend.name": "cupy"}
#: Not square, odd along one axis, and with more shots than a block has threads.
OBLONG = {"geometry.fov_mm": [240, 150], "geometry.matrix": [48, 35], "readout.shots": 35}
NULLED = {"hardware": "prisma-3t", "limits.avoid_resonances": True, "limits.flow_compensation": True}
CALMED = {"hardware": profile(pns=EXAMPLE_PNS), "limits.pns_percent": 45}
#: Its response is cut off within a small shot.
CHRONAXIE = {"model": "chronaxie", "chronaxie_us": 30, "rheobase_t_per_s": 20, "length_m": 0.3}
LIMITS = {
    "norms": {},
    "axes": {"limits.per_axis": True},
    "pins": {"limits.start": "centre", "limits.centre_passes": [0.8]},
    "null": NULLED | {"readout.duration_ms": 5.12},
    "nerves": CALMED,
    "both": CALMED | {"limits.flow_compensation": True, "limits.pns_percent": 60},
}


@pytest.fixture
def stand_in(monkeypatch):
    if not shutil.which("g++"):
        pytest.skip("g++ is not installed")
    for name, module in gpu_stand_in.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    return gpu_stand_in.device


@pytest.fixture(params=["host", pytest.param("device", marks=pytest.mark.gpu)])
def cupy(request):
    if request.param == "host":
        request.getfixturevalue("stand_in")
    elif not pytest.importorskip("cupy", exc_type=ImportError).is_available():
        pytest.skip("there is no CUDA device")
    return sys.modules["cupy"]


def protocol_for(dims, overrides=None):
    return slice_protocol(OBLONG | (overrides or {})) if dims == 2 else volume_protocol(overrides)


def task_for(dims, overrides=None):
    job = Job(protocol_for(dims, overrides), Registry())
    return job.task("test", job.sampling())


@functools.cache
def designed(dims):
    """Shots from a few steps on the CPU, where attraction and repulsion nearly cancel."""
    return design(protocol_for(dims)).k.astype(np.float32)


def difference(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize(
    ("kernel", "options"),
    [("coulomb", {}), ("coulomb", {"boundary": "open"}), ("euclidean", {"softening_cells": 1.5})],
)
def test_force_and_density_match_the_cpu(cupy, dims, kernel, options):
    target, points = task_for(dims).target, designed(dims).reshape(-1, dims).copy()
    points[:5] = np.outer([-1, 1, -1.5, 1e9, np.nan], target.kmax)
    ours, theirs = (backend(**options).prepare(target, kernel) for backend in (CupyMesh, Mesh))
    for some in (points, points[:257]):
        force = ours.force(cupy.asarray(some))
        assert isinstance(force, cupy.ndarray)
        assert difference(force.get(), theirs.force(some)) < 1e-4
    np.testing.assert_allclose(ours.density(cupy.asarray(points)).get(), theirs.density(points), rtol=1e-6)


@pytest.mark.parametrize("dims", [2, 3])
def test_the_force_does_not_depend_on_the_order_of_the_deposit(cupy, dims):
    field, points = CupyMesh().prepare(task_for(dims).target, "coulomb"), designed(dims).reshape(-1, dims)
    order = np.random.default_rng(0).permutation(len(points))
    np.testing.assert_array_equal(field.force(points[order]), field.force(points)[order])


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("limits", LIMITS)
def test_sweeps_match_the_cpu_from_step_to_step(cupy, dims, limits):
    task, rng = task_for(dims, LIMITS[limits]), np.random.default_rng(0)
    level = Level(task.sampling, 1)
    constraints, k = level.constrain(task.constraints, 4), level.decimate(task.initial)
    ours, theirs = CupyAdmm().prepare(constraints), Admm().prepare(constraints)
    for step in range(3):
        goal = (k + rng.normal(0, 0.1, k.shape) * task.sampling.kmax).astype(np.float32)
        weights = rng.uniform(0.2, 3, k.shape[:2]).astype(np.float32) if step else None
        found = ours(cupy.asarray(goal), None if weights is None else cupy.asarray(weights)).get()
        k = theirs(goal, weights)
        assert difference(found - goal, k - goal) < 1e-4
        np.testing.assert_array_equal(found[:, list(constraints.pins)], constraints.pinned.astype(np.float32))


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("pns", [EXAMPLE_PNS, CHRONAXIE], ids=["safe", "chronaxie"])
def test_sweeps_match_the_cpu_with_an_allowance_after_the_shot(cupy, dims, pns):
    task, rng = task_for(dims), np.random.default_rng(0)
    model = stimulation_models(profile(pns=pns))["PNS"].for_design(1 / (GAMMA * RASTER**2))
    rule = Stimulation(model, np.full(task.initial.shape[1] - 2, 0.4), np.linspace(0.02, 0.2, 60))
    goal = (task.initial + rng.normal(0, 0.1, task.initial.shape) * task.sampling.kmax).astype(np.float32)
    constraints = task.constraints.with_stimulations([rule])
    found, k = CupyAdmm().prepare(constraints)(cupy.asarray(goal), None).get(), Admm().prepare(constraints)(goal, None)
    untailed = Admm().prepare(constraints.with_stimulations([replace(rule, tail=np.empty(0))]))(goal, None)
    assert difference(found - untailed, k - untailed) < 0.01


def test_a_single_shot_is_not_overwritten_by_the_next_step(cupy):
    """With one shot the two layouts coincide, so a transposition need not copy."""
    task = task_for(2)
    project = CupyAdmm().prepare(replace(task.constraints.for_shots(slice(1)), speed=0.5))
    goal = cupy.asarray(task.initial[:1])
    first = project(goal, None)
    before = first.get()
    assert not np.array_equal(project(goal, None).get(), before)
    np.testing.assert_array_equal(first.get(), before)
    np.testing.assert_array_equal(goal.get(), task.initial[:1])


@pytest.mark.parametrize(
    ("dims", "overrides"),
    [
        (2, {"optimizer.steps": 5}),
        (3, {}),
        (2, {"optimizer.method": "published", "optimizer.steps": 22, "optimizer.halvings": 0}),
        (2, LIMITS["both"] | {"readout.shots": 6, "initializer.perturbation": 0.02}),
        (3, {"strategy.name": "vd-stack"}),
        (3, {"strategy.name": "poisson-lines", "optimizer.steps": 2}),
        (2, {"readout.frames": 2, "optimizer.steps": 3}),
        (2, {"limits.start": "rest", "readout.echo_fraction": 0, "optimizer.steps": 3}),
        (2, {"initializer.name": "vd-spiral", "optimizer.steps": 3}),
        (3, {"strategy.cartesian_centre": True, "optimizer.steps": 3}),
    ],
    ids=["2d", "3d", "published", "null and nerves", "vd-stack", "poisson-lines", "frames", "rest", "spiral", "centre"],
)
def test_a_design_matches_the_cpu(cupy, dims, overrides):
    """The descent amplifies rounding, most of all for a few free points, so these take few steps."""
    protocol = protocol_for(dims, {"readout.shots": 8 if dims == 2 else 24} | overrides)
    ours, theirs = design(protocol.replace(ON_GPU)), design(protocol.replace({"projector.name": "admm"}))
    assert ours.protocol.projector.name == "cupy"
    assert difference(ours.k, theirs.k) < 5e-3
    for level, expected in zip(ours.history, theirs.history, strict=True):
        np.testing.assert_allclose(level.movement_per_m, expected.movement_per_m, rtol=0.02)


@pytest.mark.slow
def test_a_design_does_not_depend_on_the_order_of_the_threads(stand_in):
    two_models = profile(pns=EXAMPLE_PNS, cardiac=profile("mr750-3t").pns)
    protocol = volume_protocol(ON_GPU | CALMED | {"hardware": two_models, "readout.shots": 6})
    forwards = design(protocol).k
    stand_in.backwards = True
    np.testing.assert_array_equal(design(protocol).k, forwards)
    assert stand_in.launched == {name for code in stand_in.sources for name in gpu_stand_in.kernels_in(code)}


@pytest.mark.parametrize("overrides", [{}, LIMITS["both"]], ids=["plain", "null and nerves"])
def test_more_steps_copy_no_more_shots(stand_in, overrides):
    copied = []
    for steps in (10, 14):
        stand_in.copies.clear()
        design(slice_protocol(ON_GPU | overrides | {"optimizer.steps": steps, "readout.shots": 2}))
        copied.append(list(stand_in.copies))
    assert copied[0]
    assert copied[0] == copied[1]


@pytest.mark.parametrize("plugin", [CupyMesh(), CupyAdmm()], ids=["backend", "projector"])
def test_conformance(cupy, plugin):
    check_plugin(plugin)


@pytest.fixture
def sources(stand_in):
    """Both files for 2 and 3 axes, exactly as CuPy is given them."""
    for dims in (2, 3):
        task = task_for(dims)
        CupyMesh().prepare(task.target, "coulomb")
        CupyAdmm().prepare(task.constraints)(task.initial, None)
    assert len(stand_in.sources) == 4
    return sorted(stand_in.sources)


@pytest.mark.skipif(not shutil.which("nvcc"), reason="nvcc is not installed")
def test_nvcc_compiles_the_kernels_without_a_warning(sources, tmp_path):
    for code in sources:
        (tmp_path / "kernels.cu").write_text(code)
        flags = ["-cubin", "-arch=sm_80", "-Werror=all-warnings", "-Xptxas=-warn-spills,-warn-lmem-usage"]
        subprocess.run(["nvcc", *flags, "kernels.cu"], cwd=tmp_path, check=True)
        binary = (tmp_path / "kernels.cubin").read_bytes()
        assert all(f".text.{name}\0".encode() in binary for name in gpu_stand_in.kernels_in(code))


def test_nvrtc_compiles_the_kernels_without_a_warning(sources):
    """This is the compiler that CuPy uses. It has none of the host's headers."""
    try:
        files = metadata.files("nvidia-cuda-nvrtc-cu12")
    except metadata.PackageNotFoundError:
        pytest.skip("nvidia-cuda-nvrtc-cu12 is not installed")
    paths = {file.name: Path(file.locate()) for file in files}
    ctypes.CDLL(str(next(path for name, path in paths.items() if name.startswith("libnvrtc-builtins.so"))))
    nvrtc = ctypes.CDLL(str(paths["libnvrtc.so.12"]))

    def fetch(program, what):
        size = ctypes.c_size_t()
        assert getattr(nvrtc, f"nvrtcGet{what}Size")(program, ctypes.byref(size)) == 0
        buffer = ctypes.create_string_buffer(size.value)
        assert getattr(nvrtc, f"nvrtcGet{what}")(program, buffer) == 0
        return buffer.raw

    for code in sources:
        program, options = ctypes.c_void_p(), (ctypes.c_char_p * 2)(b"-arch=sm_75", b"-ftz=true")
        assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), code.encode(), b"kernels.cu", 0, None, None) == 0
        status = nvrtc.nvrtcCompileProgram(program, len(options), options)
        assert (status, fetch(program, "ProgramLog").rstrip(b"\0").decode()) == (0, "")
        binary = fetch(program, "CUBIN")
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
        assert all(f".text.{name}\0".encode() in binary for name in gpu_stand_in.kernels_in(code))


def test_the_stand_in_offers_nothing_that_cupy_lacks():
    """Importing CuPy needs no device."""
    real = pytest.importorskip("cupy", exc_type=ImportError)
    for name, module in gpu_stand_in.modules().items():
        offered = {key for key in vars(module) if not key.startswith("_")} - {"fft"}
        assert offered <= set(dir(pytest.importorskip(name)))
    assert set(dir(real)) >= gpu_stand_in.UFUNCS | gpu_stand_in.FUNCTIONS
    assert set(dir(real.ndarray)) >= gpu_stand_in.METHODS | gpu_stand_in.ATTRIBUTES
    assert set(dir(real.cuda.runtime)) >= set(vars(gpu_stand_in.modules()["cupy"].cuda.runtime))


def test_device_arrays_do_not_mix_with_numpy(cupy):
    array = cupy.ones(3, np.float32)
    with pytest.raises(TypeError, match="Implicit conversion"):
        np.asarray(array)
    for operation in (operator.add, operator.imul, np.maximum):
        with pytest.raises(TypeError, match="Unsupported type"):
            operation(array, np.ones(3, np.float32))


def refusal(sparkling, *settings):
    flags = as_flags(SLICE | dict(settings))
    (line,) = sparkling("design", "2d-7t", *flags, "-o", "k.npz", status=2).output.splitlines()
    assert not Path("k.npz").exists()
    return line


def failing(message):
    def fail(*arguments):
        raise RuntimeError(message)

    return fail


@pytest.mark.parametrize("key", ["backend.name", "projector.name"])
def test_without_cupy_one_line_says_what_to_install(sparkling, monkeypatch, key):
    monkeypatch.setitem(sys.modules, "cupy", None)
    line = refusal(sparkling, (key, "cupy"))
    assert all(words in line for words in (key, "'sparkling-mri[cuda12]'", "cuda13"))


@pytest.mark.parametrize(("key", "instead"), [("backend.name", "'mesh'"), ("projector.name", "'admm'")])
def test_without_a_device_one_line_says_so(sparkling, stand_in, monkeypatch, key, instead):
    stand_in.count = 0
    line = refusal(sparkling, (key, "cupy"))
    assert all(words in line for words in (key, "needs a CUDA device", instead))
    monkeypatch.setattr(sys.modules["cupy"].cuda.runtime, "getDeviceCount", failing("cudaErrorNoDevice"))
    assert "(cudaErrorNoDevice)" in refusal(sparkling, (key, "cupy"))
    assert not stand_in.copies


def test_a_broken_installation_gets_one_line(sparkling, stand_in, monkeypatch):
    monkeypatch.setattr(sys.modules["cupyx.scipy.fft"], "dctn", failing("===\nFailed.\n  no libcufft\n===\n"))
    assert "NVRTC and cuFFT (no libcufft)" in refusal(sparkling, *ON_GPU.items())
    monkeypatch.setitem(sys.modules, "cupyx.scipy", None)
    assert "matches the installed CUDA" in refusal(sparkling, *ON_GPU.items())


def test_a_job_that_cannot_run_on_the_device_is_refused_before_it_starts(stand_in):
    with pytest.raises(InputError, match="'admm' cannot reach them"):
        design(slice_protocol(ON_GPU | {"projector.name": "admm"}))
    stand_in.memory = 1e5
    with pytest.raises(InputError, match=r"needs about .* GB on the GPU, which has 0\.0001 GB free"):
        design(slice_protocol(ON_GPU))
    assert not stand_in.copies
