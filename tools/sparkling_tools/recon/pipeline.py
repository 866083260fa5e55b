"""From a raw file to an image file."""

import logging
import math
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError, Registry, SparklingWarning
from sparkling_core.arrays import ComplexArray
from sparkling_core.errors import OutputError, blaming
from sparkling_core.memory import require_memory
from sparkling_core.staging import SCRATCH_PREFIX, staged
from sparkling_tools.files.images import ImageSource
from sparkling_tools.files.outputs import Paths, as_paths, require_writable
from sparkling_tools.fourier.concomitant import with_rest
from sparkling_tools.fourier.encoding import Dephasing
from sparkling_tools.merge import merge
from sparkling_tools.raw.conventions import CENTRAL_PIXELS
from sparkling_tools.recon import coils
from sparkling_tools.recon.calibration import central_sensitivities
from sparkling_tools.recon.field_maps import field_map_for, from_the_middle, neighbour, write_field_map
from sparkling_tools.recon.files import Reconstruction, beside, write_nifti, write_preview
from sparkling_tools.recon.methods import Reconstructor, require_room
from sparkling_tools.recon.readouts import Frame
from sparkling_tools.recon.reference import (
    has_reference,
    reference_echoes,
    reference_lines,
    reference_noise,
    reference_sensitivities,
)
from sparkling_tools.recon.repeats import same_k
from sparkling_tools.recon.scan import RawScan
from sparkling_tools.recon.settings import DEFAULT_SETTINGS, ReconSettings
from sparkling_tools.recon.smoothing import on_matrix
from sparkling_tools.recon.train import Subspace

#: The coils' principal components are found from this many readouts of a slice.
_COMPRESSION_READOUTS = 256
#: A concomitant field that is not corrected is named if it adds this many cycles in a readout.
_BLURRING_CYCLES = 0.25
#: A train can be followed if the times at which k = 0 is read spread by this share of those of all samples.
_SPREAD = 0.5


def recon(
    raw: Paths,
    output: str | Path,
    settings: ReconSettings = DEFAULT_SETTINGS,
    *,
    field_map: ImageSource | None = None,
    trajectory_unit: str | None = None,
    keep_phase: bool = False,
    force: bool = False,
    registry: Registry | None = None,
    conjugate: bool | None = None,
    trajectory: Paths | None = None,
    merge_options: Mapping[str, Any] | None = None,
) -> Reconstruction:
    """Reconstruct an ISMRMRD file, and write NIfTI with a PNG beside it.

    A reference scan gives the sensitivities and the field map, which is saved as `NAME-fieldmap.nii.gz`.

    Args:
        raw: A file that has its trajectory; or with `trajectory`, the scanner's files.
        output: The image to write.
        settings: The method, and which corrections to make.
        field_map: The off-resonance in Hz, in place of the reference scan's.
        trajectory_unit: That of k, for another group's file.
        keep_phase: Write a complex image, and not its magnitude.
        force: Replace the outputs.
        registry: The plugins. Default: the installed ones.
        conjugate: Whether the samples have Siemens' sign. Default: by the vendor.
        trajectory: As for `merge`, which is then done first, into a file that is not kept.
        merge_options: Its other arguments, such as `girf`.
    """
    paths = [output := Path(output), beside(output, ".png")]
    require_writable(paths, inputs := [*as_paths(raw), field_map], force=force)
    settings.plugin(registry := registry or Registry())
    with _merged(as_paths(raw), trajectory, output.parent, {"conjugate": conjugate, **(merge_options or {})}) as path:
        choices: dict[str, Any] = {"concomitant": settings.concomitant, "pool": settings.pool}
        scan = RawScan(path, trajectory_unit=trajectory_unit, conjugate=conjugate, **choices)
        slices = Slices(scan, settings, field_map, registry)
        if slices.maps_field:
            paths.append(beside(output, "-fieldmap.nii.gz"))
            require_writable(paths, inputs, force=force)
        if scan.pending_response:
            message = (
                f"k is not corrected for the profile's gradient response, {scan.pending_response}. "
                "Merge the data, or give --trajectory."
            )
            warnings.warn(message, SparklingWarning, stacklevel=2)
        made = {slice_: slices.reconstructed(slice_) for slice_ in from_the_middle(scan.slices)}
        images, fields = zip(*map(made.pop, range(scan.slices)), strict=True)
    image = scan.as_shown(np.stack([each if keep_phase else abs(each) for each in images], -3))
    interval_s = None if len(scan.matrix) == 3 and scan.slices > 1 else scan.volume_interval_s
    with staged(output.parent, force=force, replaces=paths) as scratch:
        write_nifti(scratch / output.name, image, scan.voxel_mm, scan.affine, interval_s)
        write_preview(scratch / paths[1].name, image, scan.voxel_mm, volume=len(scan.matrix) == 3)
        if slices.maps_field:
            write_field_map(scratch / paths[2].name, scan.as_shown(np.stack(fields, -1)), scan)
    return Reconstruction(image, scan.voxel_mm, tuple(paths))


@contextmanager
def _merged(raw: list[Path], trajectory: Paths | None, folder: Path, options: Mapping[str, Any]) -> Iterator[Path]:
    if trajectory is None:
        if len(raw) > 1 or options.keys() - {"conjugate"}:
            raise InputError("several raw files, --girf and the other options of `merge` need --trajectory.")
        yield raw[0]
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=folder)
    except OSError as error:
        raise OutputError(f"cannot write to {folder}: {error.strerror or error}.") from error
    with scratch:
        merged = merge(raw, trajectory, Path(scratch.name) / "merged.mrd", **options)
        if merged.correction:
            logging.getLogger("sparkling").info("k is corrected for the gradients' %s", merged.correction)
        try:
            yield merged.path
        except InputError as error:
            raise type(error)(str(error).replace(str(merged.path), str(raw[0]))) from error


class Slices:
    """Reconstructs a scan's slices or slabs, one at a time."""

    def __init__(
        self, scan: RawScan, settings: ReconSettings, field_map: ImageSource | None, registry: Registry
    ) -> None:
        self._scan, self._settings, self._registry = scan, settings, registry
        self._count = scan.slices * scan.volumes * scan.echoes
        require_room(scan.matrix, min(scan.coils, settings.virtual_coils or scan.coils), 0)
        require_memory(16 * math.prod(scan.matrix) * self._count, f"a series of {self._count} images")
        self._fields = None if field_map is None else field_map_for(scan, field_map)
        if field_map is not None and not scan.has_dwell_time:
            raise InputError("the raw data states no dwell time (sample_time_us), which a field map needs.")
        self._referenced = settings.reference_scan and scan.has_dwell_time and has_reference(scan)
        #: Whether the field map comes from the reference scan.
        self.maps_field = self._referenced and field_map is None
        noise = scan.noise() if settings.prewhiten and scan.coils > 1 else None
        self._whitening = None if noise is None else coils.whitening(noise)
        self._coarse, self._started = dict[int, FloatArray](), 0
        self._last: tuple[Reconstructor, FloatArray | None, Frame] | None = None
        self._train = scan.train if settings.inversion_model else None
        if settings.concomitant is None and (cycles := scan.ignored_concomitant_cycles()) > _BLURRING_CYCLES:
            message = (
                f"The concomitant field adds up to {cycles:.1f} cycles in a readout, which blurs the image far from "
                "the isocentre. Pass --concomitant to correct for it, or --no-concomitant."
            )
            warnings.warn(message, SparklingWarning, stacklevel=3)

    def reconstructed(self, slice_: int, *, first_only: bool = False) -> tuple[ComplexArray, FloatArray | None]:
        """Return a slice's images `(*matrix, volumes, echoes)`, and the field map that they are corrected with."""
        scan, mixing = self._scan, self._mixing(slice_)
        field = None if self._fields is None else self._fields[slice_]
        reference, noise = None, None
        if self._referenced:
            lines = reference_lines(scan, slice_, mixing)
            reference, noise = reference_echoes(scan, lines), reference_noise(lines, scan.dwell_s)
            del lines
        if reference is not None and field is None:
            with blaming("the reference scan"):
                self._coarse[slice_] = reference.field_hz(scan.fat_hz, neighbour(self._coarse, slice_))
            field = on_matrix(self._coarse[slice_], scan.matrix)
        counts = (1, 1) if first_only else (scan.volumes, scan.echoes)
        images, maps = np.empty((*scan.matrix, *counts), np.complex64), None
        # Images with the same samples follow each other, and so share a solver.
        for volume, echo in sorted(product(*map(range, counts)), key=lambda each: (scan.patterns[each[0]], each[1])):
            if self._count > 1 and not first_only:
                self._started += 1
                logging.getLogger("sparkling").info("Reconstructing image %d of %d", self._started, self._count)
            frame = scan.frame(slice_, volume, echo, mixing=mixing, average=True)
            solver = self._solver(frame, field)
            if maps is None:  # With the same maps, a slice's images keep the phase between them.
                maps = scan.core.sensitivities(frame, scan.matrix, scan.fov_m) if scan.core else None
                if maps is None and len(frame.data) > 1 and (self._train or len(set(scan.patterns)) > 1):
                    centre = scan.centre(slice_, mixing=mixing)
                    maps = central_sensitivities(centre, scan.matrix, field, self._subspace(centre))
                elif maps is None:
                    maps = solver.calibrate(frame.data)
                maps = maps if reference is None else reference_sensitivities(reference, maps)
            images[..., volume, echo] = solver.image(frame.data, maps, noise=noise and noise / frame.averages**0.5)
        return images, field

    def _solver(self, frame: Frame, field: FloatArray | None) -> Reconstructor:
        """Return the last one again, if it fits."""
        scan = self._scan
        if self._last is not None:
            solver, last_field, last = self._last
            if (
                last_field is field
                and same_k(last.positions, frame.positions, scan.matrix)
                and last.has_times_of(frame)
            ):
                return solver
            del solver, last
        self._last = None
        total = with_rest(field, frame.concomitant_hz_per_m2, scan.matrix, scan.fov_m, frame.times_s)
        dephasing = None if total is None else Dephasing.of(total, frame.times_s)
        shared: dict[str, Any] = {"registry": self._registry, "subspace": self._subspace(frame)}
        solver = Reconstructor(frame.positions, scan.matrix, len(frame.data), self._settings, dephasing, **shared)
        self._last = solver, field, replace(frame, data=frame.data[:0].copy())
        return solver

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
        whitening, virtual_coils = self._whitening, self._settings.virtual_coils
        if virtual_coils is None or virtual_coils >= self._scan.coils:
            return whitening
        sample = self._scan.frame(slice_, mixing=whitening, at_most=_COMPRESSION_READOUTS).data
        compression = coils.compression(coils.covariance(sample), virtual_coils)
        return compression if whitening is None else compression @ whitening
