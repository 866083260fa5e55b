"""From a raw file to an image file."""

import logging
import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError, Registry
from sparkling_core.arrays import ComplexArray
from sparkling_core.memory import require_memory
from sparkling_core.staging import staged
from sparkling_tools.files.images import ImageSource, load_field_map
from sparkling_tools.files.outputs import require_writable
from sparkling_tools.fourier.encoding import Dephasing
from sparkling_tools.recon import coils
from sparkling_tools.recon.files import preview_path, write_nifti, write_preview
from sparkling_tools.recon.methods import Reconstructor, require_room
from sparkling_tools.recon.scan import RawScan
from sparkling_tools.recon.settings import DEFAULT_SETTINGS, ReconSettings

#: The coils' principal components are found from this many readouts of a slice.
_COMPRESSION_READOUTS = 256


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What `recon` made."""

    #: As in the file: x, y and z or slices; then volumes and echoes, each only if there are several.
    image: NDArray[Any]
    voxel_mm: tuple[float, ...]
    paths: tuple[Path, ...]


def recon(
    raw: str | Path,
    output: str | Path,
    settings: ReconSettings = DEFAULT_SETTINGS,
    *,
    field_map: ImageSource | None = None,
    trajectory_unit: str | None = None,
    keep_phase: bool = False,
    force: bool = False,
    registry: Registry | None = None,
    conjugate: bool | None = None,
) -> Reconstruction:
    """Reconstruct an ISMRMRD file that has its trajectory, and write NIfTI with a PNG beside it.

    `field_map` is the off-resonance in Hz over the FOV. The image is a magnitude, unless `keep_phase` is set.
    `conjugate` says whether the samples have Siemens' sign; by default the file's vendor does.
    """
    paths = (output := Path(output), preview_path(output))
    require_writable(paths, [raw, field_map], force=force)
    settings.plugin(registry := registry or Registry())
    scan = RawScan(raw, trajectory_unit=trajectory_unit, conjugate=conjugate)
    images = _images(scan, settings, field_map, registry)
    window = (slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in zip(scan.matrix, scan.shown, strict=True))
    images = images[tuple(window)]
    # The slabs of a volume, if there are several, are an axis of their own.
    others = [n for n in images.shape[3:] if n > 1]
    images = images.reshape(*images.shape[:3], *others)
    interval_s = None if len(scan.matrix) == 3 and scan.slices > 1 else scan.volume_interval_s
    image = images if keep_phase else abs(images)
    with staged(output.parent, force=force, replaces=paths) as scratch:
        write_nifti(scratch / output.name, image, scan.voxel_mm, scan.affine, interval_s)
        write_preview(scratch / paths[1].name, image, scan.voxel_mm, volume=len(scan.matrix) == 3)
    return Reconstruction(image, scan.voxel_mm, paths)


def _images(scan: RawScan, settings: ReconSettings, field_map: ImageSource | None, registry: Registry) -> ComplexArray:
    """Return `(*matrix, slices, volumes, echoes)`."""
    counts = (scan.slices, scan.volumes, scan.echoes)
    require_room(scan.matrix, min(scan.coils, settings.virtual_coils or scan.coils), 0)
    require_memory(16 * math.prod(scan.matrix) * math.prod(counts), f"a series of {math.prod(counts)} images")
    field = None if field_map is None else load_field_map(field_map, scan.matrix, scan.slices)
    if field is not None and not scan.has_dwell_time:
        raise InputError("the raw data states no dwell time (sample_time_us), which a field map needs.")
    noise = scan.noise() if settings.prewhiten and scan.coils > 1 else None
    whitening = None if noise is None else coils.whitening(noise)

    images, solver = np.empty((*scan.matrix, *counts), np.complex64), None
    for done, (slice_, volume, echo) in enumerate(product(*map(range, counts))):
        if first := (volume, echo) == (0, 0):
            mixing = _mixing(scan, slice_, whitening, settings.virtual_coils)
        if (total := math.prod(counts)) > 1:
            logging.getLogger("sparkling").info("Reconstructing image %d of %d", done + 1, total)
        frame = scan.frame(slice_, volume, echo, mixing=mixing)
        if solver is None or field is not None or not np.array_equal(solver.positions, frame.positions):
            dephasing = None if field is None else Dephasing.of(field[slice_], frame.times_s)
            solver = Reconstructor(
                frame.positions, scan.matrix, len(frame.data), settings, dephasing, registry=registry
            )
        if first:  # With the same maps, a slice's images keep the phase between them.
            maps = solver.calibrate(frame.data)
        images[..., slice_, volume, echo] = solver.image(frame.data, maps)
    return images


def _mixing(
    scan: RawScan, slice_: int, whitening: ComplexArray | None, virtual_coils: int | None
) -> ComplexArray | None:
    """Return the one matrix that whitens and compresses the coils."""
    if virtual_coils is None or virtual_coils >= scan.coils:
        return whitening
    sample = scan.frame(slice_, mixing=whitening, at_most=_COMPRESSION_READOUTS).data
    compression = coils.compression(coils.covariance(sample), virtual_coils)
    return compression if whitening is None else compression @ whitening
