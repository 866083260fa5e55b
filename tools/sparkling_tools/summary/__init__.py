"""The figures by which a scan is described."""

import math
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

from sparkling_core import InputError, Protocol, Registry, Trajectory, Verdict
from sparkling_core._support.display import digits, html_table
from sparkling_core.designing.limits import reach_shares
from sparkling_core.registry import installed
from sparkling_sequences import Adc, SequenceType, Timeline, plan_sequence
from sparkling_sequences.export.parts import split_scan
from sparkling_sequences.export.scan import Scan
from sparkling_tools.summary.binding import LimitUse, in_words, limit_uses
from sparkling_tools.summary.choices import choice_rows
from sparkling_tools.text import duration, module_name, sides

#: The width of a summary as text.
COLUMNS = 80


@dataclass(frozen=True, repr=False)
class Summary:
    """A scan in a few figures, as the terminal and the report give them. Without a sequence it has no times.

    `Summary.of` and `Summary.of_checked` make one. It prints as a table, in a notebook too.
    """

    #: The shots of one image.
    shots: int
    #: AF: the lines of a full Cartesian scan over the shots. The scan is that many times shorter, at the same TR.
    acceleration: float
    #: R: the encoded voxels over the ADC samples of all shots. It is not the R of parallel imaging.
    undersampling: float
    #: In one shot.
    adc_samples: int
    #: From the excitation's centre to each echo.
    te_ms: tuple[float, ...] = ()
    #: Between two excitations of the same slice.
    tr_ms: float | None = None
    #: Of all sequence files, with their dummy scans.
    scan_time_s: float | None = None
    #: Whether the times were measured on the files, and not merely planned.
    read_back: bool = False
    #: Whether the scan also waits for triggers.
    trigger_waits: bool = False
    #: A note on each module that has one, by its name.
    modules: Mapping[str, str] = field(default_factory=dict, compare=False)
    #: The images of a series.
    repetitions: int = 1
    #: From one image of a series to the next.
    repetition_s: float | None = None
    #: The sets of `shots` that the images of a series take in turn.
    frames: int = 1
    #: What the design chose for itself, in words, by heading.
    chosen: Mapping[str, str] = field(default_factory=dict, compare=False)
    #: Along x, y and, for a volume, z; without slab oversampling.
    fov_mm: tuple[float, ...] = ()
    #: Along the same axes.
    matrix: tuple[int, ...] = ()
    #: Along x, y and z. In 2D the last is the slice's thickness.
    voxel_mm: tuple[float, ...] = ()
    #: 1 for a volume.
    slices: int = 1
    #: The partitions that slab oversampling adds to `matrix`.
    extra_partitions: int = 0
    #: Of the excitation.
    flip_angle_deg: float | None = None
    #: The length of a shot.
    readout_ms: float | None = None
    #: Between two ADC samples.
    dwell_us: float | None = None
    #: The readouts against each limit, the most used first. Each has a `name`, a `limit` and a `peak` in its `unit`,
    #: and the `share` of the readouts' time that is spent at 95 % of the limit or more.
    limits: tuple[LimitUse, ...] = field(default=(), compare=False)
    #: Along the axes of k: half the shortest period that the shots sample. It is the voxel if they get to kmax.
    resolution_mm: tuple[float, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, trajectory: Trajectory, registry: Registry | None = None) -> Self:
        """Plan a trajectory's sequence, and describe that. No file is written.

        Args:
            trajectory: With `k` as `(shots, steps + 1, dims)` in 1/m.
            registry: Where the sequence type and its modules are looked up. Default: the installed plugins.

        Returns:
            The summary, whose rows say that its times are a plan.

        Raises:
            InputError: If the protocol's sequence cannot be played, such as with too short a TE.
        """
        unplanned = cls.of_checked(trajectory, Verdict(()), registry)
        return replace(unplanned, **planned_times(trajectory, plan_sequence(trajectory, registry)))

    @classmethod
    def of_checked(cls, trajectory: Trajectory, verdict: Verdict, registry: Registry | None = None) -> Self:
        """Describe a trajectory, with the times that a check has measured on its files.

        Args:
            trajectory: With `k` as `(shots, steps + 1, dims)` in 1/m.
            verdict: That of a run or of an export. If it is not from reading a sequence back, there are no times.
            registry: Where the sequence type and the PNS models are looked up. Default: the installed plugins.
        """
        protocol, readout = trajectory.protocol, trajectory.protocol.readout
        matrix, shots = protocol.geometry.matrix, readout.shots
        samples = max(math.floor(readout.duration_ms * 1e3 / readout.dwell_us + 1e-6), 1)
        with suppress(InputError):  # A format without a sequence may take what no ADC can.
            samples = Adc.of(protocol).samples
        known = ("te_ms", "tr_ms", "scan_time_s", "trigger_waits", "modules", "repetitions", "repetition_s")
        measured = {name: verdict.measured[name] for name in known if name in verdict.measured}
        return cls(
            shots, math.prod(matrix[1:]) / shots, math.prod(matrix) / (shots * samples), samples,
            read_back="tr_ms" in measured, frames=readout.frames, chosen=choice_rows(trajectory, registry),
            readout_ms=readout.duration_ms, dwell_us=readout.dwell_us, limits=limit_uses(trajectory, registry),
            resolution_mm=tuple((500 / protocol.geometry.kmax / reach_shares(trajectory)).tolist()),
            **measured, **_prescribed(protocol, registry or installed()),
        )  # fmt: skip

    def rows(self) -> dict[str, str]:
        """Put the figures into words.

        Returns:
            A line of text by heading, such as "FOV" or "Acceleration". What is not known has no row.
        """
        voxel, reached = (
            " × ".join(digits(side, 2 + (side >= 1)) for side in each) for each in (self.voxel_mm, self.resolution_mm)
        )
        coarser = any(real > 1.02 * side for real, side in zip(self.resolution_mm, self.voxel_mm, strict=False))
        te_tr = time = per_volume = ""
        if self.tr_ms is not None and self.scan_time_s is not None:
            remark = (", plus the waits for triggers" * self.trigger_waits) if self.read_back else ", as planned"
            echoes = [digits(te, 5) for te in self.te_ms]
            te = ", ".join(echoes) if len(echoes) <= 4 else f"{echoes[0]} to {echoes[-1]} in {len(echoes)} echoes"
            te_tr, time = f"{te} / {digits(self.tr_ms, 5)} ms{remark}", duration(self.scan_time_s) + remark
        if self.repetition_s is not None:
            per_volume = f"{digits(self.repetition_s, 5)} s, {self.repetitions} times"
        rows = {
            "FOV": self.fov_mm and f"{sides(self.fov_mm)} mm",
            "Matrix": sides(self.matrix) + f", {self.slices} slices" * (self.slices > 1),
            "Voxel": voxel and f"{voxel} mm",
            "Resolution": coarser and f"{reached} mm, by how far the shots get towards kmax",
            "TE / TR": te_tr,
            "Flip angle": self.flip_angle_deg and f"{digits(self.flip_angle_deg)}°",
            "Scan time": time,
            "Time per volume": per_volume,
            "Oversampling": self.extra_partitions and f"{self.extra_partitions} more partitions are encoded",
            "Shots": f"{self.shots} × {self.adc_samples} samples"
            + f", in each of {self.frames} frames" * (self.frames > 1),
            "Readout": self.readout_ms and self.dwell_us and f"{self.readout_ms:g} ms, dwell {self.dwell_us:g} µs",
            "Acceleration": f"AF {self.acceleration:.1f}: {round(self.acceleration * self.shots)} Cartesian lines "
            f"over {self.shots} shots. Compare it with the R of GRAPPA or SENSE.",
            "Undersampling": f"R {self.undersampling:.2f}: voxels per ADC sample. This R is not an acceleration.",
            "Binding limit": self.limits and in_words(self.limits),
            **self.chosen,
            **{module_name(name).capitalize(): note for name, note in self.modules.items()},
        }
        return {heading: str(text) for heading, text in rows.items() if text}

    def __repr__(self) -> str:
        rows = self.rows()
        indent = max(map(len, rows)) + 2
        return "\n".join(
            textwrap.fill(text, COLUMNS, initial_indent=heading.ljust(indent), subsequent_indent=" " * indent)
            for heading, text in rows.items()
        )

    def _repr_html_(self) -> str:
        return html_table("Summary", self.rows().items())


def planned_times(trajectory: Trajectory, timeline: Timeline) -> dict[str, Any]:
    """Return the fields of a summary that a plan gives."""
    scan, milliseconds = Scan(trajectory, timeline), timeline.setup.milliseconds
    return {
        "te_ms": tuple(map(milliseconds, timeline.te_steps)),
        "tr_ms": milliseconds(timeline.tr_steps),
        "scan_time_s": milliseconds(sum(map(scan.steps, split_scan(scan)))) / 1e3,
        "modules": timeline.notes,
        "repetitions": timeline.repetitions,
        "repetition_s": milliseconds(timeline.repetition_steps) / 1e3 if timeline.repetitions > 1 else None,
    }


def _prescribed(protocol: Protocol, registry: Registry) -> dict[str, Any]:
    """Return the fields that describe the image and its excitation."""
    geometry = protocol.geometry
    fov, matrix = geometry.fov_mm, geometry.matrix
    found: dict[str, Any] = {"voxel_mm": tuple(side / count for side, count in zip(fov, matrix, strict=True))}
    if shown := geometry.shown_partitions:
        found["extra_partitions"], fov, matrix = matrix[2] - shown, (*fov[:2], geometry.slab_mm), (*matrix[:2], shown)
    with suppress(InputError):  # A trajectory opens without the plugin of its sequence.
        sequence = protocol.plugin(SequenceType, registry)
        slices = sequence.excited(protocol)
        voxel = (*found["voxel_mm"], 1e3 * slices.thickness_m)[:3]
        found |= {"voxel_mm": voxel, "slices": len(slices), "flip_angle_deg": sequence.flip_angle_deg}
    return found | {"fov_mm": fov, "matrix": matrix}
