"""The papers' retrospective test of a trajectory: sample an image, reconstruct it, and compare."""

import math

import numpy as np

from sparkling_core import InputError, Registry, Trajectory
from sparkling_tools.files.images import ImageSource
from sparkling_tools.fourier.samples import Samples
from sparkling_tools.metrics import ImageQuality, image_quality
from sparkling_tools.recon import ReconSettings, Reconstructor
from sparkling_tools.recon.oversampling import shown_matrix, widened
from sparkling_tools.recon.settings import DEFAULT_SETTINGS
from sparkling_tools.simulate.conditions import DEFAULT_CONDITIONS, Conditions, Receiver
from sparkling_tools.simulate.phantom import load_object


def score(
    trajectory: Trajectory,
    image: ImageSource | None = None,
    conditions: Conditions = DEFAULT_CONDITIONS,
    settings: ReconSettings = DEFAULT_SETTINGS,
    *,
    registry: Registry | None = None,
) -> ImageQuality:
    """Score a trajectory without its sequence. `image`, by default the phantom, is the object at TE.

    Of several frames it scores the first, or as many as the settings pool.
    """
    matrix, frames = trajectory.protocol.geometry.matrix, trajectory.protocol.readout.frames
    pooled = [Samples.of(trajectory.frame(number % frames)) for number in range(settings.pool)]
    samples = Samples(np.concatenate([p.positions for p in pooled]), np.concatenate([p.times_s for p in pooled]))
    del pooled
    if (before_ms := -1e3 * float(samples.times_s[0])) > 10 * (conditions.t2star_ms or math.inf):
        raise InputError(
            f"t2star_ms = {conditions.t2star_ms:g} leaves no signal at an echo {before_ms:.3g} ms into "
            "the readout. Lower readout.echo_fraction."
        )
    image = None if image is None else widened(image, shown_matrix(trajectory.protocol), matrix, "constant")
    [reference] = load_object(image, matrix)
    receiver = Receiver(matrix, conditions, float(abs(reference).max()))
    inside = (abs(samples.positions) <= 0.5).all(1)
    positions = samples.positions[inside]
    data = receiver.signal(reference, positions, samples.times_s[inside])
    data += receiver.noise(len(positions))
    solver = Reconstructor(positions, matrix, conditions.coils, settings, registry=registry)
    return image_quality(solver.image(data), reference)
