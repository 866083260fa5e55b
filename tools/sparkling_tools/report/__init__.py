"""The report: one page that works offline, on one design or on several side by side."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sparkling_core import InputError, Registry, SparklingWarning, Trajectory, Verdict
from sparkling_core.errors import blaming
from sparkling_core.staging import write_text
from sparkling_sequences import Timeline, check_readouts, existing_parts, plan_sequence
from sparkling_sequences.timeline.scan import Scan
from sparkling_tools.catalogue.toml_text import toml_value
from sparkling_tools.files.outputs import require_writable
from sparkling_tools.files.run_folder import MRD, SEQUENCE, TRAJECTORY
from sparkling_tools.report.advice import advice
from sparkling_tools.report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_DESIGNS = 6
#: The figures in the page's order, and in the order of drawing: the point spread function needs the most memory.
FIGURES = (
    "Trajectory", "Density", "Gradient and slew", "Spectrum", "Nerve stimulation", "Timing", "Point spread function",
    "Convergence",
)  # fmt: skip
HEAVIEST_FIRST = sorted(FIGURES, key=lambda title: title != "Point spread function")
#: A plot's data `url`, or the `excuse` for having none.
Drawn = dict[str, str]


@dataclass(frozen=True)
class Subject:
    """A design to report on."""

    title: str
    trajectory: Trajectory
    verdict: Verdict
    #: That of the files which the verdict is on. None if it is on the readouts alone.
    timeline: Timeline | None = None
    #: Where those files lie.
    folder: Path | None = None

    @property
    def exported(self) -> bool:
        return self.timeline is not None

    @classmethod
    def load(cls, path: str | Path, registry: Registry) -> Self:
        """Read a trajectory, or a run's folder. A folder's files are checked again as they are now."""
        path = Path(path)
        trajectory = Trajectory.load(path / TRAJECTORY if path.is_dir() else path)
        if not (path.is_dir() and (sequences := existing_parts(path / SEQUENCE)) and (path / MRD).exists()):
            return cls(str(path), trajectory, check_readouts(trajectory, registry=registry))
        from sparkling_sequences.checks.read_back import read_back
        from sparkling_sequences.writing.trajectory_file import as_exported

        with blaming(path / MRD):
            trajectory = as_exported(trajectory, path / MRD)
        scan = Scan(trajectory, plan_sequence(trajectory, registry))
        return cls(str(path), trajectory, read_back(scan, sequences, path / MRD, registry), scan.timeline, path)


def report(
    designs: Sequence[str | Path],
    output: str | Path,
    *,
    force: bool = False,
    registry: Registry | None = None,
    rehearse: bool = False,
) -> list[Verdict]:
    """Write a page on runs' folders or trajectory files, and return the verdict on each.

    With `rehearse`, it shows each run's simulated image of a head with fat, an uneven field and imperfect gradients.
    """
    if not 1 <= len(designs) <= MAX_DESIGNS:
        raise InputError(f"a report takes from 1 to {MAX_DESIGNS} designs, not {len(designs)}.")
    require_writable([Path(output)], designs, force=force)
    registry = registry or Registry()
    subjects = [Subject.load(design, registry) for design in designs]
    write_text(Path(output), render(subjects, registry, rehearse=rehearse), force=force)
    return [subject.verdict for subject in subjects]


def render(
    subjects: Sequence[Subject],
    registry: Registry | None = None,
    *,
    rehearse: bool = False,
    begun: Mapping[str, Callable[[], Drawn]] | None = None,
) -> str:
    """Return the page. All text in it is escaped. `begun` has a single subject's figures, if they are under way."""
    import jinja2

    registry = registry or Registry()
    if begun is None:
        drawers = [_drawers(s.trajectory, cache(partial(_timeline, s, registry)), registry) for s in subjects]
        drawn = {title: [_drawn(each[title]) for each in drawers] for title in HEAVIEST_FIRST}
    else:
        drawn = {title: [result()] for title, result in begun.items()}
    rehearsals = {"Rehearsal": [_drawn(partial(_rehearsal, s, registry)) for s in subjects]} if rehearse else {}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    return environment.get_template("page.html").render(
        subjects=subjects,
        advice=[advice(subject.trajectory.protocol) for subject in subjects],
        summary=_side_by_side([Summary.of_checked(s.trajectory, s.verdict).rows() for s in subjects]),
        sections=rehearsals | {title: drawn[title] for title in FIGURES},
        settings=_settings(subjects),
    )


def figure_of(scan: Scan, registry: Registry, title: str) -> Drawn:
    """Draw one of `FIGURES`."""
    return _drawn(_drawers(scan.trajectory, lambda: scan.timeline, registry)[title])


def _drawers(
    trajectory: Trajectory, timeline: Callable[[], Timeline], registry: Registry
) -> "dict[str, Callable[[], Figure]]":
    from sparkling_tools import plots

    first = trajectory.frame(0)  # An image is made of one.
    return {
        "Trajectory": lambda: plots.plot_trajectory(first),
        "Density": lambda: plots.plot_density(first, registry=registry),
        "Gradient and slew": lambda: plots.plot_limits(trajectory, timeline()),
        "Spectrum": lambda: plots.plot_spectrum(trajectory, timeline()),
        "Nerve stimulation": lambda: plots.plot_pns(trajectory, timeline(), registry=registry),
        "Timing": lambda: plots.plot_timing(trajectory, timeline()),
        "Point spread function": lambda: plots.plot_psf(first),
        "Convergence": lambda: plots.plot_convergence(trajectory),
    }


def _rehearsal(subject: Subject, registry: Registry) -> "Figure":
    from sparkling_tools.report.rehearsal import plot_rehearsal

    try:
        if subject.folder is None:
            raise InputError("a rehearsal plays the sequence, so it needs the folder of a run.")
        return plot_rehearsal(subject.folder, subject.trajectory.protocol, registry)
    except InputError as error:
        warnings.warn(f"The rehearsal is left out: {error}", SparklingWarning, stacklevel=2)
        raise


def _timeline(subject: Subject, registry: Registry) -> Timeline:
    """Return the timeline to draw, unless the files play another."""
    if (timeline := subject.timeline) is None:
        return plan_sequence(subject.trajectory, registry)
    planned = [timeline.setup.milliseconds(steps) for steps in (timeline.tr_steps, *timeline.te_steps)]
    found = [subject.verdict.measured["tr_ms"], *subject.verdict.measured["te_ms"]]
    if len(found) != len(planned) or not all(map(math.isclose, found, planned)):
        raise InputError("the sequence files have another TE or TR than this trajectory's protocol gives.")
    return timeline


def _drawn(draw: "Callable[[], Figure]") -> Drawn:
    """Return a plot as a data URL, or why there is none: no plot may cost the verdict."""
    from PIL import Image, WebPImagePlugin  # noqa: F401 - Or PIL imports all its formats to find this one.

    try:
        canvas: Any = draw().canvas
        canvas.draw()
    except InputError as error:
        return {"excuse": str(error)}
    except Exception as error:
        warnings.warn(f"A plot is left out of the report: {error!r}", SparklingWarning, stacklevel=2)
        return {"excuse": f"it could not be drawn: {error!r}"}
    picture = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    picture.save(buffer := io.BytesIO(), "WEBP", quality=88, method=0)
    return {"url": f"data:image/webp;base64,{base64.b64encode(buffer.getvalue()).decode()}"}


def _settings(subjects: Sequence[Subject]) -> dict[str, list[str]]:
    """Return every key of the resolved protocols, with its value in each."""
    columns = [
        {
            f"{name}.{key}": toml_value(value)
            for name, table in subject.trajectory.protocol.model_dump(mode="json", exclude_none=True).items()
            for key, value in table.items()
        }
        | {f"{key}, as chosen": f"{value:g}" for key, value in subject.trajectory.choices.items() if "." in key}
        | {f"version of {name}": version for name, version in subject.trajectory.versions.items()}
        for subject in subjects
    ]
    return _side_by_side(columns)


def _side_by_side(columns: Sequence[dict[str, str]]) -> dict[str, list[str]]:
    keys = dict.fromkeys(key for column in columns for key in column)
    return {key: [column.get(key, "") for column in columns] for key in keys}
