"""A scan's images as tasks: each has all that it needs, so that any process can reconstruct it."""

import logging
import math
import threading
import warnings
from collections.abc import Container, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError, Registry, SparklingWarning
from sparkling_core._support.arguments import argument
from sparkling_core._support.arrays import ComplexArray
from sparkling_core._support.memory import require_memory
from sparkling_core.errors import error_context
from sparkling_imaging.calibration import coils
from sparkling_imaging.calibration.field_estimate import Echoes
from sparkling_imaging.calibration.low_pass import central_sensitivities
from sparkling_imaging.calibration.reference import (
    has_reference,
    reference_echoes,
    reference_lines,
    reference_noise,
    reference_sensitivities,
)
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.files.images import ImageSource
from sparkling_imaging.kspace.concomitant import with_rest
from sparkling_imaging.operators.encoding import Dephasing
from sparkling_imaging.raw.conventions import CENTRAL_PIXELS
from sparkling_imaging.raw.readouts import Frame
from sparkling_imaging.raw.repeats import same_k
from sparkling_imaging.raw.scan import RawScan
from sparkling_imaging.raw.train import Subspace
from sparkling_imaging.recon.field_maps import field_map_for, neighbour
from sparkling_imaging.recon.reconstructor import Reconstructor, Tell, require_room
from sparkling_imaging.recon.settings import ReconSettings

#: The coils' principal components are found from this many readouts of a slice.
_COMPRESSION_READOUTS = 256
#: By default, coils are compressed if an image's samples and maps would take more memory, but not to fewer than these.
_COIL_BYTES, _FEWEST_COILS = 4e9, 8
#: A concomitant field that is not corrected is named if it adds this many cycles in a readout.
_BLURRING_CYCLES = 0.25
#: A train can be followed if the times at which k = 0 is read spread by this share of those of all samples.
_SPREAD = 0.5

#: Slice, volume and echo.
Index = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Task:
    """One image."""

    index: Index
    frame: Frame
    field_hz: FloatArray | None
    subspace: Subspace | None
    #: Without them, the image's own samples give the sensitivities, which a `reference` then refines.
    maps: ComplexArray | None = None
    reference: Echoes | None = None
    #: Of a sample, if that is known.
    noise: float | None = None


@dataclass(eq=False)
class Solver:
    """Reconstructs tasks. Each thread keeps its last operator, as the next image often has the same samples."""

    matrix: tuple[int, ...]
    fov_m: FloatArray
    settings: ReconSettings
    _last: dict[int, tuple[Reconstructor, Task]] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's workers also pass it to each other, and an operator cannot go along."""
        return type(self), (self.matrix, self.fov_m, self.settings)

    def maps(self, task: Task, registry: Registry | None) -> ComplexArray:
        if task.maps is not None:
            return task.maps
        rough = self._operator(task, registry).calibrate(task.frame.data)
        return rough if task.reference is None else reference_sensitivities(task.reference, rough)

    def image(self, task: Task, registry: Registry | None, tell: Tell = lambda *_: None) -> ComplexArray:
        tell("weighting the samples", 0)
        operator = self._operator(task, registry)
        return operator.image(task.frame.data, self.maps(task, registry), noise=task.noise, tell=tell)

    def _operator(self, task: Task, registry: Registry | None) -> Reconstructor:
        frame, thread = task.frame, threading.get_ident()
        if thread in self._last and self._fits(self._last[thread][1], task):
            return self._last[thread][0]
        self._last.pop(thread, None)
        total = with_rest(task.field_hz, frame.concomitant_hz_per_m2, self.matrix, self.fov_m, frame.times_s)
        dephasing = None if total is None else Dephasing.of(total, frame.times_s)
        operator = Reconstructor(
            frame.positions,
            self.matrix,
            len(frame.data),
            self.settings,
            dephasing,
            registry=registry,
            subspace=task.subspace,
        )
        self._last[thread] = operator, Task(task.index, replace(frame, data=frame.data[:0].copy()), task.field_hz, None)
        return operator

    def _fits(self, last: Task, task: Task) -> bool:
        same_field = last.field_hz is task.field_hz or last.index[0] == task.index[0]
        same_samples = last.frame.positions is task.frame.positions or (
            same_k(last.frame.positions, task.frame.positions, self.matrix) and last.frame.has_times_of(task.frame)
        )
        return same_field and same_samples


class Slices:
    """Reads a scan's slices or slabs, one at a time."""

    def __init__(
        self, scan: RawScan, settings: ReconSettings, field_map: ImageSource | None, registry: Registry
    ) -> None:
        self._scan, self._registry = scan, registry
        self.count = scan.slices * scan.volumes * scan.echoes
        fitting = max(int(_COIL_BYTES / (8 * (math.prod(scan.matrix) + scan.samples_per_image))), _FEWEST_COILS)
        self._coils, self._chosen = min(scan.coils, settings.virtual_coils or fitting), not settings.virtual_coils
        require_room(scan.matrix, self._coils, 0)
        require_memory(16 * math.prod(scan.matrix) * self.count, f"a series of {self.count} images")
        given = None if field_map is None else field_map_for(scan, field_map)
        if field_map is not None and not scan.has_dwell_time:
            raise InputError("the raw data states no dwell time (sample_time_us), which a field map needs.")
        self._referenced = settings.reference_scan and scan.has_dwell_time and has_reference(scan)
        #: Whether the field map comes from the reference scan; and the map of each slice that has been read.
        self.maps_field = self._referenced and field_map is None
        self.fields_hz: dict[int, FloatArray] = {} if given is None else dict(enumerate(given))
        noise = scan.noise() if settings.prewhiten and scan.coils > 1 else None
        self._whitening = None if noise is None else coils.whitening(noise)
        self._coarse = dict[int, FloatArray]()
        self._train = scan.train if settings.inversion_model else None
        self.solver = Solver(scan.matrix, scan.fov_m, settings)
        if settings.concomitant is None and (cycles := scan.ignored_concomitant_cycles()) > _BLURRING_CYCLES:
            message = (
                f"The concomitant field adds up to {cycles:.1f} cycles in a readout, which blurs the image far from "
                f"the isocentre. Pass {argument('concomitant', True, of='ReconSettings')} to correct for it, or "
                f"{argument('concomitant', False, of='ReconSettings')}."
            )
            warnings.warn(message, SparklingWarning, stacklevel=3)

    def tasks(self, slice_: int, done: Container[Index] = ()) -> Iterator[Task]:
        """Yield a slice's images that are not `done`. Those with the same samples follow each other."""
        scan, mixing = self._scan, self._mixing(slice_)
        reference, noise = self._reference(slice_, mixing)
        every = product([slice_], range(scan.volumes), range(scan.echoes))
        first, *others = sorted(every, key=lambda index: (scan.patterns[index[1]], index[2]))

        def read(index: Index, maps: ComplexArray | None) -> Task:
            frame = scan.frame(*index, mixing=mixing, average=True)
            own_noise = noise and noise / frame.averages**0.5
            return Task(index, frame, self.fields_hz.get(slice_), self._subspace(frame), maps, None, own_noise)

        if all(index in done for index in (first, *others)):
            return
        task = read(first, None)
        if (maps := self._central_maps(task, mixing)) is None:
            task = replace(task, reference=reference)
            # With the same maps, a slice's images keep the phase between them.
            maps = self.solver.maps(task, self._registry) if others else None
        elif reference is not None:
            maps = reference_sensitivities(reference, maps)
        if first not in done:
            yield task if maps is None else replace(task, maps=maps, reference=None)
        del task
        yield from (read(index, maps) for index in others if index not in done)

    def _reference(self, slice_: int, mixing: ComplexArray | None) -> tuple[Echoes | None, float | None]:
        """Return the reference scan's echoes and noise, and note the field map."""
        if not self._referenced:
            return None, None
        scan = self._scan
        echoes = reference_echoes(scan, lines := reference_lines(scan, slice_, mixing))
        if self.maps_field:
            with error_context("the reference scan"):
                self._coarse[slice_] = echoes.field_hz(scan.fat_hz, neighbour(self._coarse, slice_))
            self.fields_hz[slice_] = on_matrix(self._coarse[slice_], scan.matrix)
        return echoes, reference_noise(lines, scan.dwell_s)

    def _central_maps(self, first: Task, mixing: ComplexArray | None) -> ComplexArray | None:
        """Return the sensitivities of a Cartesian centre, a train or a series of frames."""
        scan = self._scan
        maps = scan.core.sensitivities(first.frame, scan.matrix, scan.fov_m) if scan.core else None
        if maps is None and self._coils > 1 and (self._train or len(set(scan.patterns)) > 1):
            centre = scan.centre(first.index[0], mixing=mixing)
            return central_sensitivities(centre, scan.matrix, first.field_hz, self._subspace(centre))
        return maps

    def _subspace(self, frame: Frame) -> Subspace | None:
        """Return that of the scan's train. Cartesian lines read k = 0 at one time, and have that time's contrast."""
        if self._train is None or (since_s := frame.since_inversion_s) is None:
            return None
        if self._scan.core:  # Beyond its lines, all times of the train are mixed throughout k-space.
            return self._train.subspace(since_s)
        radius = np.linalg.norm(frame.positions * np.array(self._scan.matrix, np.float32), axis=1)
        central_s = since_s[radius <= max(CENTRAL_PIXELS, radius.min())]
        if central_s.std(dtype=float) >= _SPREAD * since_s.std(dtype=float) or not np.ptp(since_s):
            return self._train.subspace(since_s)
        mean_s = float(np.unique(central_s).mean())
        if abs(mean_s - self._train.ti_s) > max(self._train.tr_s, 0.02 * mean_s):
            message = (
                f"The centre of k-space is read only around {mean_s * 1e3:.0f} ms after the inversion, so the image "
                f"has that contrast, and not that of TI = {self._train.ti_s * 1e3:.0f} ms. "
                'sequence.shot_order = "golden" spreads it over the train.'
            )
            warnings.warn(message, SparklingWarning, stacklevel=2)
        self._train = None
        return None

    def _mixing(self, slice_: int) -> ComplexArray | None:
        """Return the one matrix that whitens and compresses the coils."""
        whitening, scan = self._whitening, self._scan
        if self._coils == scan.coils:
            return whitening
        covariance = coils.covariance(scan.frame(slice_, mixing=whitening, at_most=_COMPRESSION_READOUTS).data)
        compression = coils.compression(covariance, self._coils)
        if self._chosen:
            kept = np.trace(compression @ covariance @ compression.conj().T).real / (np.trace(covariance).real or 1)
            message = (
                "To save memory, the %d coils are compressed to %d, with %.1f %% of their energy. See "
                f"{argument('virtual_coils', of='ReconSettings')}."
            )
            logging.getLogger("sparkling").info(message, scan.coils, self._coils, 100 * kept)
        return compression if whitening is None else compression @ whitening
