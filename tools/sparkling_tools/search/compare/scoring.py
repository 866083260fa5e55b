"""A scan's error, and the reconstruction that makes it least."""

import math
from dataclasses import dataclass, replace
from typing import Any

from sparkling_core import Protocol, Registry, Trajectory
from sparkling_core.api import start_design
from sparkling_core.designing.finishing import finish_design
from sparkling_imaging.methods.compressed_sensing import NOISE_SHARE
from sparkling_tools.metrics import image_quality
from sparkling_tools.recon import ReconSettings
from sparkling_tools.search.compare.cartesian import Lines, line_count
from sparkling_tools.search.compare.scene import Acquisition, Scene, Shots, within_kmax

#: The λ to start from where there is no noise.
_LEAST_REGULARISATION = 1e-3
#: What has settled the error: for shots; and for lines, by the number of axes, with so many more for each step of R.
_ITERATIONS, _LINE_ITERATIONS = 30, {2: 16, 3: 7}
#: A setting is doubled or halved while that gains so much, and at most so often.
_GAIN_DB, _MOST_STEPS = 0.02, 8


@dataclass(frozen=True, eq=False)
class Scored:
    """A scan, with a reconstruction and its error."""

    shots: Shots
    settings: ReconSettings
    psnr_db: float
    #: The setting that is ours to choose, if any is.
    free: str | None

    @property
    def reconstruction(self) -> str:
        settings, given = self.settings, self.settings.model_fields_set
        parts = [f"λ = {settings.regularisation:.2g}"] * ("regularisation" in given)
        return ", ".join([settings.method, *parts, *[f"{settings.iterations} iterations"] * bool(settings.iterations)])


def scored(scan: Protocol | Lines, settings: ReconSettings, scene: Scene, registry: Registry | None) -> Scored:
    """Design a protocol, and score the scan with a first guess at the settings that the user has left open."""
    shots = scan if isinstance(scan, Lines) else _designed(scan, registry)
    method = settings.plugin(registry)
    known, guesses = method.known_keys(), dict[str, Any]()
    if "regularisation" in known:
        guesses["regularisation"] = min(math.hypot(_LEAST_REGULARISATION, NOISE_SHARE * scene.noise), 1)
    if "iterations" in known:
        guesses["iterations"] = _iterations(shots)
    free = next(iter(guesses), None)
    guesses = {key: value for key, value in guesses.items() if key not in method.model_fields_set}
    free = free if free in guesses else None
    if "extrapolate" in known.keys() - method.model_fields_set:  # For the figure that counts the corners.
        guesses["options"] = settings.options | {"extrapolate": True}
    settings = settings.model_copy(update=guesses)
    return Scored(shots, settings, _psnr_db(Acquisition(shots, scene, registry), settings, scene), free)


def tuned(best: Scored, scene: Scene, registry: Registry | None) -> Scored:
    """Return the scan with its best λ, or for a method without one its best number of iterations."""
    if (key := best.free) is None:
        return best
    acquisition, first = Acquisition(best.shots, scene, registry), best
    for factor in (2, 0.5):
        for _ in range(_MOST_STEPS if best is first else 0):
            value = getattr(best.settings, key) * factor
            settings = best.settings.model_copy(
                update={key: math.ceil(value) if key == "iterations" else min(value, 1)}
            )
            if (psnr_db := _psnr_db(acquisition, settings, scene)) < best.psnr_db + _GAIN_DB:
                break
            best = replace(best, settings=settings, psnr_db=psnr_db)
    return best


def _designed(protocol: Protocol, registry: Registry | None) -> Trajectory:
    """As `design`, whose warnings would seem to be of the user's protocol."""
    return finish_design(start_design(protocol, registry=registry, progress=None, checkpoint=None, resume=False))


def _iterations(shots: Shots) -> int:
    """A lattice is worse conditioned than shots, and would lose several dB with as few iterations."""
    if not isinstance(shots, Lines) or len(shots.steps) >= line_count(shots.matrix):
        return _ITERATIONS
    return _ITERATIONS + _LINE_ITERATIONS[len(shots.matrix)] * shots.acceleration


def _psnr_db(acquisition: Acquisition, settings: ReconSettings, scene: Scene) -> float:
    image = acquisition.solver(settings)(acquisition.signal + acquisition.noise(0))
    return image_quality(within_kmax(image), within_kmax(scene.reference)).psnr_db
