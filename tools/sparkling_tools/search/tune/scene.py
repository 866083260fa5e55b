"""All that a trial is scored under: images, receiver, field, gradients and reconstruction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, Protocol, Registry, Trajectory
from sparkling_core.toolkit import error_context
from sparkling_imaging.files.images import ImageSource, as_array
from sparkling_imaging.girf.formats import profile_response
from sparkling_imaging.operators.off_resonance import cycles_of
from sparkling_imaging.simulate.conditions import DEFAULT_CONDITIONS
from sparkling_imaging.simulate.scoring import Scorer, require_signal
from sparkling_imaging.simulate.tissue import Tissue
from sparkling_sequences import plan_sequence
from sparkling_tools.girf import GradientErrors, GradientResponse
from sparkling_tools.metrics import ImageQuality
from sparkling_tools.recon import ReconSettings
from sparkling_tools.search.tune.gradients import shot_errors
from sparkling_tools.search.tune.images import Image, Images, array_digest
from sparkling_tools.simulate import Conditions
from sparkling_tools.text import counted


@dataclass(frozen=True, eq=False)
class Scene:
    """It holds arrays and no paths, so that it can be sent to another machine."""

    images: Images
    conditions: Conditions
    settings: ReconSettings
    #: `(slices, *matrix)`.
    field_hz: FloatArray | None
    errors: GradientErrors | None
    correct_field: bool
    correct_gradients: bool

    def scores(self, trajectory: Trajectory, registry: Registry | None, *, held_out: bool) -> Iterator[ImageQuality]:
        """Score each image of one set. The held-out ones have other noise too."""
        scorer, last, te_s = None, None, 0.0
        if self.field_hz is not None:
            te_s = plan_sequence(trajectory, registry).te_steps[0] * trajectory.protocol.hardware.raster_s
        for image in self.images.held_out if held_out else self.images.tuned_on:
            if (plane := self._plane(image)) != last or scorer is None:
                del scorer
                scorer, last = Scorer(
                    trajectory, self.conditions, self.settings, registry=registry,
                    field_hz=None if self.field_hz is None else self.field_hz[plane], te_s=te_s,
                    errors=None if self.errors is None else partial(shot_errors, self.errors),
                    correct_field=self.correct_field, correct_gradients=self.correct_gradients,
                ), plane  # fmt: skip
            yield scorer.score(image.values, seed=self.conditions.seed + held_out)

    @property
    def depends_on_direction(self) -> bool:
        """Whether anything is left in the image that changes when a shot runs backwards."""
        return bool(
            self.conditions.t2star_ms
            or (self.off_resonant and not self.correct_field)
            or (self.errors and not self.correct_gradients)
        )

    def require_usable(self, protocol: Protocol) -> None:
        """Raise `InputError` for what would fail every trial."""
        duration_ms = protocol.readout.duration_ms
        require_signal(self.conditions, duration_ms * protocol.readout.echo_fraction)
        if self.field_hz is not None:
            for image in self.images.tuned_on + self.images.held_out:
                field_hz = self.field_hz[self._plane(image)]
                cycles_of(field_hz, np.array([0, duration_ms / 1e3]))

    def identity(self) -> dict[str, str]:
        """Return what the scores depend on, by the name that a user knows it under."""
        response = list[NDArray[Any]]()
        if errors := self.errors:
            response = [errors.taps, errors.first_lag]
            response += [errors.measured.hz, errors.measured.transfer] if errors.measured else []
        # Saved searches that name no estimator have used low-pass. No file is read, to screen or to navigate.
        keys = dict(self.conditions) | dict(self.settings) | {"screening": None, "self_navigation": None}
        return {
            "the images": " ".join(image.digest for image in self.images.tuned_on),
            "the held-out images": " ".join(image.digest for image in self.images.held_out),
            "the field map": "" if self.field_hz is None else array_digest(self.field_hz),
            "the gradient response or delay": array_digest(*response),
            "the correction of the field": str(self.correct_field),
            "the correction of the gradients": str(self.correct_gradients),
            **{key: str(value) for key, value in keys.items() if value and (key, value) != ("coil_maps", "low-pass")},
        }

    def __str__(self) -> str:
        conditions = self.conditions
        parts = [counted(conditions.coils, "coil"), f"noise of {conditions.noise:g}"]
        if conditions.t2star_ms:
            parts.append(f"a T2* of {conditions.t2star_ms:g} ms")
        if self.off_resonant:
            field_hz = conditions.off_resonance_hz + (np.zeros(1) if self.field_hz is None else self.field_hz)
            span = " to ".join(dict.fromkeys(f"{hz:.0f}" for hz in (field_hz.min(), field_hz.max())))
            parts.append(f"off-resonance of {span} Hz, {_treated(self.correct_field)}")
        if self.errors:
            parts.append(f"gradient errors, {_treated(self.correct_gradients)}")
        return f"{self.images} Conditions: {'; '.join(parts)}; reconstruction by {self.settings.method}."

    @property
    def off_resonant(self) -> bool:
        return self.field_hz is not None or bool(self.conditions.off_resonance_hz)

    def _plane(self, image: Image) -> int:
        """A slice of a volume has its own plane of a map with as many, and any other image has the middle one."""
        planes = 1 if self.field_hz is None else len(self.field_hz)
        return image.place[0] if image.place and image.place[1] == planes else planes // 2


def load_field(source: ImageSource | None, protocol: Protocol) -> FloatArray | None:
    """Return a field map `(slices, *matrix)` in Hz."""
    if source is None:
        return None
    with error_context("the field map" if isinstance(source, np.ndarray) else source):
        slices = 1
        if not (isinstance(source, str) and source == "head"):
            source = as_array(source)
            slices = source.shape[2] if (protocol.geometry.dims, source.ndim) == (2, 3) else 1
        return np.array(Tissue.load(protocol, slices, DEFAULT_CONDITIONS, image=None, field_map=source).field_hz)


def load_errors(
    girf: str | Path | GradientResponse | None, delay_us: float | Sequence[float] | None, protocol: Protocol
) -> GradientErrors | None:
    """Return the gradients' errors. `girf` is by default the profile's, and "none" is none."""
    response = profile_response(protocol.hardware.gradient_response) if girf is None else girf
    if response in (None, "none") and (delay_us is None or not np.any(delay_us)):
        return None
    delay_us = 0 if delay_us is None else delay_us
    return GradientErrors.of(delay_us=delay_us, response=None if response == "none" else response)


def _treated(corrected: bool) -> str:
    return "corrected exactly" if corrected else "not corrected"
