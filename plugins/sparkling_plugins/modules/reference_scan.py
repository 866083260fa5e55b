"""A small multi-echo Cartesian scan, from which `recon` takes the field map and the coil sensitivities."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import IntArray
from sparkling_plugins.modules.echo_train import period_steps, swings
from sparkling_sequences import (
    Adc,
    AdcWindow,
    AnyDirection,
    Block,
    Lobe,
    LoopCounters,
    Module,
    ModulePlugin,
    Setup,
    Trapezoid,
    Waveform,
    fat_offset_hz,
    spoiling_phase_rad,
)

#: The default voxel, for slices and for a volume, and the fewest along an axis.
VOXEL_MM, LEAST_MATRIX = {2: 3.75, 3: 6.0}, 16
#: The echo spacing for a nucleus that has no fat.
PLAIN_SPACING_S = 2e-3
#: The default flip angle is Ernst's for this T1, up to the largest.
T1_S, LARGEST_FLIP_DEG = 1.2, 30.0
SHORTEST_DWELL_US, DUMMY_LINES, RF_SPOILING_DEG = 1.0, 4, 117
Z = np.array([0.0, 0.0, 1.0])


class ReferenceScan(ModulePlugin):
    """A low-resolution multi-echo scan, for the field map and the coil sensitivities."""

    name = "reference-scan"
    voxel_mm: float | None = Field(None, ge=1, le=50, description="Default: 3.75 for slices, 6 for a volume.")
    echoes: int = Field(3, ge=2, le=8, description="Of one polarity, with fat and water in phase. Others lie between.")
    flip_angle_deg: float | None = Field(None, gt=0, le=90, description="Default: Ernst's for brain, up to 30.")
    plays: Literal["last", "first"] = Field("last", description="First, a scan that is stopped early still has it.")

    def plan(self, setup: Setup) -> Module:
        geometry, slices = setup.protocol.geometry, setup.slices
        voxel_mm = self.voxel_mm or VOXEL_MM[geometry.dims]
        wanted = np.maximum(2 * np.round(np.divide(geometry.fov_mm, voxel_mm) / 2), LEAST_MATRIX)
        readout = _Readout.of(setup, np.minimum(wanted, np.array(geometry.matrix) // 2 * 2).astype(int), self.echoes)
        line = _Line(setup, readout, self.flip_angle_deg or LARGEST_FLIP_DEG)
        if self.flip_angle_deg is None:
            tr_s = len(slices) * sum(block.steps for block in line.outline) * setup.raster_s
            line = replace(line, flip_deg=min(round(math.degrees(math.acos(math.exp(-tr_s / T1_S))), 1), line.flip_deg))
        dummies, repeats = DUMMY_LINES * len(slices), (DUMMY_LINES + len(line.steps)) * len(slices)
        seconds = repeats * sum(block.steps for block in line.outline) * setup.raster_s
        note = (
            f"{' × '.join(map(str, readout.matrix))}, echoes {setup.milliseconds(readout.period):g} ms apart, "
            f"{line.flip_deg:g}°; {seconds:.1f} s"
        )
        every: Literal["scan", "end"] = "scan" if self.plays == "first" else "end"
        return Module(self.name, line.outline, line.play, every=every, repeats=repeats, dummies=dummies, note=note)


@dataclass(frozen=True, eq=False)
class _Readout:
    """The train along x. Its ADC has the shots' samples: another length, even in equal segments, has crashed scans."""

    matrix: IntArray
    period: int
    #: At the raster's edges.
    kx_per_m: FloatArray
    adc: Adc
    adc_delay_steps: int

    @classmethod
    def of(cls, setup: Setup, matrix: IntArray, echoes: int) -> "_Readout":
        hardware, samples, halves = setup.hardware, setup.adc.samples, 2 * echoes - 1
        try:
            in_phase_s = 1 / abs(fat_offset_hz(hardware, ""))
        except InputError:
            in_phase_s = PLAIN_SPACING_S
        # At its fastest, a sine passes π/2 times as many pixels as on average.
        if (held := 2 * int(samples / halves / math.pi)) < min(matrix[0], LEAST_MATRIX):
            needed = math.ceil(min(matrix[0], LEAST_MATRIX) / 2 * math.pi * halves)
            raise InputError(
                f"modules.reference-scan has to use the shots' ADC of {samples} samples, and needs {needed}.",
                key="readout.dwell_us",
                remedy="Lower readout.dwell_us, or its echoes.",
            )
        matrix = np.array([min(matrix[0], held), *matrix[1:]])
        kmax_per_m = matrix[0] / 2 / float(setup.protocol.geometry.fov_m[0])
        period = period_steps(setup, in_phase_s, kmax_per_m)
        kx_per_m, start = swings(setup, kmax_per_m, period, halves)
        raster_ns, unit_ns = 1000 * hardware.gradient_raster_us, round(1000 * hardware.dwell_raster_us)
        if setup.adc.segments > 1:  # A segment has to last whole steps of the gradient raster.
            unit_ns = math.lcm(unit_ns, raster_ns // math.gcd(raster_ns, setup.adc.segment_samples))
        dwell_ns = unit_ns * math.ceil(
            max(halves * period // 2 * raster_ns / samples, 1e3 * SHORTEST_DWELL_US) / unit_ns
        )
        # An ADC that outlasts the train reads on through what follows it.
        end = start + math.ceil(samples * dwell_ns / raster_ns) + setup.steps(hardware.adc_dead_time_us / 1e3)
        kx_per_m = np.pad(kx_per_m, (0, max(end + 2 - len(kx_per_m), 0)))
        adc = Adc(samples, setup.adc.segments, dwell_ns / 1e9, dwell_ns / raster_ns, 0)
        return cls(matrix, period, kx_per_m, adc, start)

    @cached_property
    def gradient(self) -> Waveform:
        return Waveform(np.outer(np.diff(self.kx_per_m), [self.adc.dwell_steps / self.adc.dwell_s, 0, 0]))

    @cached_property
    def sampled_per_m(self) -> FloatArray:
        return self.adc.sample(self.kx_per_m[self.adc_delay_steps :, None])


@dataclass(frozen=True, eq=False)
class _Line:
    """pulse | rephaser and phase encoding | train | rewinder and spoiler"""

    setup: Setup
    readout: _Readout
    flip_deg: float

    @cached_property
    def steps(self) -> IntArray:
        """`(lines, 2)`: the steps along y and z, from 0. A volume's corners are left out."""
        sizes = (*self.readout.matrix[1:], 1)[:2]
        steps = np.indices(sizes[::-1]).reshape(2, -1).T[:, ::-1]
        return np.asarray(steps[np.linalg.norm(2 * (steps - np.array(sizes) // 2) / sizes, axis=1) <= 1])

    @cached_property
    def excitation(self) -> tuple[Block, float]:
        """The block, and its selection gradient. It covers what the scan proper excites."""
        setup, selective = self.setup, self.setup.slices.selective
        time_bandwidth = (4 if setup.protocol.geometry.dims == 2 else 12) * selective
        return setup.sinc_block(self.flip_deg, time_bandwidth, usual_ms=1.5 if selective else 0.2)

    @cached_property
    def outline(self) -> list[Block]:
        setup, readout = self.setup, self.readout
        lobes = [
            Block(lobe.steps, gradient=AnyDirection.of_lobe(lobe, area, setup.raster_s))
            for lobe, area in zip(self._lobes, self._largest_per_m, strict=True)
        ]
        window, counters = AdcWindow(readout.adc, readout.adc_delay_steps), ["LIN"]
        counters += ["PAR"] * (len(readout.matrix) == 3) + ["SLC"] * (len(setup.slices) > 1)
        labels = dict.fromkeys(counters, 0) | {"REF": 1}
        train = Block(readout.gradient.steps, gradient=readout.gradient, window=window, labels=labels)
        return [self.excitation[0], lobes[0], train, lobes[1]]

    def play(self, loop: LoopCounters) -> list[Block]:
        setup, readout, (excitation, _, train, _) = self.setup, self.readout, self.outline
        count, slot = divmod(loop.repeat, len(setup.slices))
        number, step = setup.slices.order[slot], self.steps[max(count - DUMMY_LINES, 0)]
        position_m, encoding = float(setup.slices.positions_m[number]), self._encoding_per_m(step)
        phase_rad = spoiling_phase_rad(RF_SPOILING_DEG, count)
        assert excitation.pulse is not None
        pulse = replace(excitation.pulse, frequency_hz=self.excitation[1] * position_m, phase_rad=phase_rad)
        k = (readout.sampled_per_m * [1, 0, 0] + encoding)[:, : len(readout.matrix)]
        centre = readout.adc.nearest_sample(readout.period // 4)
        window = AdcWindow(readout.adc, readout.adc_delay_steps, phase_rad, k, centre, position_m)
        values = {"REF": 1, "LIN": step[0], "PAR": step[1], "SLC": number}
        train = replace(train, window=window, labels={label: int(values[label]) for label in train.labels})
        before, after = (
            Block(lobe.steps, gradient=Trapezoid(lobe, sign * encoding + moment))
            for lobe, sign, moment in zip(self._lobes, (1, -1), self._moments_per_m, strict=True)
        )
        return [replace(excitation, pulse=pulse), before, train, after]

    @cached_property
    def _lobes(self) -> list[Lobe]:
        return [self.setup.shaper.for_area(area) for area in self._largest_per_m]

    @cached_property
    def _largest_per_m(self) -> list[float]:
        edge = abs(self._encoding_per_m(np.zeros(2, int)))
        return [self.setup.norm(edge + abs(moment)) for moment in self._moments_per_m]

    @cached_property
    def _moments_per_m(self) -> tuple[FloatArray, FloatArray]:
        """Of the rephaser, and of the spoiler: 4 cycles across a slice, or 2 across a voxel."""
        setup, selection = self.setup, self.excitation[0].gradient
        rephasing = -selection.area_per_m / 2 if isinstance(selection, Trapezoid) else 0 * Z
        if setup.protocol.geometry.dims == 2:
            return rephasing, 4 / setup.slices.thickness_m * Z
        return rephasing, 2 * self.readout.matrix[2] / setup.protocol.geometry.fov_m[2] * Z

    def _encoding_per_m(self, step: IntArray) -> FloatArray:
        matrix, encoding = self.readout.matrix, np.zeros(3)
        encoding[1 : len(matrix)] = (step[: len(matrix) - 1] - matrix[1:] // 2) / self.setup.protocol.geometry.fov_m[1:]
        return encoding
