"""A comparison's page: its pictures, and what its figures do not say."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparkling_core import FloatArray, Protocol
from sparkling_core._support.pages import data_url, template
from sparkling_core.toolkit import argument
from sparkling_imaging.files.images import ImageSource, is_built_in
from sparkling_sequences import Timeline
from sparkling_tools.search.compare.cartesian import line_count
from sparkling_tools.search.compare.measuring import POINT_HEIGHT, POINTS, WINDOW
from sparkling_tools.search.compare.scene import FINER, Scene
from sparkling_tools.search.compare.table import ComparedScan, shown_rows
from sparkling_tools.text import counted, sides

#: Of the object's peak.
_LARGEST_ERROR = 0.1


def caveats(protocol: Protocol, simulated: Protocol, scene: Scene, image: ImageSource) -> list[str]:
    """Return what holds for this comparison, and not for all."""
    notes, coils = [], counted(len(scene.coils), "coil")
    if simulated is not protocol:
        real, small = (
            f"{sides(p.geometry.matrix)} with {counted(p.readout.shots, 'shot')} "
            f"(AF {line_count(p.geometry.matrix) / p.readout.shots:.1f})"
            for p in (protocol, simulated)
        )
        notes.append(
            f"Scaled down from {real} to {small}. The FOV and the object shrink; the voxel, the readout time, the "
            "limits and the SNR stay. Shots and scan times are those of the real size, and the other figures are "
            "estimates. A smaller object has finer detail, which can overstate the lead over Cartesian by some dB. "
            f"{argument('max_voxels')} sets the size."
            + " A stack is left with few shots on a plane, and loses by that."
            * ("stack" in str(protocol.strategy.name))
        )
    if len(scene.coils) > 1 and not protocol.coils:
        notes.append(
            f"The protocol names no array in [coils]. All scans are received by a usual head array of {coils}, but "
            "the protocol and the spiral are designed for one."
        )
    if is_built_in(image):
        notes.append(
            f"The object is the built-in {image}, whose flat regions flatter every reconstruction with a penalty. "
            f"{argument('image')} takes your own."
        )
    else:
        notes.append(f"The object is {'the given array' if isinstance(image, np.ndarray) else Path(image).name}.")
    if len(scene.coils) > 1 and "reference-scan" not in protocol.modules:
        notes.append("The protocol has no reference scan, so the one that gives the coil maps is in no scan time.")
    if "inversion" in protocol.modules:
        notes.append("The change of contrast along an inversion train is not simulated.")
    if max(protocol.sequence.options.get("repetitions", 1), protocol.readout.frames) > 1:
        notes.append("Times are those of the whole series, and images are of its first volume alone.")
    return notes


def render(
    scans: Sequence[ComparedScan],
    conclusion: str,
    notes: Sequence[str],
    timeline: Timeline,
    scene: Scene,
    replicas: int,
) -> str:
    """Return the page. All text in it is escaped."""
    protocol, reference = timeline.protocol, abs(scene.reference)
    # Each row has one scale. That of SNR and g is set by the scan that needs the widest.
    snr, g = (max(np.nanquantile(getattr(scan, key), 0.95) for scan in scans) for key in ("snr_map", "g_map"))
    maps = {
        "Image": ([scan.image for scan in scans], "gray", float(np.quantile(reference[scene.inside], 0.999))),
        "Error": ([scan.error_map for scan in scans], "inferno", _LARGEST_ERROR),
        "SNR": ([scan.snr_map for scan in scans], "viridis", float(f"{snr:.2g}")),
        "g-factor": ([scan.g_map for scan in scans], "magma", float(f"{max(g, 1):.2g}")),
    }
    voxel_mm = 500 / protocol.geometry.kmax
    planes = {"x and y": (0, 1)} | ({"y and z": (1, 2)} if reference.ndim == 3 else {})
    pictures = [
        {
            "title": title,
            "top": f"{top:.2g}" if top < 10 else f"{top:.0f}",
            "scale": _url(np.linspace(0, 1, 64)[:, None], colours),
            "planes": [
                {
                    "name": name,
                    "aspect": f"{np.divide(*(voxel_mm * reference.shape)[list(axes)]):.4f}",
                    "urls": [_url(_middle(values, axes) / top, colours) for values in each],
                }
                for name, axes in planes.items()
            ],
        }
        for title, (each, colours, top) in maps.items()
    ]
    return template(Path(__file__).with_suffix(".html")).render(
        name=timeline.sequence.title, protocol=protocol, scans=scans, rows=shown_rows(scans), conclusion=conclusion,
        notes=notes, pictures=pictures, conditions=scene.conditions, coils=counted(len(scene.coils), "coil"),
        tr_ms=timeline.setup.milliseconds(timeline.tr_steps), replicas=replicas, finer=FINER, points=POINTS,
        point_height=POINT_HEIGHT, window=sides([WINDOW[reference.ndim]] * reference.ndim), sides=sides,
        plain_snr=reference[scene.inside].mean() / scene.noise, axis="xyz"[int(np.argmax(reference.shape))],
        noise_argument=argument("noise", of="Conditions"),
    )  # fmt: skip


def _middle(values: FloatArray, axes: tuple[int, int]) -> FloatArray:
    return values[tuple(slice(None) if axis in axes else n // 2 for axis, n in enumerate(values.shape))]


def _url(plane: FloatArray, colours: str) -> str:
    """Return values from 0 to 1 as a picture with a pixel for each, its first axis across and its second up."""
    from matplotlib import colormaps
    from PIL import Image

    pixels = colormaps[colours].with_extremes(bad="k")(plane.T[::-1], bytes=True)[..., :3]
    return data_url(Image.fromarray(pixels))
