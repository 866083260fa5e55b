"""What all scans of a comparison share: the object, the coils, their estimated maps and the noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from sparkling_core import Protocol, ReconProblem, Registry, Trajectory
from sparkling_core.toolkit import BoolArray, ComplexArray, parallel_map
from sparkling_imaging import Calibration, Coils, Nufft
from sparkling_imaging.calibration.centre import spectra
from sparkling_imaging.calibration.estimator import sensitivities
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.files.images import ImageSource, as_array, is_built_in, shown_matrix, widened
from sparkling_imaging.kspace.frame import Frame
from sparkling_imaging.kspace.samples import Samples
from sparkling_imaging.recon.series import solve_problem
from sparkling_imaging.recon.settings import estimator_of
from sparkling_imaging.simulate.conditions import NOISE_DWELL_US
from sparkling_imaging.simulate.phantom import load_object
from sparkling_plugins import coil_array
from sparkling_sequences import Adc
from sparkling_tools.recon import ReconSettings, Reconstructor
from sparkling_tools.search.compare.cartesian import Lines
from sparkling_tools.simulate import Conditions

#: The object has this many voxels along one of the image's, so that no scan is simulated by its own model.
FINER = 1.5
#: The matrix of the reference scan, by the number of axes.
_REFERENCE = {2: 48, 3: 24}
#: A voxel is within the object from this share of its peak.
_INSIDE = 0.1

Shots = Trajectory | Lines


@dataclass(frozen=True, eq=False)
class Scene:
    """It holds arrays and no paths, so that it can be sent to another machine."""

    #: The object on the finer grid, with a peak of 1 in `reference`.
    fine: ComplexArray
    #: The same with its spectrum cut to the matrix, and without the background that `maps` leave out.
    reference: ComplexArray
    #: `(coils, …)`: the true sensitivities, on a coarse grid.
    coils: ComplexArray
    #: `(coils, *matrix)`: those that every reconstruction is given.
    maps: ComplexArray
    #: The standard deviation of a Cartesian sample, and so of a voxel of the plain, fully sampled scan.
    noise: float
    #: The ADC's window.
    readout_s: float
    conditions: Conditions

    @classmethod
    def of(
        cls,
        protocol: Protocol,
        simulated: Protocol,
        image: ImageSource,
        conditions: Conditions,
        settings: ReconSettings,
        registry: Registry,
    ) -> Self:
        """Both protocols have the encoded geometry. A scaled-down one keeps the SNR of a voxel."""
        matrix = simulated.geometry.matrix
        fine = _object(image, protocol, tuple(2 * math.ceil(FINER * n / 2) for n in matrix))
        reference = resampled(fine, matrix)
        fine, reference = fine / abs(reference).max(), reference / abs(reference).max()
        coils = _coils(protocol, conditions)
        line_dwell_us = 1e6 * _window_s(protocol) / max(protocol.geometry.matrix)
        averages = protocol.sequence.options.get("averages", 1)
        noise = conditions.noise * math.sqrt(NOISE_DWELL_US / line_dwell_us / averages)

        coarse = tuple(min(n, _REFERENCE[len(matrix)]) for n in matrix)
        seen = np.array(parallel_map(lambda coil: resampled(on_matrix(coil, fine.shape) * fine, coarse), list(coils)))
        seen += _noise(seen.shape, [conditions.seed]) * np.float32(noise * math.sqrt(seen[0].size / reference.size))
        nothing = Frame(np.empty((0, len(matrix))), np.empty(0), np.empty((len(coils), 0), np.complex64))
        given = Calibration(nothing, matrix, np.asarray, fov_m=simulated.geometry.fov_m, reference=seen[None])
        maps = sensitivities(estimator_of(settings, registry), given)
        return cls(fine, reference * maps.any(0), coils, maps, noise, _window_s(simulated), conditions)

    @property
    def inside(self) -> BoolArray:
        return np.asarray(abs(self.reference) > _INSIDE)


class Acquisition:
    """One scan of a scene. Its noise is the same in a unit of time, whatever its dwell."""

    def __init__(self, shots: Shots, scene: Scene, registry: Registry | None) -> None:
        self._shots, self._scene, self._registry = shots, scene, registry
        if isinstance(shots, Lines):
            count, self._positions = max(shots.matrix), shots.positions().reshape(-1, len(shots.matrix))
            times_s = np.tile((np.arange(count) - count // 2) * scene.readout_s / count, len(shots.steps))
            # Off resonance a Cartesian image only shifts, which is no error.
            self._decay = scene.conditions.model_copy(update={"off_resonance_hz": 0}).decay(times_s)
        else:
            samples, count = Samples.of(shots.frame(0)), Adc.of(shots.protocol).samples
            inside = (abs(samples.positions) <= 0.5).all(1)
            self._positions, self._decay = samples.positions[inside], scene.conditions.decay(samples.times_s[inside])
        self._noise = scene.noise * math.sqrt(count / max(scene.reference.shape))
        self.signal = self.sample(scene.fine)

    def sample(self, fine: NDArray[Any]) -> ComplexArray:
        """Return `(coils, samples)` of an object on the finer grid, without noise."""
        shares = np.divide(self._scene.reference.shape, fine.shape, dtype=np.float32)
        nufft = Nufft(self._positions * shares, fine.shape)
        cells = tuple(np.round((nufft.positions + 0.5) * fine.shape).astype(int).T)

        def received(coil: ComplexArray) -> ComplexArray:
            seen = on_matrix(coil, fine.shape) * fine
            return spectra(seen, fine.ndim)[cells] if isinstance(self._shots, Lines) else nufft.forward(seen)

        data = parallel_map(received, list(self._scene.coils))
        return np.array(data, np.complex64) * (self._decay * math.sqrt(shares.prod())).astype(np.complex64)

    def noise(self, replica: int) -> ComplexArray:
        return _noise(self.signal.shape, [self._scene.conditions.seed, 1, replica]) * np.float32(self._noise)

    def solver(self, settings: ReconSettings) -> Callable[[ComplexArray], ComplexArray]:
        """Return the reconstruction, from `(coils, samples)` to an image."""
        lines, maps, positions, noise = self._shots, self._scene.maps, self._positions, self._noise
        if not isinstance(lines, Lines):
            solver = Reconstructor(positions, maps.shape[1:], len(maps), settings, registry=self._registry)
            return partial(solver.image, maps=maps, noise=noise)
        method, weights = settings.plugin(self._registry), lines.weights()
        encoding, normal = Nufft(positions, lines.matrix) @ Coils(maps), partial(lines.normal, maps, weights)
        gain = math.sqrt(np.sum(weights**2) * max(lines.matrix) / maps[0].size)

        def solve(data: ComplexArray) -> ComplexArray:
            gridded = encoding.adjoint(data * weights.repeat(max(lines.matrix)))
            given = gridded, normal, lambda: math.sqrt(lines.acceleration), positions, data, maps, 1.0
            return solve_problem(method, ReconProblem(*given, noise=noise * gain, noise_gain=gain))

        return solve


def resampled(image: NDArray[Any], shape: tuple[int, ...]) -> ComplexArray:
    """Return an image of the same FOV, with its spectrum cut or padded. Index n // 2 is the centre of both."""
    spectrum, kept = scipy.fft.fftn(scipy.fft.ifftshift(image), norm="forward"), np.zeros(shape, np.complex64)
    shared = np.ix_(*(np.arange(n) - n // 2 for n in np.minimum(shape, image.shape)))
    kept[shared] = spectrum[shared]
    return np.asarray(scipy.fft.fftshift(scipy.fft.ifftn(kept, norm="forward")))


def within_kmax(image: ComplexArray) -> ComplexArray:
    """Return an image without the corners of its k-space, and so with the nominal resolution in every direction."""
    squares = sum(np.ix_(*(scipy.fft.fftfreq(n) ** 2 for n in image.shape)))
    return np.asarray(scipy.fft.ifftn(scipy.fft.fftn(image) * (squares <= 0.25)))


def _object(image: ImageSource, protocol: Protocol, shape: tuple[int, ...]) -> ComplexArray:
    """An image keeps its spectrum: interpolation would blur it, and so flatter a scan of low resolution."""
    if is_built_in(image):
        return np.asarray(load_object(image, shape)[0], np.complex64)
    matrix = protocol.geometry.matrix
    load_object(image := widened(image, shown_matrix(protocol), matrix, "constant"), matrix)
    return resampled(as_array(image).astype(np.complex64), shape)


def _coils(protocol: Protocol, conditions: Conditions) -> ComplexArray:
    count = conditions.coils if "coils" in conditions.model_fields_set else None
    if protocol.coils.count or protocol.coils.sensitivities:
        own = coil_array.sensitivities(protocol)
        if count in (None, len(own)):
            return own
    return coil_array.sensitivities(protocol, count or coil_array.USUAL_COILS)


def _window_s(protocol: Protocol) -> float:
    adc = Adc.of(protocol)
    return adc.samples * adc.dwell_s


def _noise(shape: tuple[int, ...], seed: list[int]) -> ComplexArray:
    parts = np.random.default_rng(seed).standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    return parts.view(np.complex64) * np.float32(math.sqrt(0.5))
