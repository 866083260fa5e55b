"""A sweep's results: its points, as a ranked table and as a heat map."""

import csv
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from sparkling_core._support.model import Model

#: A heat map with more cells than this has no room for their figures.
_LABELLED_CELLS = 400


class Point(Model):
    """The values of the varied keys, and either the scores or why there are none."""

    values: dict[str, Any] = Field(description="By their dotted keys.")
    ssim: float | None = Field(default=None, description="The structural similarity, up to 1.")
    psnr_db: float | None = Field(default=None, description="The peak signal-to-noise ratio.")
    error: str | None = Field(default=None, description="Why it failed, if it did.")
    scan_time_s: float | None = Field(default=None, description="Of the whole sequence, as planned.")


def describe(point: Point) -> str:
    """Return a point and its outcome in one line."""
    values = ", ".join(f"{key} = {value}" for key, value in point.values.items())
    return f"{values}: {point.error or f'SSIM {point.ssim:.4f}, PSNR {point.psnr_db:.2f} dB'}"


def idle_keys(points: Sequence[Point]) -> list[str]:
    """Return the keys whose values, all else being equal, give the same scores."""
    scored, idle = [point for point in points if point.error is None], []
    for key in scored[0].values:
        groups = defaultdict[str, list[Any]](list)
        for point in scored:
            groups[str(point.values | {key: None})].append(point.psnr_db)
        if len(groups) < len(scored) and all(np.ptp(group) < 1e-4 for group in groups.values()):
            idle.append(key)
    return idle


def table_rows(ranked: Sequence[Point]) -> list[list[str]]:
    """Return the header, and a row for each point."""
    rows = [["rank", *ranked[0].values, "ssim", "psnr_db", "error", "scan_time_s"]]
    for rank, point in enumerate(ranked, 1):
        values = map(str, point.values.values())
        if point.error is None:
            seconds = "" if point.scan_time_s is None else f"{point.scan_time_s:.3f}"
            rows.append([str(rank), *values, f"{point.ssim:.4f}", f"{point.psnr_db:.2f}", "", seconds])
        else:
            rows.append(["", *values, "", "", point.error, ""])
    return rows


def write_rows(path: Path, rows: Sequence[Sequence[str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(_as_text, row) for row in rows)


def _as_text(cell: str) -> str:
    """A spreadsheet would run what starts like a formula, and is no number."""
    return f"'{cell}" if re.match(r"\s*[=@]|[\t\r]|\s*[+-](?![\d.]+(e[+-]?\d+)?$)", cell) else cell


def write_heat_map(path: Path, points: Sequence[Point], grid: Mapping[str, Sequence[Any]]) -> None:
    """Show SSIM over the first two keys. With more keys, each cell has the best over the others."""
    from matplotlib.figure import Figure

    keys = list(grid)[:2]
    columns, rows = [*([str(value) for value in grid[key]] for key in keys), [""]][:2]
    best = np.full((len(rows), len(columns)), np.nan)
    for point in points:
        across, up = [*(str(point.values[key]) for key in keys), ""][:2]
        cell = rows.index(up), columns.index(across)
        best[cell] = np.fmax(best[cell], np.nan if point.ssim is None else point.ssim)

    figure = Figure((min(3 + 0.8 * len(columns), 20), min(1.8 + 0.5 * len(rows), 14)), layout="constrained")
    axes = figure.subplots()
    shown = axes.imshow(best, origin="lower", aspect="auto")
    figure.colorbar(shown, label="SSIM" if len(grid) <= 2 else "best SSIM over the other keys")
    for axis, labels, key in zip((axes.xaxis, axes.yaxis), (columns, rows), [*keys, ""], strict=False):
        step = len(labels) // 25 + 1
        axis.set_ticks(range(0, len(labels), step), [label[-24:] for label in labels[::step]], parse_math=False)
        axis.set_label_text(key, parse_math=False)
    if max(map(len, columns)) > 8:
        axes.tick_params("x", labelrotation=30)
    if best.size <= _LABELLED_CELLS:
        dark = np.nanmin(best) + 0.6 * (np.nanmax(best) - np.nanmin(best))
        for (row, column), value in np.ndenumerate(best):
            axes.text(
                column, row, "failed" if np.isnan(value) else f"{value:.3f}", ha="center", va="center",
                color="white" if value <= dark else "black",
                weight="bold" if value == np.nanmax(best) else "normal",
            )  # fmt: skip
    figure.savefig(path, dpi=120)
