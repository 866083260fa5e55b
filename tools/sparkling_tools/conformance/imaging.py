"""The trials of reconstruction methods, coil-map estimators, derived images and image writers.

The object is smooth and fully sampled on a Cartesian grid, so any method should give it back nearly as it is.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparkling_core import ReconMethod
from sparkling_core.toolkit import ComplexArray
from sparkling_imaging import Calibration, CoilMapEstimator, Coils, DerivedImage, ImageWriter, ScanImage, SeriesMethod
from sparkling_imaging.calibration.estimator import sensitivities
from sparkling_imaging.kspace.frame import Frame
from sparkling_imaging.recon.batches import Batch
from sparkling_imaging.recon.model import SignalModel
from sparkling_imaging.recon.writing import derived_by, written_by
from sparkling_imaging.simulate.receive_arrays import CoilRing
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_tools.conformance.trial import Fixture, Trials, mere_factor, require

_ECHO_TIMES_S, _T2STAR_S = np.array([0.005, 0.01, 0.015]), 0.04


def _object(trial: Fixture) -> ComplexArray:
    """Return `(2 volumes, echoes, *matrix)`."""
    axes = np.meshgrid(*((np.arange(n) - n // 2) / n for n in trial.job.protocol.geometry.matrix), indexing="ij")
    image = 50 * np.exp(-sum((axis - c) ** 2 for axis, c in zip(axes, (0.15, -0.1, 0.05), strict=False)) / 0.05 + 0.5j)
    return np.array([np.multiply.outer(np.exp(-_ECHO_TIMES_S / _T2STAR_S), image)] * 2, np.complex64)


def _frame(images: ComplexArray) -> Frame:
    """Sample `(coils, *matrix)`."""
    shape, axes = images.shape[1:], range(1, images.ndim)
    positions = (np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2) / shape
    data = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)
    return Frame(positions, np.zeros(len(positions)), data.reshape(len(images), -1).astype(np.complex64))


def _try_recon(method: ReconMethod, trial: Fixture) -> None:
    images = _object(trial) if isinstance(method, SeriesMethod) else _object(trial)[:1, :1]
    frames, shape = [[_frame(image[None]) for image in echoes] for echoes in images], images.shape[2:]
    batch = Batch(frames, np.ones((1, *shape), np.complex64), echo_times_s=_ECHO_TIMES_S, interval_s=1)
    models = [[SignalModel(frames[0][0], shape, np.zeros(shape))] * images.shape[1]] * len(images)
    first, second = (batch.solve(method, models, trial.job.registry, lambda *_: None) for _ in range(2))
    require(np.array_equal(frames[0][0].data, _frame(images[0, :1]).data), "solve() changes the data.")
    require(np.allclose(first, second, atol=1e-3), "two calls give different images.")
    error = float(np.linalg.norm(first - images) / np.linalg.norm(images))
    require(
        error < 0.25,
        f"its image of a fully sampled object is {error:.0%} off.{mere_factor(first, images)} "
        "Check its axes, phase and scale against problem.gridded.",
    )


def _try_estimator(estimator: CoilMapEstimator, trial: Fixture) -> None:
    image, fov_m = _object(trial)[0, 0], trial.job.protocol.geometry.fov_m
    frame = _frame(seen := Coils(CoilRing(image.shape, 4)).forward(image))
    grid = SignalModel(frame, image.shape, None).coil_images
    coils = Coils(sensitivities(estimator, Calibration(frame, image.shape, grid, None, fov_m, seen[None])))
    error = float(np.linalg.norm(coils.forward(coils.adjoint(seen)) - seen) / np.linalg.norm(seen))
    require(error < 0.2, f"its maps do not fit the data: {error:.0%} is left. Check their axes and their phase's sign.")


def _scan_image(trial: Fixture) -> ScanImage:
    geometry, values = trial.job.protocol.geometry, np.moveaxis(_object(trial), (0, 1), (-2, -1))
    values, voxel_mm = values.reshape(*geometry.matrix[:2], -1, *values.shape[-2:]), (8.0, 8.5, 11.0)
    header = ScanHeader(tr_ms=(50,), te_ms=tuple(1e3 * _ECHO_TIMES_S), flip_angle_deg=(15,), b0_t=3)
    return ScanImage(values, voxel_mm, header, geometry.dims == 3, np.diag([*voxel_mm, 1]), 0, _ECHO_TIMES_S, 1)


def _try_derived(plugin: DerivedImage, trial: Fixture) -> None:
    made = derived_by(plugin, image := _scan_image(trial))
    require(np.array_equal(image.values, _scan_image(trial).values), "derive() changes the image.")
    require(all(np.isfinite(each.values).all() for each in made.values()), "it returns values that are not finite.")


def _try_writer(writer: ImageWriter, trial: Fixture) -> None:
    image, written = _scan_image(trial), []
    further = {"fieldmap": replace(image, values=image.values[..., :1, :1].real)}
    for values in (abs(image.values), abs(image.values[::-1])):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "image.nii")
            fitted = writer.for_scan(shown := replace(image, values=values))
            files = written_by(fitted, shown, further, path, force=False)
            absent = [file.name for file in fitted.outputs(path, list(further)) if file not in files]
            require(not absent, f"it does not write {', '.join(absent)}, which outputs() names.")
            written.append([file.read_bytes() for file in files])
    require(written[0] != written[1], "it writes the same for different images.")


TRIALS: Trials = {"recon": _try_recon, "coil-maps": _try_estimator, "derived": _try_derived, "writer": _try_writer}
