"""Plugins of the kinds that a user might write, from public names."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparkling_core import Finding, Importer, InputError, ReconMethod, StoredShots
from sparkling_sequences import AdcWindow, Block, Check, Inspection, Module, ModulePlugin, SequenceType, Slot


class Blip(ModulePlugin):
    """A trapezoid along y, whose area tells it from all others."""

    name = "blip"
    every: str = "excitation"
    area: float = 777.0

    def plan(self, setup):
        train_trs = 2 if self.every == "train" else None
        return Module(self.name, [setup.lobe_block([0, self.area, 0])], every=self.every, train_trs=train_trs)


class Navigator(ModulePlugin):
    """A free induction decay before each TR."""

    name = "navigator"
    claimed_per_m: float = 0

    def plan(self, setup):
        pulse = setup.pulse_block(setup.pulse(np.ones_like(setup.rf_times(10)), 2, "excitation"))
        k = np.full((setup.adc.samples, setup.protocol.geometry.dims), self.claimed_per_m)
        read = Block(setup.readout_steps, window=AdcWindow(setup.adc, len(setup.ramp), k_per_m=k), labels={"NAV": 1})
        return Module(self.name, [pulse, read, setup.lobe_block([0, 0, 2000])], every="tr")


class Balanced(SequenceType):
    """A gradient echo with no net moment and alternating phases."""

    name = "balanced"
    family = "TrueFISP"

    def plan(self, setup):
        time, selection = setup.rf_times(100), 4 / (100 * setup.raster_s * setup.slices.thickness_m)
        pulse = setup.pulse(np.sinc(4 * time) * np.cos(np.pi * time) ** 2, self.flip_angle_deg, "excitation")
        block = setup.pulse_block(pulse, [0, 0, selection])
        half, after_centre = block.gradient.area_per_m / 2, block.steps - block.pulse.delay_steps - 50
        largest = setup.norm(setup.ends_per_m.max(0) + half) + setup.ramp_per_m
        lobe = setup.shaper.for_area(largest)
        shortest = after_centre + lobe.steps + len(setup.ramp) + setup.protocol.echo_index
        wait = setup.wait_steps("te_ms", self.te_ms, shortest, name="TE", why="of the lobes", or_='use "min"')

        def phase(turn):
            return math.pi * (turn.tr % 2)

        def excite(turn):
            at = replace(block.pulse, frequency_hz=selection * turn.position_m, phase_rad=phase(turn))
            return [replace(block, pulse=at)]

        modules = [
            Module("excitation", [block], excite),
            setup.lobe_module("prephaser", lobe, largest, lambda turn: turn.shot.start_per_m - half, wait),
            setup.readout_module(phase),
            setup.lobe_module("rewinder", lobe, largest, lambda turn: -turn.shot.end_per_m - half),
        ]
        return Slot(modules, net_moment_per_m=-half)


class LongestBlock(Check):
    """No block may last too long."""

    name = "longest-block"
    limit_ms: float = 1000

    def inspect(self, file, scanner):
        return Longest(self.limit_ms)


@dataclass
class Longest(Inspection):
    limit_ms: float
    longest_ms: float = 0

    def see(self, block):
        self.longest_ms = max(self.longest_ms, block.duration / 1e6)

    def findings(self):
        return [Finding.measured("longest block", self.longest_ms, self.limit_ms, "ms")]


class Doubles(Importer):
    """Pairs of doubles in 1/m."""

    name = "doubles"
    suffixes = (".f64",)
    skip: int = 0

    def read(self, path, protocol):
        values = np.fromfile(path, "<f8")[self.skip :]
        if not len(values) or len(values) % protocol.geometry.dims:
            raise InputError("is truncated.")
        return StoredShots(values.reshape(-1, protocol.geometry.dims), "per-m")


class Landweber(ReconMethod):
    """Plain gradient steps."""

    name = "landweber"
    iterations: int = 20

    def solve(self, problem):
        image = np.zeros_like(problem.gridded)
        for _ in range(self.iterations):
            image += (problem.gridded - problem.normal(image)) / problem.norm()
        return image
