"""What a descent starts from: the density and the initializer, with their options settled and their results checked."""

from collections.abc import Hashable, Mapping
from typing import TypeVar, cast

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.threads import in_pieces
from sparkling_core.designing.frames import interleaved
from sparkling_core.errors import PluginError
from sparkling_core.interfaces import Density, Initializer
from sparkling_core.plugin import Job, Plugin
from sparkling_core.values.grid import Grid, Sampling
from sparkling_core.values.target import Target

P = TypeVar("P", bound=Plugin)


class OpenOptions:
    """Lets a plugin choose its open options, once for each sampling. An export's are those that its design `stored`."""

    def __init__(self, stored: Mapping[str, float]) -> None:
        self._stored, self._settled = stored, dict[Hashable, Plugin]()

    def settled(self, plugin: P, job: Job, sampling: Sampling) -> P:
        """Return the plugin with its options. Those for the whole design are noted in `job.choices`."""
        if (key := (plugin.kind, identity(sampling))) not in self._settled:
            if self._stored:
                stored = {name: self._stored.get(f"{plugin.kind}.{name}") for name, value in plugin if value is None}
                plugin = plugin.model_copy(update=stored)
            self._settled[key] = settled = plugin.settled(job, sampling)
            if settled is not plugin:
                whole = job.strategy.density_sampling(job)
                if (sampling.dims, sampling.shots) == (whole.dims, whole.shots):
                    job.choices |= {f"{plugin.kind}.{name}": v for name, v in settled if v != getattr(plugin, name)}
        return cast(P, self._settled[key])


def identity(sampling: Sampling) -> Hashable:
    """Return a key that equal samplings share."""
    return tuple((vars(sampling) | {"kmax": sampling.kmax.tobytes()}).values())


def target_on(grid: Grid, density: Density) -> Target:
    """Return a density on its support, with a mass of 1."""
    values = np.asarray(density.evaluate(grid))
    subject = f"the density {density.name!r}"
    try:
        values = np.broadcast_to(values, grid.shape)
    except ValueError:
        raise PluginError(f"{subject} returned the shape {values.shape}, not {grid.shape}.") from None
    if np.iscomplexobj(values) or not (np.isfinite(values).all() and values.min() >= 0):
        raise PluginError(f"{subject} has values that are negative, complex or not finite.")
    if density.support == "disc":
        values = values * (grid.radius <= 1)
    if not values.any():
        raise PluginError(f"{subject} is zero everywhere on its support, the {density.support}.")
    return Target.of(values, grid.sampling.kmax)


def initial_shots(initializer: Initializer, sampling: Sampling) -> FloatArray:
    """Return an initializer's shots for this frame, in 1/m."""
    shots = np.asarray(initializer.shots(sampling))
    subject = f"the initializer {initializer.name!r}"
    if shots.shape != (expected := (sampling.shots, sampling.steps + 1, sampling.dims)):
        raise PluginError(f"{subject} returned the shape {shots.shape}, not {expected}.")
    if np.iscomplexobj(shots):
        raise PluginError(f"{subject} returned complex values. kx and ky go side by side, on the last axis.")
    if not (shots.min() >= -1 - 1e-6 and shots.max() <= 1 + 1e-6):
        raise PluginError(f"{subject} returned values outside ±1. They are fractions of kmax.")
    k, kmax = np.empty(shots.shape), np.tile(sampling.kmax, (shots.shape[1], 1))
    in_pieces(lambda out, some: np.multiply(some.clip(-1, 1), kmax, out=out), k, interleaved(shots, sampling))
    return k
