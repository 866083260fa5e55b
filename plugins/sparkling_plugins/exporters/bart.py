"""The trajectory for BART."""

from pathlib import Path

import numpy as np

from sparkling_core import Exporter, Trajectory
from sparkling_plugins.formats.cfl import cfl_paths, write_cfl
from sparkling_sequences import Adc


class Bart(Exporter):
    """A .cfl and .hdr pair of 3 × ADC samples × shots, in cycles per FOV. Shots are in the design's order."""

    name = "bart"

    def write(self, trajectory: Trajectory, path: Path) -> None:
        adc, geometry = Adc.of(trajectory.protocol), trajectory.protocol.geometry
        k = np.zeros((len(trajectory.k), adc.samples, 3), np.complex64)
        for stored, shot in zip(k, trajectory.k, strict=True):
            stored[:, : geometry.dims] = adc.sample(shot) * geometry.fov_m
        write_cfl(path, k.T)

    def outputs(self, path: Path) -> list[Path]:
        return list(cfl_paths(path))
