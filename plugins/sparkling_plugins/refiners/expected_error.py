"""A refiner that knows the coils. See docs/method.md."""

import math

import numpy as np
import scipy
from pydantic import Field

from sparkling_core import Design, FloatArray, Job, Refiner
from sparkling_core.toolkit import require_memory
from sparkling_plugins.coil_array import sensitivities, virtual_coils
from sparkling_plugins.coverage import Parallel
from sparkling_plugins.refiners.posterior import Posterior

#: The share of a sample's signal that counts as noise: errors of the coil maps, and a solver that stops early.
MODEL_ERROR = 0.2
#: The first step in pixels, the momentum, and how much of the mean square force each step keeps.
_STEP, _MOMENTUM, _MEMORY = 0.5, 0.8, 0.9
#: Of conjugate gradients: for a step, and to judge the result.
_ITERATIONS, _JUDGING_ITERATIONS = 8, 20
#: The result is judged on random images with so many voxels in all, or more.
_JUDGING_VOXELS = 20_000


class ExpectedError(Refiner):
    """Moves the shots down the expected error of a linear reconstruction with the protocol's coils."""

    name = "expected-error"
    steps: int = Field(40, ge=1, le=10_000, description="Each follows the error of one random image.")
    noise: float = Field(0.03, ge=1e-4, le=1, description="That of a sample of 10 µs, over the image's peak.")

    def check(self, job: Job) -> None:
        coils, voxels = len(virtual_coils(sensitivities(job.protocol))), math.prod(job.protocol.geometry.matrix)
        require_memory(8 * voxels * (2 * coils + 16) + 300 * job.sampling().points, "the refiner expected-error")

    def refine(self, job: Job, design: Design) -> FloatArray:
        """Descend by a stochastic gradient, which is smoothed along each shot and scaled by its local RMS."""
        protocol, sampling, smoothed = job.protocol, job.sampling(), scipy.ndimage.gaussian_filter1d
        model, fov_m = ErrorModel(job, design.k, self.noise), protocol.geometry.fov_m
        rng = np.random.default_rng([protocol.optimizer.seed, job.frame, 1])
        # A shot needs about so many raster steps to bend by a pixel.
        width = 1.5 / math.sqrt(sampling.acceleration * fov_m.max())
        free = np.ones(design.k.shape[:2])
        if held := Parallel.of(job, sampling).calibration:
            free = (4 * (np.linalg.norm(design.k / sampling.kmax, axis=-1) / held - 1)).clip(0.01, 1)
        k, velocity, power = design.k.astype(np.float32), np.zeros(design.k.shape), np.zeros(free.shape)
        for step in range(self.steps):
            force = smoothed(model.force(k, rng), width, 1)
            power += (smoothed((force**2).sum(-1), 3 * width, 1) - power) * max(1 - _MEMORY, 1 / (step + 1))
            if not (rms := math.sqrt(power.mean())):
                break
            stiffness = (np.sqrt(power) / rms + 0.01) / free
            velocity = _MOMENTUM * velocity + force / (rms * stiffness[..., None])
            moved = k + _STEP * (1 - step / self.steps) * velocity / fov_m
            k = design.project_step(moved.astype(np.float32), (stiffness + 0.1).astype(np.float32))
            design.progress(step / self.steps)
        k = design.project(k)
        gain_db = max(10 * math.log10(model.error(design.k) / model.error(k)), 0)
        job.choices["refined_db"] = min(round(gain_db, 2), job.choices.get("refined_db", math.inf))
        return k if gain_db else design.k


class ErrorModel:
    """The expected error of shots `(shots, points, dims)` in 1/m, which are about as fast as `k`."""

    def __init__(self, job: Job, k: FloatArray, noise: float) -> None:
        protocol, steps = job.protocol, job.protocol.steps
        self._fov_m = protocol.geometry.fov_m
        # Samples that are closer than a pixel only lower the noise.
        longest = np.linalg.norm(np.diff(k, axis=1) * self._fov_m, axis=-1).max()
        count = min(math.ceil(steps * max(longest, 0.2)), job.sampling().samples)
        times, knots = (np.arange(count) + 0.5) * steps / count, np.arange(-1.0, steps + 2)
        self._interpolation = scipy.interpolate.BSpline.design_matrix(times, knots, 1)
        deviation = noise * math.sqrt(count * 0.01 / protocol.readout.duration_ms)
        maps, in_disc = virtual_coils(sensitivities(protocol)), job.density.support == "disc"
        self._posterior = Posterior(
            maps, protocol.geometry.matrix, deviation, (noise / MODEL_ERROR) ** 2, in_disc=in_disc
        )

    def error(self, k: FloatArray) -> float:
        """Estimate it at some scale, always on the same random images. The descent does not see those."""
        posterior, rng = self._at(k), np.random.default_rng(0)
        probes = (posterior.probe(rng) for _ in range(math.ceil(_JUDGING_VOXELS / math.prod(posterior.shape))))
        return sum(float(np.vdot(z, posterior.times(z, _JUDGING_ITERATIONS)).real) for z in probes)

    def force(self, k: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return the way that each point should move, for one random image."""
        posterior = self._at(k)
        force = posterior.force(posterior.times(posterior.probe(rng), _ITERATIONS))
        return np.array([self._interpolation.T @ shot for shot in np.split(force, len(k))])

    def _at(self, k: FloatArray) -> Posterior:
        self._posterior.sample_at(np.concatenate([self._interpolation @ shot for shot in k]) * self._fov_m)
        return self._posterior
