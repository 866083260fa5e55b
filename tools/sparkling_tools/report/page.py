"""Filling in the report's template."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from sparkling_core import InputError, Registry, Trajectory
from sparkling_core._support.display import dotted
from sparkling_core._support.pages import template
from sparkling_sequences import Timeline
from sparkling_tools import text as wording
from sparkling_tools.check import CheckedDesign
from sparkling_tools.report.advice import advice
from sparkling_tools.report.figures import FIGURES, HEAVIEST_FIRST, Picture, draw, draw_rehearsal, timeline_of
from sparkling_tools.summary import Summary, planned_times
from sparkling_tools.summary.binding import AT_LIMIT

T = TypeVar("T")

#: The rows of a summary with which the page opens.
_FIRST = ("FOV", "Matrix", "Voxel", "TE / TR", "Flip angle", "Scan time", "Time per volume", "Inversion")
_REHEARSAL = (
    "A simulation of this sequence on a made-up head, with 4 coils. The gradient response is the profile's, or else "
    "a made-up one, and the last image assumes that it has been measured exactly."
)


def render(
    designs: Sequence[CheckedDesign],
    registry: Registry,
    *,
    rehearse: bool = False,
    begun: Mapping[str, Callable[[], Picture]] | None = None,
) -> str:
    """Return the page. All text in it is escaped. `begun` has a single design's figures, if they are under way."""
    timelines = [(design, cache(partial(timeline_of, design, registry))) for design in designs]
    # Ahead of the figures, which other processes may be drawing meanwhile.
    page, summaries = template(Path(__file__).with_suffix(".html")), [_summary(*pair, registry) for pair in timelines]
    if begun is None:
        drawn = {title: [draw(title, d.trajectory, t, registry) for d, t in timelines] for title in HEAVIEST_FIRST}
    else:
        drawn = {title: [result()] for title, result in begun.items()}
    captions = ({"Rehearsal": _REHEARSAL} if rehearse else {}) | FIGURES
    if rehearse:
        drawn["Rehearsal"] = [draw_rehearsal(design, registry) for design in designs]
    opening, drawn["Trajectory"] = _split(drawn["Trajectory"])
    shown = [title for title in captions if any(each.tiles or each.reason for each in drawn[title])]

    rows = _side_by_side([summary.rows() for summary in summaries], "")
    facts = {name: rows.pop(name) for name in _FIRST if name in rows}
    if not any(design.timeline for design in designs):
        facts = {"Time" if name == "Scan time" else name: values for name, values in facts.items()}
    tables = _side_by_side([settings(design.trajectory) for design in designs], {})
    return page.render(
        designs=designs,
        facts=facts,
        opening=opening,
        attention=[_attention(design) for design in designs],
        rows=rows,
        summaries=summaries,
        at_limit=AT_LIMIT,
        sections=[(title, captions[title], drawn[title]) for title in shown],
        settings={heading: _side_by_side(columns, "") for heading, columns in tables.items()},
        wording=wording,
    )


def _summary(design: CheckedDesign, timeline: Callable[[], Timeline], registry: Registry) -> Summary:
    """Without files the times are a plan, if there can be one."""
    summary = Summary.of_checked(design.trajectory, design.verdict, registry)
    with suppress(InputError):
        return summary if design.timeline else replace(summary, **planned_times(design.trajectory, timeline()))
    return summary


def _split(trajectories: Sequence[Picture]) -> tuple[list[Picture], list[Picture]]:
    """Return the panels that open the page, and the others. Side by side, each design opens with one."""
    count = 3 if len(trajectories) == 1 else 1
    first = [drawn._replace(tiles=drawn.tiles[:count], columns=count) for drawn in trajectories]
    return first, [Picture(drawn.tiles[count:], 3 if count == 3 else 2) for drawn in trajectories]


def _attention(design: CheckedDesign) -> list[tuple[str, str, str]]:
    """Return what a reader should see before scanning, the gravest first: each as its kind, a name and a text."""
    protocol, findings = design.trajectory.protocol, design.verdict.findings
    found: list[tuple[str, str, str]] = [
        (status, finding.name, wording.details(finding))
        for status in ("failed", "warning")
        for finding in findings
        if finding.status == status
    ]
    if protocol.limits.per_axis:
        found.append(("warning", "The limits hold per axis", "the FOV may not be rotated"))
    for module in dict.fromkeys(design.timeline.modules if design.timeline else ()):
        found += [("warning", wording.module_name(module.name), module.warning)] * bool(module.warning)
    if design.timeline:
        found += [("advice", lack, remedy) for lack, remedy in advice(protocol, design.timeline.notes).items()]
    unchecked: dict[str, list[str]] = {}
    for finding in findings:
        if finding.status == "not checked":
            unchecked.setdefault(wording.details(finding), []).append(finding.name)
    return found + [("not checked", "; ".join(names), reason) for reason, names in unchecked.items()]


def _side_by_side(columns: Sequence[Mapping[str, T]], missing: T) -> dict[str, list[T]]:
    keys = dict.fromkeys(key for column in columns for key in column)
    return {key: [column.get(key, missing) for column in columns] for key in keys}


def settings(trajectory: Trajectory) -> dict[str, dict[str, str]]:
    """Return every key with its value, by the heading of its table. The scanner's long tables come last."""
    tables = trajectory.protocol.model_dump(mode="json", exclude_none=True)
    for name, value in trajectory.choices.items():
        table, _, key = name.partition(".")
        if key:
            tables.setdefault(table, {})[f"{key} (chosen)"] = value
    tables["hardware"] = tables.pop("hardware")
    found: dict[str, dict[str, str]] = {}
    for name, value in dotted(tables):
        table, _, key = name.rpartition(".")
        found.setdefault(f"[{table}]", {})[key] = wording.toml_value(_rounded(value))
    return found | {"Versions": dict(trajectory.versions)}


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value
