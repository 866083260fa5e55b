"""The report: one page that works offline, on one design or on several side by side."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sparkling_core import InputError, Registry, Trajectory, Verdict
from sparkling_core.staging import write_text
from sparkling_sequences import check_readouts
from sparkling_sequences.gre.parts import existing_parts
from sparkling_sequences.gre.scan import Scan
from sparkling_tools.outputs import require_writable
from sparkling_tools.run_folder import MRD, SEQUENCE, TRAJECTORY
from sparkling_tools.summary import Summary
from sparkling_tools.template import toml_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_DESIGNS = 6


@dataclass(frozen=True)
class Subject:
    """A design to report on."""

    title: str
    trajectory: Trajectory
    verdict: Verdict
    #: Whether the verdict is on the sequence files, and not on the readouts alone.
    exported: bool

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a trajectory, or a run's folder. A folder's files are checked again as they are now."""
        path = Path(path)
        trajectory = Trajectory.load(path / TRAJECTORY if path.is_dir() else path)
        if path.is_dir() and (sequences := existing_parts(path / SEQUENCE)) and (path / MRD).exists():
            from sparkling_sequences.checks.read_back import read_back

            return cls(str(path), trajectory, read_back(Scan.of(trajectory), sequences, path / MRD), True)
        return cls(str(path), trajectory, check_readouts(trajectory), False)


def report(
    designs: Sequence[str | Path],
    output: str | Path,
    *,
    force: bool = False,
    registry: Registry | None = None,
) -> list[Verdict]:
    """Write a page on runs' folders or trajectory files, and return the verdict on each."""
    if not 1 <= len(designs) <= MAX_DESIGNS:
        raise InputError(f"a report takes from 1 to {MAX_DESIGNS} designs, not {len(designs)}.")
    require_writable([Path(output)], designs, force=force)
    subjects = [Subject.load(design) for design in designs]
    write_text(Path(output), render(subjects, registry), force=force)
    return [subject.verdict for subject in subjects]


def render(subjects: Sequence[Subject], registry: Registry | None = None) -> str:
    """Return the page. All text in it is escaped."""
    import jinja2

    from sparkling_tools import plots

    drawers: dict[str, Callable[[Trajectory], Figure]] = {
        "Trajectory": plots.plot_trajectory,
        "Density": partial(plots.plot_density, registry=registry),
        "Gradient and slew": plots.plot_limits,
        "Spectrum": plots.plot_spectrum,
        "Nerve stimulation": plots.plot_pns,
        "Timing": plots.plot_timing,
        "Point spread function": plots.plot_psf,
        "Convergence": plots.plot_convergence,
    }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    return environment.get_template("page.html").render(
        subjects=subjects,
        summaries=[Summary.of(subject.trajectory).rows() for subject in subjects],
        sections={title: [_drawn(draw, s.trajectory) for s in subjects] for title, draw in drawers.items()},
        settings=_settings(subjects),
    )


def _drawn(draw: "Callable[[Trajectory], Figure]", trajectory: Trajectory) -> dict[str, str]:
    """Return a plot as a data URL, or why there is none: a missing plugin must not cost the verdict."""
    from PIL import Image

    try:
        canvas: Any = draw(trajectory).canvas
    except InputError as error:
        return {"excuse": str(error)}
    canvas.draw()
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
        | {f"version of {name}": version for name, version in subject.trajectory.versions.items()}
        for subject in subjects
    ]
    keys = dict.fromkeys(key for column in columns for key in column)
    return {key: [column.get(key, "") for column in columns] for key in keys}
