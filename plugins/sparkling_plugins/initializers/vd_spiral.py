"""Spirals at the limits: the papers' baseline, and the start with the longest path."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, Initializer, Job, Sampling
from sparkling_core.toolkit import ComplexArray
from sparkling_plugins.coverage import Parallel, ProfileDensity, largest_cutoff, profile
from sparkling_plugins.initializers.radial import Radial
from sparkling_plugins.initializers.spokes import GOLDEN_RATIO, even_angles
from sparkling_plugins.numerics.time_optimal import arrivals, at_steps

#: The share of the limits that is planned with. The rest absorbs the error of the steps along the curve.
_SHARE = 0.99
#: As fractions of kmax; close together where the curve is tight.
_RADII = np.linspace(0, 1, 3000) ** 2
#: The other options, where `cutoff` or `decay` is set, and in 2D where neither is.
PLAIN = {"cutoff": 0.25, "decay": 2.0, "core_decay": 0.0, "wobble": 0.0}
CHOSEN = {"decay": 4.0, "core_decay": 0.2, "wobble": 0.5}
#: With an array: the decay and the core's, and the same if the core has to give the coil maps.
ARRAY_DECAYS, CALIBRATING_DECAYS = (3.0, 0.0), (2.0, 0.7)
#: Even turns bear this power of the acceleration that designed curves do.
EVENNESS = 1.25
#: Turns in a pixel at the chosen cutoff: around a core that gets denser inwards, and around an even one.
TURNS_PER_PIXEL = (0.92, 1.02)
#: Between these cutoffs the core becomes even: noise then limits the image, and not aliasing.
EVEN_CUTOFFS = (0.65, 0.9)
#: The wobble changes over this angle, and is at most that of a gap of this share of kmax.
WOBBLE_RAD, WIDEST_GAP = 3.0, 0.1


class VdSpiral(Initializer):
    """Variable-density spirals at full speed, with as many turns as fit. In 3D, each in a plane of its own."""

    name = "vd-spiral"
    covers = True
    cutoff: float | None = Field(
        None, gt=0, le=1, description="Turns lie close up to this fraction of kmax. Default: chosen; 0.25 beside decay."
    )
    decay: float | None = Field(
        None, ge=0, le=20, description="Beyond it, their spacing grows as this power. Default: chosen; 2 beside cutoff."
    )
    core_decay: float | None = Field(None, ge=0, le=4, description="The power within it. Default: chosen, or 0.")
    wobble: float | None = Field(
        None, ge=0, le=2, description="In 2D, turns stray by this share of the gaps beyond it. Default: chosen, or 0."
    )
    slew_share: float | None = Field(
        None, gt=0, le=1, description="Of the slew limit. Default: all, or what limits.pns_percent leaves."
    )

    def settled(self, job: Job, sampling: Sampling) -> Self:
        sustained = job.sustained(sampling, float(sampling.kmax.max()) / 2)
        own = self._with({"slew_share": round(sustained.acceleration / sampling.acceleration, 3)})
        open_shape = self.cutoff is None and self.decay is None
        if sampling.dims == 3 and open_shape and isinstance(job.density, ProfileDensity):
            own = own._with(job.density.settled(job, sampling).profile_options())
        return own._for(sampling, Parallel.of(job, sampling) if open_shape and sampling.dims == 2 else Parallel())

    def shots(self, sampling: Sampling) -> FloatArray:
        own = self._for(sampling, Parallel())
        return (own._in_plane(sampling) if sampling.dims == 2 else own._in_volume(sampling)).clip(-1, 1)

    def density_options(self, sampling: Sampling) -> dict[str, float]:
        """Return the options of the density that settled spirals have in 2D: they are slower in tighter turns."""
        cutoff, decay, core_decay = self._shape
        inner, middle, outer = np.log(self._speeds(sampling, np.array([cutoff / 4, cutoff, 2 * cutoff])))
        slopes = {
            "decay": decay + (outer - middle) / math.log(2),
            "core_decay": core_decay + (middle - inner) / math.log(4),
        }
        return {"cutoff": cutoff} | {key: round(float(slope), 2) for key, slope in slopes.items()}

    def _with(self, defaults: dict[str, Any]) -> Self:
        return self.model_copy(update={key: value for key, value in defaults.items() if getattr(self, key) is None})

    def _for(self, sampling: Sampling, coils: Parallel) -> Self:
        if sampling.dims == 3 or self.cutoff is not None or self.decay is not None:
            return self._with(PLAIN)
        reach = self._with(CHOSEN)._cutoff(sampling, TURNS_PER_PIXEL[0], Parallel())
        core = float(np.interp(reach, EVEN_CUTOFFS, (CHOSEN["core_decay"], 0)))
        decay, core_decay = CALIBRATING_DECAYS if coils.calibration else ARRAY_DECAYS
        coils = replace(coils, acceleration=coils.acceleration**EVENNESS)
        core_decay = coils.between(core, core_decay * core / CHOSEN["core_decay"])
        own = self._with(CHOSEN | {"decay": coils.between(CHOSEN["decay"], decay), "core_decay": core_decay})
        turns = float(np.interp(reach, EVEN_CUTOFFS, TURNS_PER_PIXEL))
        return own._with({"cutoff": own._cutoff(sampling, turns, coils)})

    def _cutoff(self, sampling: Sampling, turns_per_pixel: float, coils: Parallel) -> float:
        # The turns are evenly spaced in fractions of kmax, so the axis with more pixels is the first to alias.
        pixels, radius = max(sampling.matrix) ** 0.625 * min(sampling.matrix) ** 0.375 / 2, _RADII[1:]
        times = np.diff(_RADII) / self._speeds(sampling, radius) / sampling.arm_steps
        steps = sampling.shots * sampling.steps

        def cost(cutoff: float) -> float:
            shape = cutoff, *self._shape[1:]
            turns = coils.path(turns_per_pixel, *shape) * pixels * sampling.arm_steps / steps
            return float(np.hypot(1, math.tau * turns * radius * profile(radius, *shape)) @ times)

        return largest_cutoff(cost)

    @property
    def _shape(self) -> tuple[float, float, float]:
        return self.cutoff or 1, self.decay or 0, self.core_decay or 0

    def _limits(self, sampling: Sampling) -> tuple[float, float]:
        """Return the speed and the acceleration, in kmax."""
        scale = _SHARE / float(sampling.kmax.max())
        return sampling.speed * scale, sampling.acceleration * scale * (self.slew_share or 1)

    def _speeds(self, sampling: Sampling, radius: FloatArray) -> FloatArray:
        speed, acceleration = self._limits(sampling)
        return np.asarray(np.minimum(speed, np.sqrt(acceleration * radius)))

    def _arm(self, sampling: Sampling, twist: Callable[[float], FloatArray]) -> tuple[ComplexArray, FloatArray]:
        """Return the shot with the most turns that fit, and its angles.

        `twist` gives the angle from each of `_RADII` to the next, for a share of the most that could fit.
        """
        from scipy.optimize import brentq

        def wound(share: float) -> tuple[FloatArray, FloatArray]:
            angle = np.concatenate([[0], np.cumsum(twist(share))])
            return angle, arrivals(_RADII, angle, *self._limits(sampling))

        def excess(share: float) -> float:
            return float(wound(share)[1][-1]) - sampling.arm_steps

        angle, times = wound(brentq(excess, 0, 1, xtol=1e-6) if excess(0) < 0 else 0.0)
        steps = abs(sampling.time) * sampling.arm_steps
        shot = at_steps(steps, times, _RADII * np.exp(1j * angle)) * np.sign(sampling.time)
        return shot, np.interp(steps, times, angle)

    def _in_plane(self, sampling: Sampling) -> FloatArray:
        winding = np.diff(_RADII) * profile(_RADII[1:], *self._shape)
        # With that angle, the path alone is longer than a shot can go.
        most = self._limits(sampling)[0] * sampling.arm_steps / float(_RADII[:-1] @ winding)
        arm, angle = self._arm(sampling, lambda share: share * most * winding)
        shots = np.exp(1j * even_angles(sampling))[:, None] * arm
        if self.wobble and angle.max() > 0:
            spacing = math.tau * winding.sum() / (angle.max() * sampling.shots * sampling.arms)
            gaps = (spacing / profile(abs(arm), *self._shape) - spacing).clip(0, WIDEST_GAP)
            strays = self.wobble * gaps * _smooth_noise(angle * np.sign(sampling.time), sampling)
            shots *= np.minimum(abs(arm) + strays, 1).clip(0) / np.maximum(abs(arm), 1e-12)
        return np.stack([shots.real, shots.imag], -1)

    def _in_volume(self, sampling: Sampling) -> FloatArray:
        """An arm circles in each shell for as long as the profile asks. The planes are evenly spread."""
        radius, widths = _RADII[1:], np.diff(_RADII)
        masses = profile(radius, *self._shape) * radius**2 * widths
        paths = 1.5 * self._speeds(sampling, radius) * sampling.arm_steps * masses / masses.sum()
        arm, _ = self._arm(sampling, lambda share: np.sqrt(((share * paths) ** 2 - widths**2).clip(0)) / radius)
        normals = Radial().directions(sampling)
        east = np.cross([0, 0, 1], normals)
        east /= np.linalg.norm(east, axis=1, keepdims=True)
        turned = np.exp(1j * math.tau * np.arange(sampling.shots) / GOLDEN_RATIO**0.5)[:, None] * arm
        return np.asarray(
            turned.real[..., None] * east[:, None] + turned.imag[..., None] * np.cross(normals, east)[:, None]
        )


def _smooth_noise(angle: FloatArray, sampling: Sampling) -> FloatArray:
    """Return `(shots, points)` of unit variance. It makes the aliasing of the outer turns less coherent."""
    from scipy.interpolate import CubicSpline

    knots = np.arange(angle.min() - 1, angle.max() + 3 * WOBBLE_RAD, 2 * WOBBLE_RAD)
    rng = np.random.default_rng(round(1000 * sampling.frame_shift))
    return np.asarray(CubicSpline(knots, rng.standard_normal((sampling.shots, len(knots))), axis=1)(angle))
