"""From a raw file to an image file."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import InputError, Registry
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.progress import ProgressCallback
from sparkling_core._support.staging import Paths, as_paths, locked, require_writable
from sparkling_core.errors import OutputError, log, noting_doubts, warn
from sparkling_core.toolkit import argument
from sparkling_imaging.calibration.shading import without_shading
from sparkling_imaging.files.images import ImageSource
from sparkling_imaging.files.nifti import Reconstruction, beside
from sparkling_imaging.files.outputs import squeezed
from sparkling_imaging.merge.joining import merge
from sparkling_imaging.navigation.traces import motion_corrections
from sparkling_imaging.raw.scan import RawScan
from sparkling_imaging.recon.coil_maps import placed_maps
from sparkling_imaging.recon.field_maps import placed_field
from sparkling_imaging.recon.page import render
from sparkling_imaging.recon.preview import first_look
from sparkling_imaging.recon.running import ImageCheckpoint, reconstruct
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS, ReconSettings
from sparkling_imaging.recon.slices import Slices
from sparkling_imaging.recon.writing import Outputs, written_by
from sparkling_sequences.mrd.reader import MrdFile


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
    derive: Sequence[str] = (),
    format: str = "nifti",
    sensitivities: ImageSource | None = None,
    save_sensitivities: bool = False,
    correct_shading: bool = False,
    subject: str | None = None,
    session: str | None = None,
    task: str | None = None,
    report: bool = False,
) -> Reconstruction:
    """Reconstruct an ISMRMRD file, and write NIfTI with a PNG and a JSON sidecar, or another `format`.

    A reference scan gives the sensitivities and the field map, which is saved as `NAME-fieldmap.nii.gz`. If the head
    moves or its field changes, that is corrected, and saved as `NAME-motion.tsv` and `NAME-motion.png`. Until the end,
    finished images are kept in the folder `OUTPUT.checkpoint`, and the same call goes on from them. A long
    reconstruction also shows a first, coarse image as `OUTPUT.preview.png`.

    Args:
        raw: A file that has its trajectory; or with `trajectory`, the scanner's files.
        output: The image to write, `.nii` or `.nii.gz`; for BIDS and DICOM, a folder.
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
        derive: The names of `DerivedImage` plugins, whose images are written too. One such as "swi?" is left out if
            the scan does not suit it.
        format: The name of an `ImageWriter`, such as "bids" or "dicom".
        sensitivities: The coils' maps, in place of an estimate: a file or an array that covers the encoded FOV, with
            the axes x, y, z or slices, and coils. Only the ratios between the coils count, and zeros are empty.
        save_sensitivities: Write the maps in that form, as `NAME-sensitivities.nii.gz`.
        correct_shading: Divide by the smooth gain of the receive array, which is estimated from the image.
        subject: For BIDS, the subject's label.
        session: For BIDS, the session's label, if a subject has several.
        task: For BIDS, that of a time series.
        report: Also write one HTML page with the image, the corrections and what needs a look, as `NAME-report.html`.

    Returns:
        The `image` as it is in a NIfTI file, its `voxel_mm`, the `paths`, its `corrections` and any `doubts`. The
        image's axes are x, y, and z or the slices; then volumes and echoes, each only if there are several.

    Raises:
        InputError: The data cannot be read or is incomplete, or the work would not fit in memory.
    """
    labels = {"subject": subject, "session": session, "task": task}
    options = {f"{format.lower()}.{key}": label for key, label in labels.items() if label is not None}
    writing = settings.model_copy(update={"options": settings.options | options})
    outputs = Outputs(output := Path(output), format, derive, writing, registry := registry or Registry())
    paths, inputs = partial(outputs.paths, sensitivities=save_sensitivities), [*as_paths(raw), field_map, sensitivities]
    work, merging = outputs.in_progress(as_paths(raw)[0]), {"conjugate": conjugate, **(merge_options or {})}
    reading: dict[str, Any] = {"trajectory_unit": trajectory_unit, "conjugate": conjugate}
    require_writable(paths(), inputs, force=force)
    with locked(work), noting_doubts() as doubts:
        with (
            _merged(as_paths(raw), trajectory, work.parent, merging) as file,
            first_look(file, work.with_name(f"{work.name}.preview.png"), **reading),
        ):
            scan = RawScan(file, **reading, **settings.model_dump(include={"concomitant", "pool", "screening"}))
            slices = Slices(scan, settings, field_map, registry, sensitivities, save_sensitivities=save_sensitivities)
            blank = np.broadcast_to(np.complex64(0), (*scan.matrix, scan.slices, scan.volumes, scan.echoes))
            outputs.fit(scan.placed(blank), keep_phase=keep_phase)
            require_writable(paths(fieldmap=slices.maps_field), inputs, force=force)
            if scan.pending_response:
                warn(
                    f"k is not corrected for the profile's gradient response, {scan.pending_response}. Merge the data, "
                    f"or give {argument('trajectory')}."
                )
            asked = {"raw": as_paths(raw), "field_map": field_map, "trajectory": trajectory, **reading, **merging}
            # Merging also reads files that are not named here, such as the profile's gradient response.
            asked |= {"sensitivities": sensitivities, "samples": scan.fingerprint()}
            with ImageCheckpoint(work, settings, asked, force=force, resume=resume) as checkpoint:
                image = scan.placed(reconstruct(scan, slices, checkpoint, registry, scheduler, progress))
        navigations = slices.navigations
        corrections = [*slices.corrections(), *motion_corrections(navigations), *["shading"] * correct_shading]
        made: dict[str, Any] = {"method": slices.method, "corrections": tuple(corrections)}
        further = {"fieldmap": placed_field(slices.fields_hz, scan)} if slices.maps_field else {}
        further |= {"sensitivities": placed_maps(slices.saved_maps, scan)} if slices.saved_maps else {}
        del slices
        image = replace(without_shading(image) if correct_shading else image, **made)
        further |= outputs.derived(image)
        shown = image if keep_phase else replace(image, values=abs(image.values))
        image = image if outputs.writer.takes_phase else shown
        sources = [*inputs, trajectory, merging]
        page = partial(render, shown, further, navigations, doubts, sources) if report else None
        written = written_by(outputs.writer, image, further, output, force=force, navigations=navigations, page=page)
        checkpoint.discard()
    sidecars = {beside(path, ".json") for path in written if path.name.endswith((".nii", ".nii.gz"))}
    listed = tuple(path for path in written if path not in sidecars)
    return Reconstruction(
        squeezed(shown.values), scan.voxel_mm, listed, shown.corrections, tuple(doubts), {"": shown, **further}
    )


@contextmanager
def _merged(raw: list[Path], trajectory: Paths | None, folder: Path, options: Mapping[str, Any]) -> Iterator[MrdFile]:
    if trajectory is None:
        if len(raw) > 1 or options.keys() - {"conjugate"}:
            raise InputError(
                f"several raw files, and the options of `merge` such as {argument('girf')}, need "
                f"{argument('trajectory')}."
            )
        yield MrdFile(raw[0])
        return
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Without a name it goes with the process, however that ends.
            copy: Any = stack.enter_context(tempfile.TemporaryFile(dir=folder))
            merged = merge(raw, trajectory, getattr(copy, "file", copy), **options)
        except OSError as error:
            raise OutputError(f"cannot write to {folder}: {error.strerror or error}.") from error
        except InputError as error:
            error.add_note("`recon` takes the arguments of `merge` in `merge_options`.")  # Only a traceback shows it.
            raise
        if merged.correction:
            log.info("k is corrected for the gradients' %s", merged.correction)
        yield MrdFile(raw[0], copy)
