"""The papers' retrospective test of a trajectory: sample an image, reconstruct it, and compare."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError, Registry, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_imaging.files.images import ImageSource, shown_matrix, widened
from sparkling_imaging.kspace.samples import Samples
from sparkling_imaging.memory import coils_that_fit
from sparkling_imaging.recon.reconstructor import Reconstructor
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS, ReconSettings, as_in_papers
from sparkling_imaging.simulate.conditions import DEFAULT_CONDITIONS, Conditions, Receiver, with_array
from sparkling_imaging.simulate.phantom import load_object
from sparkling_imaging.simulate.quality import ImageQuality, image_quality
from sparkling_imaging.simulate.receive_arrays import InterpolatedCoils
from sparkling_plugins.coil_array import virtual_coils


@naming_wrong_types
def score(
    trajectory: Trajectory,
    image: ImageSource | None = None,
    conditions: Conditions = DEFAULT_CONDITIONS,
    settings: ReconSettings = DEFAULT_SETTINGS,
    *,
    registry: Registry | None = None,
) -> ImageQuality:
    """Score a trajectory without its sequence: sample an image, reconstruct it, and compare the two.

    This is the retrospective test of Lazarus et al., Magn Reson Med 81:3643, 2019.

    Args:
        trajectory: Of several frames, the first is scored, or as many as `settings.pool`.
        image: The object at TE: an array or a file with the axes x, y, z, which is stretched over the FOV; or "head".
            Default: the phantom.
        conditions: The coils, noise, T2* and off-resonance. The reconstruction corrects for neither of the last two.
        settings: The reconstruction. Unless they name others, it has the papers' wavelets and low-pass coil maps. For a
            protocol with `[coils]` it is that of `recon`, and a reference scan stands for exact maps.
        registry: The plugins. Default: the installed ones.

    Returns:
        SSIM and PSNR, as `image_quality` measures them.
    """
    matrix = trajectory.protocol.geometry.matrix
    image = None if image is None else widened(image, shown_matrix(trajectory.protocol), matrix, "constant")
    [reference] = load_object(image, matrix)
    return Scorer(trajectory, conditions, settings, registry=registry).score(reference)


def require_signal(conditions: Conditions, before_echo_ms: float) -> None:
    """Refuse a decay that no image could come of."""
    if before_echo_ms > 10 * (conditions.t2star_ms or math.inf):
        raise InputError(
            f"t2star_ms = {conditions.t2star_ms:g} leaves no signal at an echo {before_echo_ms:.3g} ms into the "
            "readout.",
            remedy="Lower readout.echo_fraction.",
        )


class Scorer:
    """Scores one trajectory on any number of images, which share the reconstruction's set-up."""

    def __init__(
        self,
        trajectory: Trajectory,
        conditions: Conditions,
        settings: ReconSettings,
        *,
        registry: Registry | None = None,
        field_hz: FloatArray | None = None,
        te_s: float = 0,
        errors: Callable[[Trajectory], FloatArray] | None = None,
        correct_field: bool = False,
        correct_gradients: bool = False,
    ) -> None:
        """Set up the reconstruction. The first arguments are those of `score`.

        Args:
            field_hz: Off-resonance on the matrix.
            te_s: For that long it has turned the object's phase at the echo, which spreads its spectrum.
            errors: Gives `(samples, 1 + dims)` for a frame: a phase in cycles, and what is added to k · FOV / matrix.
            correct_field: The reconstruction knows `field_hz` and `conditions.off_resonance_hz` exactly.
            correct_gradients: It knows the `errors` exactly.
        """
        matrix, count = trajectory.protocol.geometry.matrix, trajectory.protocol.readout.frames
        conditions, self._array = with_array(conditions, trajectory.protocol)
        frames = [trajectory.frame(number % count) for number in range(settings.pool)]
        pooled = [Samples.of(frame) for frame in frames]
        known, times_s = np.concatenate([p.positions for p in pooled]), np.concatenate([p.times_s for p in pooled])
        del pooled
        require_signal(conditions, -1e3 * float(times_s[0]))
        played, cycles = known, None
        if errors is not None:
            added = np.concatenate([errors(frame) for frame in frames])
            played = known + added[:, 1:]
            known, cycles = (played, None) if correct_gradients else (known, added[:, 0])
        inside = (abs(known) <= 0.5).all(1)
        most = settings.virtual_coils or coils_that_fit(matrix, len(known))
        if self._array is not None and most < conditions.coils:
            self._array = InterpolatedCoils(virtual_coils(self._array.coarse, most), matrix)
            conditions = conditions.model_copy(update={"coils": most})
        self._played, self._times_s = played[inside], times_s[inside]
        known = self._played if known is played else known[inside]
        self._factor = None if cycles is None else np.exp(-2j * np.pi * cycles[inside]).astype(np.complex64)
        # An even off-resonance is undone by demodulation alone.
        self._conditions = conditions.model_copy(update={"off_resonance_hz": 0}) if correct_field else conditions
        self._field_hz, self._dwell_us = field_hz, trajectory.protocol.readout.dwell_us
        self._phase = None if field_hz is None else np.exp(-2j * np.pi * field_hz * te_s).astype(np.complex64)
        dephasing = (field_hz, self._times_s) if correct_field and field_hz is not None else None
        self._maps = None
        if self._array is None:
            settings = as_in_papers(settings)
        elif "reference-scan" in trajectory.protocol.modules and settings.reference_scan and not settings.coil_maps:
            self._maps = self._array[:]
        self._solver = Reconstructor(known, matrix, conditions.coils, settings, dephasing, registry=registry)

    def score(self, reference: NDArray[Any], *, seed: int | None = None) -> ImageQuality:
        """Score an image on the matrix. `seed` is that of the noise, by default the conditions'."""
        conditions = self._conditions if seed is None else self._conditions.model_copy(update={"seed": seed})
        receiver = Receiver(reference.shape, conditions, float(abs(reference).max()), self._array)
        at_echo = reference if self._phase is None else reference * self._phase
        data = receiver.encoding(self._played, self._times_s, self._field_hz).forward(at_echo)
        if self._factor is not None:
            data *= self._factor
        data += receiver.noise(len(self._played), self._dwell_us)
        return image_quality(self._solver.image(data, self._maps), reference)
