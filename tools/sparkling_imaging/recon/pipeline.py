"""From a raw file to an image file."""

import logging
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import InputError, Registry, SparklingWarning
from sparkling_core._support.arguments import argument, naming_wrong_types
from sparkling_core._support.outputs import Paths, as_paths, require_writable
from sparkling_core._support.progress import ProgressCallback
from sparkling_core._support.staging import SCRATCH_PREFIX, staged
from sparkling_core.errors import OutputError
from sparkling_imaging.files.images import ImageSource
from sparkling_imaging.files.nifti import Reconstruction, beside, write_nifti, write_preview
from sparkling_imaging.merge.joining import merge
from sparkling_imaging.raw.scan import RawScan
from sparkling_imaging.recon.field_maps import write_field_map
from sparkling_imaging.recon.series import Finished, reconstruct
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS, ReconSettings
from sparkling_imaging.recon.slices import Slices


@naming_wrong_types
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
    scheduler: str | None = None,
    resume: bool = False,
    progress: ProgressCallback | None = None,
) -> Reconstruction:
    """Reconstruct an ISMRMRD file, and write NIfTI with a PNG beside it.

    A reference scan gives the sensitivities and the field map, which is saved as `NAME-fieldmap.nii.gz`. Until the end,
    finished images are kept in the folder `OUTPUT.checkpoint`, and the same call goes on from them.

    Args:
        raw: A file that has its trajectory; or with `trajectory`, the scanner's files.
        output: The image to write, `.nii` or `.nii.gz`.
        settings: The method, and which corrections to make.
        field_map: The off-resonance in Hz, in place of the reference scan's: a file of `fieldmap`, or any file or array
            with the axes x, y, z that covers the FOV.
        trajectory_unit: That of k in another group's file, as `import_trajectory` names it.
        keep_phase: Write a complex image, and not its magnitude.
        force: Replace the outputs, and start again.
        registry: The plugins. Default: the installed ones.
        conjugate: Whether the samples have Siemens' sign. Default: by the vendor.
        trajectory: As for `merge`, which is then done first, into a file that is not kept.
        merge_options: The other arguments of `merge`, as in `{"girf": "response.npz"}`.
        scheduler: The address of a Dask scheduler, whose workers then share the slices, volumes and echoes.
        resume: Go on from finished images even with `force`, and raise if they are of other data or settings.
        progress: Is called at each stage and iteration. Its `level` counts the images.

    Returns:
        The `image` as it is in the file, its `voxel_mm`, and the `paths`. The image's axes are x, y, and z or the
        slices; then volumes and echoes, each only if there are several.

    Raises:
        InputError: The data cannot be read or is incomplete, or the work would not fit in memory.
    """
    paths = [output := Path(output), beside(output, ".png")]
    require_writable(paths, inputs := [*as_paths(raw), field_map], force=force)
    settings.plugin(registry := registry or Registry())
    with _merged(as_paths(raw), trajectory, output.parent, {"conjugate": conjugate, **(merge_options or {})}) as path:
        scan = RawScan(
            path,
            trajectory_unit=trajectory_unit,
            conjugate=conjugate,
            concomitant=settings.concomitant,
            pool=settings.pool,
        )
        slices = Slices(scan, settings, field_map, registry)
        if slices.maps_field:
            paths.append(beside(output, "-fieldmap.nii.gz"))
            require_writable(paths, inputs, force=force)
        if scan.pending_response:
            message = (
                f"k is not corrected for the profile's gradient response, {scan.pending_response}. Merge the data, or "
                f"give {argument('trajectory')}."
            )
            warnings.warn(message, SparklingWarning, stacklevel=2)
        asked: dict[str, Any] = {"raw": as_paths(raw), "field_map": field_map, "trajectory_unit": trajectory_unit}
        asked |= {"conjugate": conjugate, "trajectory": trajectory, **(merge_options or {})}
        # Merging also reads files that are not named here, such as the profile's gradient response.
        asked["samples"] = scan.fingerprint()
        with Finished(output, settings, asked, force=force, resume=resume, needed=slices.count > 1) as finished:
            images = reconstruct(scan, slices, finished, registry, scheduler, progress)
    image, fields = scan.as_shown(images if keep_phase else abs(images)), slices.fields_hz
    maps_field = slices.maps_field
    del images, slices
    interval_s = None if len(scan.matrix) == 3 and scan.slices > 1 else scan.volume_interval_s
    with staged(output.parent, force=force, replaces=paths) as scratch:
        write_nifti(scratch / output.name, image, scan.voxel_mm, scan.affine, interval_s)
        write_preview(scratch / paths[1].name, image, scan.voxel_mm, volume=len(scan.matrix) == 3)
        if maps_field:
            field = np.stack([fields[slice_] for slice_ in range(scan.slices)], -1)
            write_field_map(scratch / paths[2].name, scan.as_shown(field), scan)
    finished.discard()
    return Reconstruction(image, scan.voxel_mm, tuple(paths))


@contextmanager
def _merged(raw: list[Path], trajectory: Paths | None, folder: Path, options: Mapping[str, Any]) -> Iterator[Path]:
    if trajectory is None:
        if len(raw) > 1 or options.keys() - {"conjugate"}:
            raise InputError(
                f"several raw files, and the options of `merge` such as {argument('girf')}, need "
                f"{argument('trajectory')}."
            )
        yield raw[0]
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=folder)
    except OSError as error:
        raise OutputError(f"cannot write to {folder}: {error.strerror or error}.") from error
    with scratch:
        try:
            merged = merge(raw, trajectory, Path(scratch.name) / "merged.mrd", **options)
        except InputError as error:
            error.add_note("`recon` takes the arguments of `merge` in `merge_options`.")  # Only a traceback shows it.
            raise
        if merged.correction:
            logging.getLogger("sparkling").info("k is corrected for the gradients' %s", merged.correction)
        try:
            yield merged.path
        except InputError as error:
            error.sources = tuple(str(raw[0]) if each == str(merged.path) else each for each in error.sources)
            raise
