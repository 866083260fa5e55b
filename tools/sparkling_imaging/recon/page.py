"""A reconstruction's page. It names neither the patient nor the files that it is made from."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path

from sparkling_core._support.pages import data_url, template
from sparkling_imaging.files.nifti import preview
from sparkling_imaging.files.outputs import ScanImage
from sparkling_imaging.navigation.navigator import Navigation


def render(
    image: ScanImage,
    further: Mapping[str, ScanImage],
    navigations: Mapping[int, Navigation],
    doubts: Sequence[str],
    sources: Iterable[object],
    motion_plot: Path,
) -> str:
    """Return the page. The `doubts` lose the names of those `sources` that are paths. The plot may not exist."""
    from PIL import Image

    pictures = {"Field map": _picture(further["fieldmap"], signed=True)} if "fieldmap" in further else {}
    pictures |= {name: _picture(each) for name, each in further.items() if name not in ("fieldmap", "sensitivities")}
    motion = None
    if motion_plot.exists():
        with Image.open(motion_plot) as plot:
            motion = data_url(plot)
    return template(Path(__file__).with_suffix(".html")).render(
        image=image, facts=_facts(image), picture=_picture(image)[0], further=pictures, motion=motion,
        reasons=Counter(each.reason for each in navigations.values() if each.reason), slices=len(navigations),
        doubts=without_paths(doubts, sources), version=metadata.version("sparkling-mri"),
    )  # fmt: skip


def _facts(image: ScanImage) -> dict[str, str]:
    def listed(values: Iterable[float], unit: str = "", between: str = ", ") -> str:
        text = between.join(f"{value:.4g}" for value in values)
        return text and text + unit

    header, (*matrix, volumes, _) = image.header, image.values.shape
    facts = {
        "Matrix": listed(matrix, between=" × "),
        "Voxel": listed(image.voxel_mm, " mm", " × "),
        "Volumes": str(volumes) * (volumes > 1),
        "TE": listed([] if image.echo_times_s is None else 1e3 * image.echo_times_s, " ms"),
        "TR": listed(header.tr_ms[:1], " ms"),
        "Method": image.method["method"],
        "Coil maps": image.method["coil_maps"],
    }
    return {name: text for name, text in facts.items() if text}


def _picture(image: ScanImage, *, signed: bool = False) -> tuple[str, str]:
    """Return its URL, and its scale if it has a unit."""
    picture, white = preview(image, signed=signed)
    black = f"−{white:.3g}" if signed else "0"
    return data_url(picture), image.unit and f"From {black} (black) to {white:.3g} {image.unit} (white)."


def _paths(sources: Iterable[object]) -> Iterator[Path]:
    for source in sources:
        if isinstance(source, Mapping | list | tuple):
            yield from _paths(source.values() if isinstance(source, Mapping) else source)
        elif isinstance(source, str | Path) and Path(source).exists():
            yield Path(source)


def without_paths(doubts: Sequence[str], sources: Iterable[object]) -> list[str]:
    """Return them without the names of those `sources` that are paths, which are often the patient's."""
    paths = list(_paths(sources))
    files = [path for path in paths if path.is_file()]
    runs = [file for path in paths if doubts for suffix in ("mrd", "seq") for file in path.rglob(f"*.{suffix}")]
    names = {f"{file.parent}{os.sep}": "" for file in (*files, *runs)} | {file.name: "[file]" for file in files}
    names |= {str(file.parent): "[folder]" for file in runs if file.parent not in paths}
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return [re.sub(rf"(?<!\w)(?:{pattern})", lambda found: names.get(found[0], ""), doubt) for doubt in doubts]
