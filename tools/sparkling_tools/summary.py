"""The figures by which a scan is described."""

import math
from dataclasses import dataclass
from typing import Self

from sparkling_core import Trajectory
from sparkling_sequences.gre.parts import split_scan
from sparkling_sequences.gre.scan import Scan


@dataclass(frozen=True)
class Summary:
    shots: int
    #: Cartesian lines over shots.
    acceleration: float
    #: Voxels over ADC samples.
    undersampling: float
    adc_samples: int
    te_ms: tuple[float, ...]
    tr_ms: float
    #: Of all sequence files, with their dummy scans.
    scan_time_s: float

    @classmethod
    def of(cls, trajectory: Trajectory) -> Self:
        scan, protocol = Scan.of(trajectory), trajectory.protocol
        timing, matrix, shots = scan.timing, protocol.geometry.matrix, protocol.readout.shots
        trs = len(scan.shots_by_tr) + timing.dummy_scans * len(split_scan(scan))
        return cls(
            shots=shots,
            acceleration=math.prod(matrix[1:]) / shots,
            undersampling=math.prod(matrix) / (shots * timing.adc.samples),
            adc_samples=timing.adc.samples,
            te_ms=tuple(timing.milliseconds(te) for te in timing.echo_times),
            tr_ms=timing.milliseconds(timing.tr),
            scan_time_s=timing.milliseconds(trs * timing.tr + protocol.sequence.noise_scans * timing.readout_steps)
            / 1e3,
        )

    def rows(self) -> dict[str, str]:
        """Return the figures in words, by heading."""
        minutes, seconds = divmod(round(self.scan_time_s), 60)
        return {
            "Shots": f"{self.shots} × {self.adc_samples} samples",
            "Acceleration": f"AF {self.acceleration:.1f}, R {self.undersampling:.2f}",
            "TE / TR": f"{', '.join(f'{te:g}' for te in self.te_ms)} / {self.tr_ms:g} ms",
            "Scan time": f"{minutes} min {seconds} s" if minutes else f"{self.scan_time_s:.1f} s",
        }
