"""An image as NIfTI, and its preview."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError
from sparkling_imaging.files.outputs import ScanImage, squeezed
from sparkling_imaging.files.sidecar import sidecar, write_json

#: In the header of our field maps, whose geometry can therefore be trusted.
FIELD_MAP = "sparkling-mri field map in Hz"
#: From the left, posterior, superior of ISMRMRD and DICOM to NIfTI's right, anterior, superior; and back.
FLIP_TO_NIFTI = np.array([-1, -1, 1])
_PREVIEW_PIXELS = 512


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What `recon` or `fieldmap` made."""

    #: As in the file, with the axes x, y, and z or the slices; then volumes and echoes, each only if there are several.
    image: NDArray[Any]
    #: Along x, y and z. For several slices, z has the distance between them.
    voxel_mm: tuple[float, ...]
    #: By default the NIfTI file, its PNG preview, a field map if one was made, derived images, any motion and
    #: the report. Sidecars are not listed.
    paths: tuple[Path, ...]
    #: What was corrected, each in a few words.
    corrections: tuple[str, ...] = ()
    #: What needs a look: the warnings that it gave, and a head that moved by over 2 mm or 2°.
    doubts: tuple[str, ...] = ()
    #: What the writer was given. The reconstruction itself has the name "".
    _images: Mapping[str, ScanImage] = field(default_factory=dict)

    def __repr__(self) -> str:
        shape, voxel = " × ".join(map(str, self.image.shape)), " × ".join(f"{side:.4g}" for side in self.voxel_mm)
        return f"<Reconstruction: {shape} voxels of {voxel} mm in {self.paths[0]}>"


def beside(output: Path, ending: str) -> Path:
    """Return a file that goes with a NIfTI file."""
    for suffix in (".nii", ".nii.gz"):
        if output.name.endswith(suffix):
            return output.with_name(output.name.removesuffix(suffix) + ending)
    raise InputError(
        "the image is written as NIfTI.", source=output, remedy="Give it a name that ends in .nii or .nii.gz."
    )


def logical_affine(
    shape: tuple[int, ...], voxel_mm: tuple[float, ...], centre_mm: FloatArray | float = 0
) -> FloatArray:
    """Return that of the sequence's axes, with the middle voxel at `centre_mm`."""
    affine = np.diag([*voxel_mm, 1.0])
    affine[:3, 3] = centre_mm - (np.array(shape[:3]) // 2) * voxel_mm
    return affine


def write_nifti(
    path: Path,
    image: ScanImage,
    *,
    is_field_map: bool = False,
    must_be_placed: bool = False,
    keys: Mapping[str, Any] | None = None,
) -> None:
    """Write it with its sidecar, which also gets the `keys`. Without an `affine`, it claims no place unless it must."""
    import nibabel

    values, affine = squeezed(image.values), image.affine
    file: Any = nibabel.Nifti1Image(values, None)  # type: ignore[no-untyped-call]
    if affine is None:
        # For readers that look at it all the same. `recon` places a field map by it.
        affine = logical_affine(values.shape, image.voxel_mm, image.centre_mm * is_field_map)
        file.header.set_sform(affine, "aligned" if must_be_placed else "unknown")
    else:
        file.set_sform(affine, "scanner")
        file.set_qform(affine, "scanner")
    # NIfTI has a time step for its fourth axis only.
    interval_s = image.interval_s if image.values.shape[-2] > 1 and image.values.ndim == 5 else None
    file.header.set_zooms((*image.voxel_mm, interval_s or 1, *[1] * values.ndim)[: values.ndim])
    file.header.set_xyzt_units("mm", "sec" if interval_s else "unknown")
    file.header["descrip"] = FIELD_MAP * is_field_map
    nibabel.save(file, path)
    write_json(beside(path, ".json"), {**sidecar(image), **(keys or {})})


def write_preview(path: Path, image: ScanImage, *, signed: bool = False) -> None:
    preview(image, signed=signed)[0].save(path)


def preview(image: ScanImage, *, signed: bool = False) -> tuple[Any, float]:
    """Return a PIL image of the middle slice, or of a volume's xy, xz and yz planes, and the value that is white.

    It is to scale. If `signed`, 0 is mid-grey.
    """
    from PIL import Image

    first, volume = np.nan_to_num(1.0 * image.values.reshape(*image.values.shape[:3], -1)[..., 0]), image.is_volume
    white, extent_mm = float(np.quantile(abs(first), 0.999)) or 1.0, np.array(first.shape) * image.voxel_mm
    first = (first + white).clip(0) / 2 if signed else abs(first)
    zoom = max(_PREVIEW_PIXELS, *first.shape) / extent_mm[: 3 if volume else 2].max()
    panels = []
    for across in (2, 1, 0) if volume else (2,):
        plane = first.take(first.shape[across] // 2, across).T[::-1]
        width, height = np.maximum(np.round(np.delete(extent_mm, across) * zoom), 1).astype(int).tolist()
        grey = Image.fromarray(np.round(255 * np.minimum(plane / white, 1)).astype(np.uint8))
        panels.append(grey.resize((width, height), Image.Resampling.NEAREST))
    sheet, left = Image.new("L", (sum(p.width for p in panels), max(p.height for p in panels))), 0
    for panel in panels:
        sheet.paste(panel, (left, (sheet.height - panel.height) // 2))
        left += panel.width
    return sheet, white
