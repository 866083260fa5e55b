"""Field maps as files: making one from a multi-echo scan, and laying one over another scan."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.staging import require_writable, staged
from sparkling_core.errors import log, warn
from sparkling_core.toolkit import argument, error_context
from sparkling_imaging.calibration.field_estimate import Echoes
from sparkling_imaging.calibration.reference import has_reference, reference_echoes, reference_lines
from sparkling_imaging.calibration.smoothing import on_matrix
from sparkling_imaging.files.images import ImageSource, load_field_map, widened
from sparkling_imaging.files.nifti import FIELD_MAP, Reconstruction, beside, logical_affine, write_nifti, write_preview
from sparkling_imaging.files.outputs import ScanImage, squeezed
from sparkling_imaging.kspace.frame import Frame, has_signal, taper
from sparkling_imaging.raw.scan import RawScan
from sparkling_imaging.recon.reconstructor import Reconstructor
from sparkling_imaging.recon.settings import ReconSettings

#: By default a map has this many voxels across the FOV. Finer detail is mostly noise, and makes an image ripple.
_VOXELS = 64
#: If the field spreads the phase by more over a readout, the echoes are reconstructed again with the first map.
_BLURRING_CYCLES = 0.5
#: From this TE on, a single echo's phase is mostly the field's: a radian of the coils' own passes for 16 Hz.
_LONG_TE_S = 0.01
_LEAST_SQUARES = ReconSettings(method="cg-sense", coil_maps="low-pass")


@naming_wrong_types
def fieldmap(
    raw: str | Path,
    output: str | Path,
    *,
    voxel_mm: float | None = None,
    trajectory_unit: str | None = None,
    conjugate: bool | None = None,
    force: bool = False,
) -> Reconstruction:
    """Write the off-resonance of water in Hz, on the scan's matrix, as NIfTI with a PNG beside it.

    Δf = −Δφ / (2π · ΔTE), fitted to pairs of echoes. The phase is unwrapped (Herráez et al., Appl Opt 41:7437, 2002),
    fat is told from water, and the map is continued smoothly beyond the object.

    Args:
        raw: A merged file with a reference scan, or else with several echoes at any spacings, or one from 10 ms on.
        output: The file to write, `.nii` or `.nii.gz`.
        voxel_mm: Use the echoes in any case, and keep this much detail, from 0.1 to 50. Default: a 64th of the FOV.
        trajectory_unit: That of k in another group's file, as `import_trajectory` names it.
        conjugate: Whether the samples have Siemens' sign. Default: by the vendor.
        force: Replace the files.

    Returns:
        The map as `image`, with the axes x, y, and z or the slices; its `voxel_mm`; and the `paths`.

    Raises:
        InputError: The scan has one early echo and no reference scan, or does not state its echo times.
    """
    paths = (output := Path(output), beside(output, ".png"))
    require_writable(replaced := [*paths, beside(output, ".json")], [raw], force=force)
    if voxel_mm is not None and not 0.1 <= voxel_mm <= 50:
        raise InputError(f"{argument('voxel_mm')} should be from 0.1 to 50, and not {voxel_mm:g}.")
    scan = RawScan(raw, trajectory_unit=trajectory_unit, conjugate=conjugate)
    with error_context(raw):
        referenced = has_reference(scan) and (voxel_mm is None or scan.echoes == 1)
        if scan.echoes == 1 and not referenced:
            _require_late_echo(scan)
            warn(f"{raw} has one echo, so the map has the coils' phase in it too. Keep it only if the image gains.")
        if scan.fat_hz is None:
            warn(f"{raw} does not state its frequency, so fat is not told from water.")
        maps = SliceMaps(scan)
        for slice_ in from_the_middle(scan.slices):
            if referenced:
                lines = reference_lines(scan, slice_)
                maps.add(slice_, lines, partial(reference_echoes(scan, lines).field_hz, scan.fat_hz))
            else:
                if scan.slices > 1:
                    log.info("Mapping slice %d of %d", len(maps.fields_hz) + 1, scan.slices)
                shape = _coarse_shape(scan, voxel_mm or 1e3 * scan.fov_m.max() / _VOXELS)
                first = scan.frame(slice_)
                echoes = (scan.frame(slice_, 0, echo) if echo else first for echo in range(scan.echoes))
                frames = [_central(frame, scan.matrix, shape) for frame in echoes]
                maps.add(slice_, [first], partial(_from_echoes if frames[1:] else _from_phase, scan, frames, shape))
        if not maps.measured:
            raise InputError("has echoes without any signal, so they give no field map.")
    field = placed_field(maps.fields_hz, scan)
    with staged(output.parent, force=force, replaces=replaced) as scratch:
        write_nifti(scratch / output.name, field, is_field_map=True)
        write_preview(scratch / paths[1].name, field, signed=True)
    return Reconstruction(squeezed(field.values), scan.voxel_mm, paths)


def from_the_middle(slices: int) -> list[int]:
    """Return the order in which to map slices, so that each can continue its neighbour."""
    return sorted(range(slices), key=lambda slice_: abs(slice_ - slices // 2))


class SliceMaps:
    """The field of a scan's slices. Each continues the nearest one before it that shows an object, or else 0 Hz."""

    def __init__(self, scan: RawScan) -> None:
        self._matrix = scan.matrix
        #: On the scan's matrix; and as they were measured, for the slices that have signal.
        self.fields_hz, self.measured = dict[int, FloatArray](), dict[int, FloatArray]()

    def add(self, slice_: int, frames: list[Frame], estimate: Callable[[FloatArray | float], FloatArray]) -> None:
        """`estimate` is given the map to stay near. A slice without signal just gets that one."""
        nearest = min(self.measured, key=lambda other: abs(other - slice_), default=None)
        if has_signal(frames):
            self.measured[slice_] = estimate(0.0 if nearest is None else self.measured[nearest])
            self.fields_hz[slice_] = on_matrix(self.measured[slice_], self._matrix)
        else:
            warn(f"Slice {slice_}, counted from 0, has too little signal for a field map of its own.")
            self.fields_hz[slice_] = np.zeros(self._matrix, np.float32) if nearest is None else self.fields_hz[nearest]


def placed_field(fields_hz: Mapping[int, FloatArray], scan: RawScan) -> ScanImage:
    """Return the maps of all slices as one image."""
    values = np.stack([fields_hz[slice_] for slice_ in range(scan.slices)], -1)[..., None, None]
    return replace(scan.placed(values), unit="Hz", echo_times_s=None, interval_s=None)


def field_map_for(scan: RawScan, source: ImageSource) -> FloatArray:
    """Return `(slices, *matrix)`. A NIfTI file is placed by its geometry, and any other covers the FOV."""
    from scipy.ndimage import affine_transform

    if (file := _with_geometry(source, scan)) is None or (len(scan.matrix) == 3 and scan.slices > 1):
        return load_field_map(widened(source, scan.shown, scan.matrix, "edge"), scan.matrix, scan.slices)
    sizes, shape = (*file.shape, 1)[:3], (*scan.matrix, scan.slices)[:3]
    values = load_field_map(source, tuple(n for n in sizes if n > 1)).reshape(sizes)
    is_placed = file.header["sform_code"] or file.header["qform_code"]
    theirs, ours = file.affine if is_placed else file.header.get_sform(), scan.affine
    if ours is None and not is_placed:
        ours = logical_affine(shape, scan.voxel_mm, scan.centre_mm)
    elif ours is None or not is_placed:
        theirs, ours = logical_affine(sizes, (*file.header.get_zooms(), 1)[:3]), logical_affine(shape, scan.voxel_mm)
    else:  # The affine is that of the part which is shown.
        ours[:3, 3] -= ours[:3, : len(scan.matrix)] @ (np.array(scan.matrix) // 2 - np.array(scan.shown) // 2)
    to_theirs = np.linalg.solve(theirs, ours)
    lowest = shape[2] // 2 - (depth := (*scan.shown, scan.slices)[2]) // 2
    middle = np.array([[shape[0] // 2, shape[1] // 2, z, 1] for z in (lowest, lowest + depth - 1)]) @ to_theirs[:3].T
    tilted = sizes[2] == 1 and abs(to_theirs[2, :2]) @ shape[:2] > 4
    if tilted or (abs(middle - (np.array(sizes) - 1) / 2) > np.array(sizes) / 2 + 1).any():
        raise InputError(
            "does not cover this scan's slices.", source=source, remedy="Measure the map where the scan lies."
        )
    placed = affine_transform(values, to_theirs, output_shape=shape, order=1, mode="nearest")
    return np.asarray(placed[None] if len(scan.matrix) == 3 else np.moveaxis(placed, 2, 0))


def _with_geometry(source: ImageSource, scan: RawScan) -> Any:
    """Return a NIfTI file that says where it lies, in a way that the scan can be compared with; or None."""
    import nibabel

    try:
        file: Any = None if isinstance(source, np.ndarray) else nibabel.load(source)
        if file.header["descrip"].item() == FIELD_MAP.encode():
            return file
        # Scripts write a diagonal matrix where they know of no geometry.
        is_stated = (file.header["sform_code"] or file.header["qform_code"]) and np.any(
            file.affine != np.diag(np.diag(abs(file.affine)))
        )
    except Exception:  # It is of another kind, or `load_field_map` says what is wrong with it.
        return None
    if is_stated and scan.affine is None:
        warn(f"The scan has no patient coordinates, so {source} is laid over its FOV as it is stored, x first.")
    elif is_stated and not (np.isfinite(file.affine).all() and np.linalg.det(file.affine)):
        raise InputError("has a damaged geometry: its matrix cannot be inverted.", source=source)
    return file if is_stated and scan.affine is not None else None


def _coarse_shape(scan: RawScan, voxel_mm: float) -> tuple[int, ...]:
    return tuple(
        np.minimum(np.maximum(2 * np.round(scan.fov_m * 500 / voxel_mm), 16), scan.matrix).astype(int).tolist()
    )


def _from_echoes(scan: RawScan, frames: list[Frame], shape: tuple[int, ...], near_hz: FloatArray | float) -> FloatArray:
    times_s = scan.echo_times_s
    steps = [np.diff(frame.positions[:16], axis=0).sum(0) for frame in frames]
    backwards, field = np.array([step @ steps[0] < 0 for step in steps]), None
    if scan.echoes == 2 and backwards[1]:
        warn("The two echoes are read in opposite directions, so a gradient delay adds a slope to the map.")
    for _ in range(2):
        images, maps = [], None
        for frame in frames:
            dephasing = None if field is None else (field, frame.times_s)
            solver = Reconstructor(frame.positions, shape, len(frame.data), _LEAST_SQUARES, dephasing)
            maps = solver.calibrate(frame.data) if maps is None else maps
            images.append([solver.image(frame.data, maps)])
        field = Echoes(np.array(images), times_s, backwards, scan.fov_m / shape).field_hz(scan.fat_hz, near_hz)
        if np.ptp(field) * np.ptp(frames[0].times_s) < _BLURRING_CYCLES:
            break
    assert field is not None
    return field


def _require_late_echo(scan: RawScan) -> None:
    if scan.header.after_spin_echo_ms or (te_s := scan.stated_echo_times_s) is None or te_s[0] < _LONG_TE_S:
        raise InputError(
            "has one echo and no reference scan. A field map needs two echoes, or a gradient echo that states a TE of "
            f"{1e3 * _LONG_TE_S:g} ms or more."
        )


def _from_phase(scan: RawScan, frames: list[Frame], shape: tuple[int, ...], near_hz: FloatArray | float) -> FloatArray:
    """The phase at the pulse is taken as even. ESPIRiT's maps leave the object's phase in the image."""
    [frame], times_s = frames, np.array([0, scan.header.te_ms[0] / 1e3])
    image = Reconstructor(frame.positions, shape, len(frame.data)).image(frame.data)
    echoes = Echoes(np.array([[abs(image)], [image]]), times_s, np.zeros(2, bool), scan.fov_m / shape)
    return echoes.field_hz(scan.fat_hz, near_hz)


def _central(frame: Frame, matrix: tuple[int, ...], shape: tuple[int, ...]) -> Frame:
    """Return the samples of a coarser image, tapered against ringing. Whole Cartesian lines stay as they are."""
    if shape == matrix and len(np.unique((frame.positions[:, 1] * matrix[1]).round(1))) <= matrix[1]:
        return frame
    positions = frame.positions * np.divide(matrix, shape, dtype=np.float32)
    radius = 2 * np.linalg.norm(positions, axis=1)
    if not (kept := radius < 1).any():
        raise InputError("has an echo without samples near the centre of k-space.")
    return Frame(positions[kept], frame.times_s[kept], frame.data[:, kept] * taper(radius[kept]))
