"""A finished image, and the two kinds of plugin that take it: derived images and writers."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError
from sparkling_core._support.display import brief_repr
from sparkling_core.errors import warn
from sparkling_core.toolkit import Plugin
from sparkling_sequences.mrd.header import ScanHeader


@dataclass(frozen=True, eq=False)
class ScanImage:
    """An image, with its place and its scan."""

    #: `(x, y, z or slices, volumes, echoes)`. Several slabs are a further axis after z.
    values: NDArray[Any]
    #: Along x, y and z. For several slices, z has the distance between them.
    voxel_mm: tuple[float, ...]
    #: What the raw file says of the scan.
    header: ScanHeader
    #: Whether z is encoded, and does not count slices.
    is_volume: bool
    #: `(4, 4)`, from voxels to NIfTI's patient coordinates in mm; None if the scan does not tell.
    affine: FloatArray | None = None
    #: Where the middle voxel lies in the raw file's own coordinates.
    centre_mm: FloatArray | float = 0
    #: `(echoes,)`: the TEs, or None if the scan does not state them.
    echo_times_s: FloatArray | None = None
    #: From one volume to the next, or None if they are no time series.
    interval_s: float | None = None
    #: Such as "Hz"; empty if the scale is arbitrary.
    unit: str = ""
    #: The name and the options of the reconstruction method.
    method: Mapping[str, Any] = field(default_factory=dict)
    #: What was corrected, each in a few words.
    corrections: tuple[str, ...] = ()

    __repr__ = brief_repr

    @property
    def thickness_mm(self) -> float:
        """That of a slice, without any gap to the next."""
        return float((not self.is_volume and self.header.encoded.fov_mm[2]) or self.voxel_mm[2])


class DerivedImage(Plugin):
    """Images that are computed from the reconstruction, and written beside it."""

    kind = "derived"
    #: That of its images, such as "1/s"; empty if the scale is arbitrary.
    unit: ClassVar[str] = ""

    def for_scan(self, image: ScanImage) -> Self:
        """Refuse a scan that does not suit it, before that is reconstructed; or return the plugin to use for it.

        Args:
            image: What `derive` is going to get, but with zeros as values.

        Raises:
            InputError: To refuse it.
        """
        return self

    def outputs(self) -> Sequence[str]:
        """Return the names of its images, which go into those of files. By default there is one, named as it is."""
        return [self.name]

    @abstractmethod
    def derive(self, image: ScanImage) -> Mapping[str, NDArray[Any]]:
        """Return an array for each of `outputs`, with the axes of `image.values`. The last two may be shorter.

        Args:
            image: The complex reconstruction. Its arrays may not be changed.

        Raises:
            InputError: If the scan does not suit it.
        """


class ImageWriter(Plugin):
    """A format for a reconstruction."""

    kind = "writer"
    #: Whether the output is a folder that it writes into, and not a file.
    is_folder: ClassVar[bool] = False

    def for_scan(self, image: ScanImage) -> Self:
        """Refuse a scan that does not suit it, before that is reconstructed; or return the writer to use for it.

        Args:
            image: What `write` is going to get, but with zeros as values.

        Raises:
            InputError: To refuse it.
        """
        return self

    @property
    def takes_phase(self) -> bool:
        """Whether it gets the complex image even if the user has not asked for the phase."""
        return False

    def shared(self, path: Path) -> Sequence[Path]:
        """Return the files that all scans in a folder have in common. Where one exists, it stays as it is.

        Args:
            path: The output that the user has named.
        """
        return []

    def _motion(self, path: Path) -> Path:
        """Return the table of the head's motion."""
        return path / "motion.tsv" if self.is_folder else _with_ending(path, "-motion.tsv")

    def _report(self, path: Path) -> Path:
        """Return the page. A bare `report.html` may be a design's."""
        return path / f"{self.name}-report.html" if self.is_folder else _with_ending(path, "-report.html")

    def outputs(self, path: Path, names: Sequence[str]) -> Sequence[Path]:
        """Return the files that `write` makes, as far as they are known before. `recon` refuses to replace them.

        Args:
            path: The output that the user has named. By default, that is the only file.
            names: Those of the further images.

        Raises:
            InputError: If the path does not suit the format.
        """
        return [path]

    @abstractmethod
    def write(self, image: ScanImage, further: Mapping[str, ScanImage], path: Path) -> None:
        """Write the images.

        Args:
            image: The reconstruction. It is complex if the user wants the phase.
            further: By name: a reference scan's "fieldmap" in Hz, the "sensitivities", and the derived images.
            path: The output, in a scratch folder whose files reach the user only if all goes well.
        """


def _with_ending(path: Path, ending: str) -> Path:
    """Return a file beside one of any format."""
    return path.with_name(Path(path.name.removesuffix(".gz")).stem + ending)


def require_one_slab(image: ScanImage, format_name: str) -> None:
    if image.values.ndim > 5:
        raise InputError(
            f"{format_name} takes one slab, and the scan has {image.values.shape[3]}.", remedy="Use NIfTI."
        )


def warn_if_unplaced(image: ScanImage, format_name: str) -> None:
    if image.affine is None:
        warn(
            f"The scan has no patient coordinates. {format_name} needs some, so x, y, z are called right, front, head."
        )


def squeezed(values: NDArray[Any]) -> NDArray[Any]:
    """Return an image without the axes of length 1 after the third."""
    return values.reshape(*values.shape[:3], *(n for n in values.shape[3:] if n > 1))
