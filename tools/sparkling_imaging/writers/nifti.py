"""The default format."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from sparkling_imaging.files.nifti import beside, write_nifti, write_preview
from sparkling_imaging.files.outputs import ImageWriter, ScanImage


class Nifti(ImageWriter):
    """NIfTI with a PNG preview and a JSON sidecar. Each further image is a file `NAME-IMAGE.nii.gz`."""

    name = "nifti"

    def outputs(self, path: Path, names: Sequence[str]) -> list[Path]:
        further = [beside(path, f"-{name}.nii.gz") for name in names]
        return [path, beside(path, ".png"), *further, *(beside(each, ".json") for each in (path, *further))]

    def write(self, image: ScanImage, further: Mapping[str, ScanImage], path: Path) -> None:
        _, preview, *files = self.outputs(path, list(further))
        write_nifti(path, image)
        write_preview(preview, image)
        for (name, other), file in zip(further.items(), files[: len(further)], strict=True):
            write_nifti(file, other, is_field_map=name == "fieldmap")
