"""Reading a scan's slices, each with its calibration."""

import math
from collections.abc import Container, Iterator
from functools import partial
from itertools import product

import numpy as np

from sparkling_core import InputError, Registry
from sparkling_core._support.model import tidy_keys
from sparkling_core.errors import log, warn
from sparkling_core.toolkit import ComplexArray, argument, error_context, require_memory
from sparkling_imaging.calibration import coils
from sparkling_imaging.calibration.estimator import Calibration, sensitivities
from sparkling_imaging.calibration.noise import readout_noise
from sparkling_imaging.calibration.phase_offset import phase_offset
from sparkling_imaging.calibration.reference import (
    at_pulse,
    has_reference,
    reference_echoes,
    reference_lines,
    reference_noise,
)
from sparkling_imaging.files.images import ImageSource
from sparkling_imaging.kspace.frame import CALIBRATION_PIXELS, Frame
from sparkling_imaging.memory import GROUP, coils_that_fit, require_room, require_room_for_series
from sparkling_imaging.navigation.navigator import Navigation, navigate
from sparkling_imaging.navigation.reference_pose import in_image_pose
from sparkling_imaging.navigation.shots import Shots, can_navigate
from sparkling_imaging.operators.nufft import is_large
from sparkling_imaging.raw.scan import RawScan
from sparkling_imaging.recon.batches import Batch, Index, Solver
from sparkling_imaging.recon.coil_maps import load_maps, mixed, unmixed
from sparkling_imaging.recon.field_maps import SliceMaps, field_map_for
from sparkling_imaging.recon.inversion import can_follow
from sparkling_imaging.recon.series import SeriesMethod, Watcher
from sparkling_imaging.recon.settings import ReconSettings, estimator_of

#: The coils' principal components are found from this many readouts of a slice.
_COMPRESSION_READOUTS = 256
#: A concomitant field that is not corrected is named if it adds this many cycles in a readout.
_BLURRING_CYCLES = 0.25
#: Self-navigation needs the slopes of the coils' maps, also where the head is going to be.
_UNCROPPED = ReconSettings(options={"espirit.crop": 0})


class Slices:
    """Reads a scan's slices or slabs, one at a time."""

    def __init__(
        self,
        scan: RawScan,
        settings: ReconSettings,
        field_map: ImageSource | None,
        registry: Registry,
        sensitivities: ImageSource | None = None,
        *,
        save_sensitivities: bool = False,
    ) -> None:
        self._given_maps = None if sensitivities is None else load_maps(sensitivities, scan)
        #: Those of each slice that has been read, if they are to be saved.
        self.saved_maps = dict[int, ComplexArray]() if save_sensitivities else None
        self._scan, self._estimator = scan, estimator_of(settings, registry)
        self._coils = min(scan.coils, settings.virtual_coils or coils_that_fit(scan.matrix, scan.samples_per_image))
        self._is_compression_asked = bool(settings.virtual_coils)
        settings = self._joining_echoes(settings)
        self._is_joint = isinstance(method := settings.plugin(registry), SeriesMethod)
        #: The method's name, the options that were set, and where the coils' maps are from.
        self.method = {"method": method.name, **method.model_dump(mode="json", exclude_unset=True)}
        self.method["coil_maps"] = self._estimator.name if sensitivities is None else "given"
        self._registry, self._from_mean = registry, method.takes_start and scan.volume_interval_s and not scan.train
        #: The number of images, and of those in a batch.
        self.count = scan.slices * scan.volumes * scan.echoes
        self.batch_size = scan.volumes * scan.echoes if self._is_joint else 1
        require_room(scan.matrix, self._coils, 0)
        require_memory(16 * math.prod(scan.matrix) * self.count, f"a series of {self.count} images")
        if self._is_joint:
            require_room_for_series(scan.matrix, self._coils, scan.samples_per_image, self.batch_size)
        given = None if field_map is None else field_map_for(scan, field_map)
        if field_map is not None and not scan.has_dwell_time:
            raise InputError("the raw data states no dwell time (sample_time_us), which a field map needs.")
        if field_map is not None and scan.is_echo_planar:
            warn(
                "The scan is echo-planar, and its file does not tell when each line is read. The field map corrects "
                "only along the lines, so the distortion stays."
            )
        self._referenced = settings.reference_scan and scan.has_dwell_time and has_reference(scan)
        #: Whether the field map comes from the reference scan; and the map of each slice that has been read.
        self.maps_field = self._referenced and field_map is None
        self._measured = SliceMaps(scan)
        self._at_pulse: ComplexArray | None = None
        self.fields_hz = self._measured.fields_hz if given is None else dict(enumerate(given))
        noise = scan.noise() if settings.prewhiten else None
        self._whitening = None if noise is None or scan.coils == 1 else coils.whitening(noise)
        self._noise = None if noise is None else scan._sample_noise(noise)
        self._train = scan.train if settings.inversion_model else None
        #: What the shots of each slice that has been read tell of the head.
        self.navigations = dict[int, Navigation]()
        self._navigates = settings.self_navigation and can_navigate(scan)
        self.solver = Solver(scan.matrix, scan.fov_m, settings)
        if settings.concomitant is None and (cycles := scan.ignored_concomitant_cycles()) > _BLURRING_CYCLES:
            warn(
                f"The concomitant field adds up to {cycles:.1f} cycles in a readout, which blurs the image far from "
                f"the isocentre. Pass {argument('concomitant', True, of='ReconSettings')} to correct for it, or "
                f"{argument('concomitant', False, of='ReconSettings')}."
            )

    def _joining_echoes(self, settings: ReconSettings) -> ReconSettings:
        """Return the settings with the method for several echoes, if they leave the method open."""
        scan = self._scan
        has_options = any("." not in key or key.startswith("cs.") for key in tidy_keys(settings.options))
        if scan.echoes == 1 or scan.volumes > 1 or scan.train or has_options or "method" in settings.model_fields_set:
            return settings
        try:
            require_room_for_series(scan.matrix, self._coils, scan.samples_per_image, scan.echoes, moving=True)
        except InputError:
            warn("The memory does not hold all echoes. They are reconstructed one by one, which leaves more noise.")
            return settings
        return settings.model_copy(update={"method": "cs-echoes"})

    def corrections(self) -> list[str]:
        """Return what the images are corrected for, motion apart."""
        scan = self._scan
        made = {
            "the gradients' errors": scan.header.gradient_correction,
            "off-resonance, by " + ("the reference scan" if self.maps_field else "a given map"): self.fields_hz,
            "the concomitant field": scan._corrected and scan._field,
            "the contrast along the inversion train": self._train,
            "the coils' correlated noise": self._whitening is not None,
        }
        return [what for what, is_made in made.items() if is_made]

    def batches(self, slice_: int, done: Container[Index] = (), watch: Watcher = lambda _: None) -> Iterator[Batch]:
        """Yield those of a slice that are not `done`. Images with the same samples follow each other."""
        watch("reading")
        scan, mixing = self._scan, self._mixing(slice_)
        reference, noise = None, None
        if self._referenced:
            watch("calibrating by the reference scan")
            reference, noise = self._reference(slice_, mixing)
        if self._navigates:
            watch("looking for motion")
            self._navigate(slice_, mixing, reference)
        every = product([slice_], range(scan.volumes), range(scan.echoes))
        order = sorted(every, key=lambda index: (scan.patterns[index[1]], index[2]))
        if not (wanted := [index for index in order if index not in done]) and self.saved_maps is None:
            return
        watch("finding the coils' maps")
        read = partial(scan.frame, mixing=mixing, average=True)
        frames = {order[0]: read(*order[0])}
        if noise is None and self._noise:  # A scanner's own noise scans may have had more gain.
            first = frames[order[0]]
            noise = min(self._noise, readout_noise(first.positions, first.data) * math.sqrt(first.averages))
            del first
        # Beyond a Cartesian centre's lines, all times of a train are mixed throughout k-space.
        if self._train and not scan.core and not can_follow(self._train, frames[order[0]], scan.matrix):
            self._train = None
        maps = self._maps(slice_, frames[order[0]], reference, mixing)
        if self.saved_maps is not None:
            self.saved_maps[slice_] = unmixed(maps, mixing)
        if not wanted:
            return
        plain = partial(Batch, maps=maps, field_hz=self.fields_hz.get(slice_), noise=noise, train=self._train)
        # ESPIRiT leaves the maps' phase open. Any others have the one that the user wants.
        is_open = self._given_maps is None and self._estimator.name == "espirit" and len(maps) > 1
        offset_rad = phase_offset(self._at_pulse, maps) if is_open and self._at_pulse is not None else None
        batch = partial(plain, offset_rad=offset_rad)

        watch("reading")
        if order[0] in done:
            frames.clear()

        def frame(index: Index) -> Frame:
            return frames.pop(index) if index in frames else read(*index)

        if self._is_joint:
            series = [[frame((slice_, volume, echo)) for echo in range(scan.echoes)] for volume in range(scan.volumes)]
            yield batch(
                series, index=(slice_, 0, 0), echo_times_s=scan.stated_echo_times_s, interval_s=scan.volume_interval_s
            )
            return
        starts = dict[int, ComplexArray]()
        for echo in range(scan.echoes) if self._from_mean else ():
            watch("reconstructing the series' mean")
            [[starts[echo]]] = self.solver.solve(plain([[scan._mean(slice_, echo, mixing)]]), self._registry)
        yield from (batch([[frame(index)]], index=index, start=starts.get(index[2])) for index in wanted)

    def _reference(self, slice_: int, mixing: ComplexArray | None) -> tuple[ComplexArray, float | None]:
        """Return the reference scan's images and noise, and note the field map and the phase at the pulse."""
        scan = self._scan
        echoes = reference_echoes(scan, lines := reference_lines(scan, slice_, mixing))
        if self.maps_field:
            with error_context("the reference scan"):
                self._measured.add(slice_, lines, partial(echoes.field_hz, scan.fat_hz))
        self._at_pulse = at_pulse(scan, lines[0], echoes, self.fields_hz[slice_])
        return echoes.images, reference_noise(lines, scan.dwell_s)

    def _navigate(self, slice_: int, mixing: ComplexArray | None, reference: ComplexArray | None) -> None:
        """From here on, the slice's readouts and its field map are those of the head in one pose."""
        scan, shots = self._scan, Shots(self._scan, slice_, mixing)
        estimator = estimator_of(_UNCROPPED, self._registry)
        self.navigations[slice_] = found = navigate(shots, estimator, reference, self.fields_hz.get(slice_))
        for row, shot in zip(shots.rows, shots.numbers, strict=True):
            if found.left_out[shot] or not found.reason:
                scan._readouts.states[row] = None if found.left_out[shot] else found.states[shot]
        if self.maps_field and reference is not None:
            self.fields_hz[slice_] = in_image_pose(self.fields_hz[slice_], reference, found)
        if self._is_joint and not found.reason:
            require_room_for_series(scan.matrix, self._coils, scan.samples_per_image, self.batch_size, moving=True)

    def _maps(
        self, slice_: int, first: Frame, reference: ComplexArray | None, mixing: ComplexArray | None
    ) -> ComplexArray:
        """With the same maps, a slice's images keep the phase between them."""
        scan, field_hz = self._scan, self.fields_hz.get(slice_)
        if self._given_maps is not None:
            return mixed(self._given_maps[slice_], mixing, scan.matrix)
        [[model]] = self.solver.models([[first]], field_hz)
        has_more = self._train or len(set(scan.patterns)) > 1 or (scan.has_coil_lines and reference is None)
        centre = partial(scan.centre, slice_, mixing=mixing, pixels=CALIBRATION_PIXELS) if has_more else None
        given = Calibration(
            first, scan.matrix, model.coil_images, model.field_hz, scan.fov_m, reference, centre, scan.core, self._train
        )
        return sensitivities(self._estimator, given)

    def _mixing(self, slice_: int) -> ComplexArray | None:
        """Return the one matrix that whitens and compresses the coils."""
        whitening, scan = self._whitening, self._scan
        may_shrink = not self._is_compression_asked and is_large(scan.matrix) and self._coils > GROUP
        if self._coils == scan.coils and not may_shrink:
            return whitening
        covariance = coils.covariance(scan.frame(slice_, mixing=whitening, at_most=_COMPRESSION_READOUTS).data)
        count = min(self._coils, GROUP * math.ceil(coils.needed(covariance) / GROUP)) if may_shrink else self._coils
        if count == scan.coils:
            return whitening
        compression = coils.compression(covariance, count)
        if not self._is_compression_asked:
            kept = np.trace(compression @ covariance @ compression.conj().T).real / (np.trace(covariance).real or 1)
            message = (
                "To save time and memory, the %d coils are compressed to %d, with %.1f %% of their energy. See "
                f"{argument('virtual_coils', of='ReconSettings')}."
            )
            log.info(message, scan.coils, count, 100 * kept)
        return compression if whitening is None else compression @ whitening
