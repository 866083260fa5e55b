"""Our compressed sensing beside SigPy's and BART's: the time that each takes to the same image quality."""

import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from benchmarks.comparisons import BRAIN, NOISE
from benchmarks.measure import Table, timed
from benchmarks.volume import textured
from sparkling_core import FloatArray, Protocol, design
from sparkling_core._support.arrays import ComplexArray
from sparkling_imaging.files.images import ImageSource
from sparkling_imaging.kspace.samples import Samples
from sparkling_imaging.simulate.conditions import NOISE_DWELL_US, Conditions, Receiver
from sparkling_imaging.simulate.phantom import load_object
from sparkling_plugins.formats.cfl import read_cfl, write_cfl
from sparkling_tools.metrics import image_quality
from sparkling_tools.recon import ReconSettings, Reconstructor

COILS = 8
#: SigPy is tried with each of these λ, and keeps its best. BART gets the middle one.
PENALTIES = (1e-3, 2e-3, 4e-3)
LADDER = (4, 6, 8, 10, 12, 16, 20, 28, 40)
SIGPY_ITERATIONS, MARGIN_DB = 20, 0.1
VOLUME = {"geometry.matrix": [128, 128, 128], "geometry.fov_mm": [224, 224, 224], "readout.shots": 1024}
_HEADER = ("tool", "iterations", "PSNR dB", "seconds", "time / ours")


class _Result(NamedTuple):
    iterations: int
    seconds: float
    psnr_db: float


@dataclass(frozen=True, eq=False)
class _Problem:
    reference: FloatArray
    positions: FloatArray
    data: ComplexArray
    #: What the others are handed outside their time, and ours works out within it.
    maps: ComplexArray
    weights: FloatArray
    step: float

    @classmethod
    def of(cls, protocol: Protocol, image: ImageSource | None) -> Self:
        samples, [reference] = Samples.of(design(protocol)), load_object(image, protocol.geometry.matrix)
        reference = abs(reference) / abs(reference).max()
        receiver = Receiver(reference.shape, Conditions(coils=COILS, noise=NOISE), 1.0)
        data = receiver.encoding(samples.positions, samples.times_s, None).forward(reference)
        data += receiver.noise(len(samples.positions), NOISE_DWELL_US)
        solver = Reconstructor(samples.positions, reference.shape, COILS)
        return cls(reference, samples.positions, data, solver.calibrate(data), solver.weights, 1 / solver.norm)

    def psnr_db(self, image: ComplexArray) -> float:
        return image_quality(image, self.reference, rescale=True).psnr_db


def benchmark(data: Path | None, overrides: Mapping[str, Any] | None = None) -> list[Table]:
    """`data` is the folder with the public brain image. Without it, the phantom stands in."""
    return [_slice(data / BRAIN if data and (data / BRAIN).is_file() else None, overrides), _volume()]


def _volume() -> Table:
    protocol = Protocol.load("full-3d-small", VOLUME)
    problem = _Problem.of(protocol, textured(protocol.geometry.matrix))
    ours, rows = cache(partial(_ours, problem, penalty=PENALTIES[-1])), []
    ours(1)
    for iterations in (10, 20) if shutil.which("bart") else ():
        bart = _bart(problem, iterations, PENALTIES[-1])
        results = {"`bart pics -l1`": bart, "sparkling": (own := _first_to(bart.psnr_db, ours))}
        rows += [_row(name, result, bart.psnr_db, own) for name, result in results.items()]
    method = (
        f"`full-3d-small` at 128³ with {protocol.readout.shots} shots, on the textured phantom, with {COILS} coils "
        f"and noise of {100 * NOISE:g} % of the peak in each sample. Both use λ = {PENALTIES[-1]}. In each pair, ours "
        f"runs until it has BART's PSNR, or for at most {LADDER[-1]} iterations. BART is given our sensitivities, "
        "density weights and step size, while our time includes finding them."
    )
    return Table("A volume beside BART", method, _HEADER, rows)


def _row(name: str, result: _Result | None, goal_db: float, ours: _Result) -> list[str]:
    if result is None:
        return [name, "not installed", "", "", ""]
    psnr = f"{result.psnr_db:.2f}" + " (short of the goal)" * (result.psnr_db < goal_db)
    return [name, str(result.iterations), psnr, f"{result.seconds:.1f}", f"{result.seconds / ours.seconds:.1f}"]


def _slice(image: Path | None, overrides: Mapping[str, Any] | None) -> Table:
    problem = _Problem.of(Protocol.load("2d-7t", overrides), image)
    default = _ours(problem, None)
    sigpy = [result for penalty in PENALTIES for result in _sigpy(problem, penalty)] if find_spec("sigpy") else []
    goal = max(result.psnr_db for result in sigpy or [default]) - MARGIN_DB
    ours = _first_to(goal, partial(_ours, problem))
    results = {
        "sparkling": ours,
        "SigPy `L1WaveletRecon`": min((r for r in sigpy if r.psnr_db >= goal), default=None),
        "`bart pics -l1`": _first_to(goal, partial(_bart, problem)) if shutil.which("bart") else None,
        "sparkling, its default": default,
    }
    rows = [_row(name, result, goal, ours) for name, result in results.items()]
    subject, leader = "the brain slice" if image else "the built-in phantom", "SigPy" if sigpy else "ours"
    size = " × ".join(map(str, problem.reference.shape))
    method = (
        f"The `2d-7t` design on {subject} at {size}, with {COILS} coils and noise of {100 * NOISE:g} % of the peak. "
        f"Each tool runs until it reaches {goal:.2f} dB, which is {MARGIN_DB} dB under the best that {leader} gets. "
        "The other tools are given our sensitivities, density weights and step size, while our time includes "
        "finding them. Each time is from a single run."
    )
    return Table("A slice beside SigPy and BART", method, _HEADER, rows)


def _first_to(goal_db: float, run: Callable[[int], _Result]) -> _Result:
    for iterations in LADDER:
        if (result := run(iterations)).psnr_db >= goal_db:
            break
    return result


def _ours(problem: _Problem, iterations: int | None, penalty: float | None = None) -> _Result:
    settings = ReconSettings(iterations=iterations, options={} if penalty is None else {"regularisation": penalty})
    seconds, image = timed(
        lambda: Reconstructor(problem.positions, problem.reference.shape, COILS, settings).image(problem.data)
    )
    return _Result(settings.rounds, seconds, problem.psnr_db(image))


def _sigpy(problem: _Problem, penalty: float) -> Iterator[_Result]:
    """Yield the result after each iteration, without the time that numba takes to compile."""
    with warnings.catch_warnings(action="ignore"):
        from sigpy.mri.app import L1WaveletRecon

    def solver() -> Any:
        return L1WaveletRecon(
            problem.data.copy(), problem.maps, penalty, weights=problem.weights,
            coord=problem.positions * problem.reference.shape, wave_name="sym8", alpha=problem.step,
            max_iter=SIGPY_ITERATIONS, show_pbar=False,
        )  # fmt: skip

    solver().alg.update()
    seconds, app = timed(solver)
    for iteration in range(1, SIGPY_ITERATIONS + 1):
        start = time.perf_counter()
        app.alg.update()
        seconds += time.perf_counter() - start
        yield _Result(iteration, seconds, problem.psnr_db(app.x))


def _bart(problem: _Problem, iterations: int, penalty: float = PENALTIES[1]) -> _Result:
    k = np.zeros((3, len(problem.positions)))
    k[: problem.reference.ndim] = (problem.positions * problem.reference.shape).T
    arrays = {
        "k": k,
        "data": problem.data.T[None, :, None],
        "maps": np.moveaxis(problem.maps, 0, -1).reshape(*problem.reference.shape[:2], -1, COILS),
        "weights": np.sqrt(problem.weights)[None],
    }
    options = f"-d0 -w1 -l1 -r{penalty} -s{problem.step} -i{iterations}"
    command = f"bart pics {options} -p weights -t k data maps image"
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            write_cfl(Path(folder, name), array)
        seconds, _ = timed(lambda: subprocess.run(command.split(), cwd=folder, check=True, capture_output=True))
        return _Result(iterations, seconds, problem.psnr_db(read_cfl(Path(folder, "image"))))
