"""Searching a grid of protocols for the one that images best."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import InputError, Protocol, Registry, design
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.model import Model
from sparkling_core._support.staging import require_writable, staged, write_text
from sparkling_core.errors import log, warn
from sparkling_core.toolkit import argument
from sparkling_core.trajectory import package_versions
from sparkling_imaging.files.images import ImageSource, is_built_in
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS
from sparkling_imaging.simulate.conditions import DEFAULT_CONDITIONS
from sparkling_imaging.simulate.phantom import load_object
from sparkling_imaging.workers import workers
from sparkling_plugins.formats.arrays import read_array
from sparkling_sequences import plan_sequence
from sparkling_tools.recon import ReconSettings
from sparkling_tools.search.ranking import Point, describe, idle_keys, table_rows, write_heat_map, write_rows
from sparkling_tools.simulate import Conditions, score
from sparkling_tools.summary import planned_times
from sparkling_tools.text import cause

TABLE, HEAT_MAP, POINTS = "ranking.csv", "heatmap.png", "points"
MAX_POINTS = 10_000


@dataclass(frozen=True)
class Sweep:
    """What `sweep` found."""

    #: By SSIM, best first. Those that failed come last.
    points: tuple[Point, ...]
    #: The ranking, and the heat map.
    paths: tuple[Path, ...]

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.points)} points. The best is {describe(self.points[0])}>"


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A design to be made and scored."""

    values: dict[str, Any]
    protocol: Protocol
    #: Of the file in which its point is saved.
    name: str

    def failed(self, error: BaseException) -> Point:
        return Point(values=self.values, error=cause(error))


@naming_wrong_types
def sweep(
    protocol: Protocol,
    grid: Mapping[str, Sequence[Any]],
    folder: str | Path,
    *,
    image: ImageSource | None = None,
    conditions: Conditions = DEFAULT_CONDITIONS,
    settings: ReconSettings = DEFAULT_SETTINGS,
    scheduler: str | None = None,
    resume: bool = False,
    force: bool = False,
    registry: Registry | None = None,
) -> Sweep:
    """Design every combination of some keys' values, and rank the designs by their `score`.

    Each point is saved as it ends. One that fails is listed with its error.

    Args:
        protocol: What all designs share.
        grid: The values of each key, as in `{"density.cutoff": [0.1, 0.2]}`. At most 10,000 combinations.
        folder: Gets `ranking.csv`, `heatmap.png` and the saved points.
        image: The object at TE: an array or a file with the axes x, y, z, which is stretched over the FOV; or "head".
            Default: the phantom.
        conditions: The coils, noise, T2* and off-resonance.
        settings: The reconstruction.
        scheduler: A Dask scheduler's address. Default: this machine's cores.
        resume: Keep the saved points that succeeded with the same inputs.
        force: Replace the files, and score every point again unless `resume` is set.
        registry: The plugins on this machine. Default: the installed ones.

    Returns:
        The `points` by SSIM, best first, and the `paths`. Each point has `values`, `ssim`, `psnr_db`,
        `scan_time_s` and `error`.

    Raises:
        InputError: The grid or the image cannot be used, or every point fails.
    """
    folder, registry = Path(folder), registry or Registry()
    outputs = (folder / TABLE, folder / HEAT_MAP)
    require_writable(outputs, [image], force=force or resume)
    if any((folder / POINTS).glob("*.json")) and not (force or resume):
        raise InputError(
            f"{folder} holds an unfinished sweep.",
            remedy=f"Pass {argument('resume', True)} to go on, or {argument('force', True)} to start again.",
        )
    settings.plugin(registry)
    grid = _checked(grid)
    combinations = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    # A file is read here, as a cluster's workers may not see it.
    shared = read_array(Path(image)) if isinstance(image, str | Path) and not is_built_in(image) else image
    digest = shared if isinstance(shared, str) and shared != "phantom" else ""
    if isinstance(shared, np.ndarray):
        load_object(shared, protocol.geometry.matrix)  # A wrong image is refused before any design.
        digest = f"{shared.shape}{hashlib.sha256(shared.tobytes()).hexdigest()}"
    points, candidates = list[Point](), list[_Candidate]()
    for values in combinations:
        try:
            varied = protocol.replace(values).resolved(registry)
            digests = digest + "".join(varied.input_digests(registry).values())
            digests += "other coils" * (bool(varied.coils) and "coils" in conditions.model_fields_set)
        except (InputError, OSError) as error:
            points.append(Point(values=values, error=cause(error)))
            continue
        name = _name(values, [varied, conditions, settings], digests) + ".json"
        if resume and (saved := _saved(folder / POINTS / name)):
            points.append(saved.model_copy(update={"values": values}))
        else:
            candidates.append(_Candidate(values, varied, name))

    def done(candidate: _Candidate, point: Point) -> None:
        points.append(point)
        if point.error is None:
            write_text(folder / POINTS / candidate.name, point.model_dump_json(), force=True)
        log.info("%d of %d: %s", len(points), len(combinations), describe(point))

    if candidates:
        with workers(partial(_evaluate, conditions, settings), _Candidate.failed, shared, registry, scheduler) as run:
            run(candidates, done)
    points.sort(key=lambda point: (math.inf if point.ssim is None else -point.ssim, str(point.values)))
    if points[0].error:
        raise InputError(f"every point of the sweep failed. The first is {describe(points[0])}")
    if idle := idle_keys(points):
        warn(
            f"The score does not change with {' or '.join(idle)}. It sees only the shots and the dwell time, and "
            "nothing of the sequence, such as TE, TR or the flip angle."
        )
    with staged(folder, force=force or resume, replaces=outputs) as scratch:
        write_rows(scratch / TABLE, table_rows(points))
        write_heat_map(scratch / HEAT_MAP, points, grid)
    return Sweep(tuple(points), outputs)


def _evaluate(
    conditions: Conditions, settings: ReconSettings, candidate: _Candidate, image: Any, registry: Registry | None
) -> Point:
    """Design and score. Whatever goes wrong, a plugin's bug too, becomes this point's result."""
    try:
        trajectory = design(candidate.protocol, registry=registry)
        quality = score(trajectory, image, conditions, settings, registry=registry)
        seconds = None
        with suppress(InputError):  # A score needs no sequence.
            seconds = planned_times(trajectory, plan_sequence(trajectory, registry))["scan_time_s"]
        return Point(values=candidate.values, ssim=quality.ssim, psnr_db=quality.psnr_db, scan_time_s=seconds)
    except Exception as error:
        return candidate.failed(error)


def _name(values: dict[str, Any], models: Sequence[Model], digests: str) -> str:
    """Return a hash of all that the scores depend on, so that stale ones are never resumed from."""
    inputs = [values, *(model.model_dump(mode="json") for model in models), digests, package_versions()]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True, default=str).encode()).hexdigest()[:20]


def _checked(grid: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    if not grid:
        raise InputError(f"a sweep needs a key to vary, as in {argument('grid', {'density.cutoff': [0.1, 0.2, 0.3]})}.")
    if (count := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise InputError(f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}.", remedy="Make it coarser.")
    for key, values in grid.items():
        if isinstance(values, str) or not len(values) or len(set(map(str, values))) < len(values):
            raise InputError(f"{key} needs a list of one value or more, each only once.")
    # NumPy's numbers become Python's, which JSON can hold.
    return {key: [v.tolist() if hasattr(v, "tolist") else v for v in values] for key, values in grid.items()}


def _saved(path: Path) -> Point | None:
    with suppress(OSError, ValueError):
        point = Point.model_validate_json(path.read_bytes())
        return None if None in (point.ssim, point.psnr_db, point.scan_time_s) else point
    return None
