"""The figures by which a scan is described."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

from sparkling_core import InputError, Registry, Trajectory, Verdict
from sparkling_sequences import Adc, plan_sequence
from sparkling_sequences.timeline.scan import Scan
from sparkling_sequences.writing.parts import split_scan


@dataclass(frozen=True)
class Summary:
    """A scan in a few figures. Without a sequence it has no times."""

    shots: int
    #: Cartesian lines over shots.
    acceleration: float
    #: Voxels over ADC samples.
    undersampling: float
    adc_samples: int
    te_ms: tuple[float, ...] = ()
    tr_ms: float | None = None
    #: Of all sequence files, with their dummy scans.
    scan_time_s: float | None = None
    #: Whether the times were measured on the files, and not merely planned.
    read_back: bool = False
    #: Whether the scan also waits for triggers.
    trigger_waits: bool = False
    #: A note on each module that has one, by its name.
    modules: Mapping[str, str] = field(default_factory=dict, compare=False)
    #: Of a series: its images, the time from one to the next, and the sets of `shots` that they take in turn.
    repetitions: int = 1
    repetition_s: float | None = None
    frames: int = 1
    #: What the design chose for itself, in words, by heading.
    chosen: Mapping[str, str] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, trajectory: Trajectory, registry: Registry | None = None) -> Self:
        """Plan a trajectory's sequence, and describe that. Its rows say that the times are a plan."""
        scan = Scan(trajectory, timeline := plan_sequence(trajectory, registry))
        milliseconds = timeline.setup.milliseconds
        return replace(
            cls.of_checked(trajectory, Verdict(())),
            te_ms=tuple(map(milliseconds, timeline.te_steps)),
            tr_ms=milliseconds(timeline.tr_steps),
            scan_time_s=milliseconds(sum(map(scan.steps, split_scan(scan)))) / 1e3,
            modules=timeline.notes,
            repetitions=timeline.repetitions,
            repetition_s=milliseconds(timeline.repetition_steps) / 1e3 if timeline.repetitions > 1 else None,
        )

    @classmethod
    def of_checked(cls, trajectory: Trajectory, verdict: Verdict) -> Self:
        """Describe a trajectory, with the times of its sequence if `verdict` is from reading that back."""
        protocol = trajectory.protocol
        matrix, shots = protocol.geometry.matrix, protocol.readout.shots
        samples = max(math.floor(protocol.readout.duration_ms * 1e3 / protocol.readout.dwell_us + 1e-6), 1)
        with suppress(InputError):  # A format without a sequence may take what no ADC can.
            samples = Adc.of(protocol).samples
        known = ("te_ms", "tr_ms", "scan_time_s", "trigger_waits", "modules", "repetitions", "repetition_s")
        measured = {name: verdict.measured[name] for name in known if name in verdict.measured}
        acceleration, undersampling = math.prod(matrix[1:]) / shots, math.prod(matrix) / (shots * samples)
        measured |= {"frames": protocol.readout.frames, "chosen": _chosen(trajectory)}
        return cls(shots, acceleration, undersampling, samples, read_back="tr_ms" in measured, **measured)

    def rows(self) -> dict[str, str]:
        """Return the figures in words, by heading."""
        rows = {
            "Shots": f"{self.shots} × {self.adc_samples} samples"
            + f", in each of {self.frames} frames" * (self.frames > 1),
            "Acceleration": f"AF {self.acceleration:.1f}, R {self.undersampling:.2f}",
            **self.chosen,
        }
        if self.tr_ms is None or self.scan_time_s is None:
            return rows
        minutes, seconds = divmod(round(self.scan_time_s), 60)
        time = f"{minutes} min {seconds} s" if minutes else f"{self.scan_time_s:.1f} s"
        remark = (", plus the waits for triggers" * self.trigger_waits) if self.read_back else ", as planned"
        rows["TE / TR"] = f"{', '.join(f'{te:g}' for te in self.te_ms)} / {self.tr_ms:g} ms{remark}"
        rows["Scan time"] = time + remark
        if self.repetition_s is not None:
            rows["Time per volume"] = f"{self.repetition_s:.6g} s, {self.repetitions} times"
        return rows | {name.capitalize().replace("-", " "): note for name, note in self.modules.items()}


def _chosen(trajectory: Trajectory) -> dict[str, str]:
    rows = {}
    for heading, table in (("Density", "density"), ("Start", "initializer")):
        own = {key: value for key, value in trajectory.choices.items() if key.startswith(f"{table}.")}
        if words := ", ".join(f"{key.partition('.')[2]} {value:g}" for key, value in own.items()):
            rows[heading] = f"{getattr(trajectory.protocol, table).name}, with {words}"
    if kept := int(trajectory.choices.get("kept_starts", 0)):
        rows["Descent"] = "left no fewer gaps, so the start is kept" + f" ({kept} times)" * (kept > 1)
    return rows
