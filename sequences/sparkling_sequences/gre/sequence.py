"""The options and the modules of the spoiled gradient echo."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from pydantic import Field

from sparkling_core import FloatArray, InputError, Job, Protocol
from sparkling_core.errors import warn
from sparkling_sequences.blocks.bounds import Slices
from sparkling_sequences.blocks.events import Z, spoiling_phase_rad
from sparkling_sequences.blocks.lobes import Lobe
from sparkling_sequences.blocks.module import LoopCounters, Module, SequenceKernel
from sparkling_sequences.blocks.readout import Shot
from sparkling_sequences.blocks.setup import Setup
from sparkling_sequences.gre.cancelling import cancelling_rephaser
from sparkling_sequences.gre.excitation import Excitation
from sparkling_sequences.gre.timing import Timing
from sparkling_sequences.gre.water_excitation import water_excitation
from sparkling_sequences.planning.interfaces import Duration, SequenceType

#: The default time-bandwidth product, by the number of axes: of one pulse, and those to try for a subpulse.
TIME_BANDWIDTH = {2: 4.0, 3: 16.0}
SUBPULSE_TIME_BANDWIDTHS = {2: (4.0, 3.5, 3.0, 2.5), 3: (8.0, 6.0, 4.0)}


class Gre(SequenceType):
    """A spoiled gradient echo, with one or more echoes.

    For each slice it plays a pulse, a rephaser, a prephaser, the readouts with a flyback between them, and a spoiler
    that leaves the same moment after every shot. The pulses' phases follow `spoiling_phase_rad`.
    """

    name = "gre"
    family = "Flash"
    excitation: Literal["selective", "non-selective"] = Field(
        "selective", description="A sinc pulse with a gradient, or for a volume a block pulse."
    )
    water_excitation: bool = Field(False, description="Leave fat alone, by a 1-2-1 binomial train of such pulses.")
    pulse_ms: float | None = Field(
        None,
        ge=0.04,
        le=100,
        description="Of the pulse, or of a subpulse. Default: 2 (0.2 if non-selective), or what the limits need.",
    )
    time_bandwidth: float | None = Field(
        None, ge=2, le=64, description="Of the sinc. Default: 4 for slices, 16 for a slab; less for subpulses."
    )
    spoiler_cycles: float | None = Field(
        None, ge=0, le=100, description="Dephasing along z. Default: 4 per slice, or 2 per voxel in 3D."
    )
    rf_spoiling_deg: float = Field(117, ge=0, lt=360, description="Increment of the quadratic RF phase.")
    echoes: int = Field(1, ge=1, le=128, description="Times that the shot is read after each pulse.")
    echo_spacing_ms: Duration = Field("min", description='Between consecutive echoes, or "min".')

    def check_protocol(self, protocol: Protocol) -> None:
        super().check_protocol(protocol)
        self.require_on_raster(protocol, "echo_spacing_ms")
        # The pulse's centre has to lie on the raster too.
        self.require_on_raster(protocol, "pulse_ms", steps=2)
        if protocol.geometry.dims == 2 and self.excitation == "non-selective":
            raise InputError(
                'sequence.excitation = "non-selective" is for a volume.',
                key="sequence.excitation",
                remedy='Use "selective".',
            )

    def check(self, job: Job) -> None:
        is_block = self.excitation != "selective"
        idle = {
            "echo_spacing_ms has no effect on a single echo": self.echoes == 1 and self.echo_spacing_ms != "min",
            "time_bandwidth has no effect on a block pulse": is_block and self.time_bandwidth,
            "slab_thickness_mm has no effect on a block pulse": is_block and self.slab_thickness_mm,
        }
        for message in filter(idle.get, idle):
            warn(f"sequence.{message}.")

    def excited(self, protocol: Protocol) -> Slices:
        return replace(super().excited(protocol), selective=self.excitation == "selective")

    def shortest(self, setup: Setup) -> SequenceKernel:
        return self._kernel(self._timing(setup), "min")

    def plan(self, setup: Setup) -> SequenceKernel:
        timing, rephaser = self._timing(setup).with_te(self.te_ms), None
        if setup.pns_or_band_limited and setup.shaper.bands and not setup.protocol.limits.flow_compensation:
            # Where TE has room, the rephaser cancels the selection in the bands, which then needs no slow ramps.
            fast = self._timing(setup, fast=True).with_te(self.te_ms)
            if (rephaser := cancelling_rephaser(fast, timing)) is not None:
                timing = fast
        return self._kernel(timing, self.echo_spacing_ms, rephaser)

    def _timing(self, setup: Setup, *, fast: bool = False) -> Timing:
        pulsing = replace(setup, shaper=replace(setup.shaper, quiet_periods=0)) if fast else setup
        geometry, cycles = setup.protocol.geometry, self.spoiler_cycles
        given = self.time_bandwidth if self.excitation == "selective" else 0.0
        if self.water_excitation:
            choices = SUBPULSE_TIME_BANDWIDTHS[geometry.dims] if given is None else (given,)
            excitation = water_excitation(pulsing, self.flip_angle_deg, choices, self.pulse_ms)
        else:
            time_bandwidth = TIME_BANDWIDTH[geometry.dims] if given is None else given
            excitation = Excitation.plain(pulsing, self.flip_angle_deg, time_bandwidth, self.pulse_ms)
        if geometry.dims == 2:
            return Timing.shortest(setup, excitation, (4 if cycles is None else cycles) / setup.slices.thickness_m)
        return Timing.shortest(setup, excitation, (2 if cycles is None else cycles) * 2 * float(geometry.kmax[2]))

    def _kernel(self, timing: Timing, echo_spacing_ms: float | str, rephaser: Module | None = None) -> SequenceKernel:
        setup, net_moment = timing.setup, timing.spoiling_per_m * Z

        def module(name: str, lobe: Lobe, area_per_m: Callable[[Shot], FloatArray], wait_steps: int = 0) -> Module:
            largest, corners = timing.bounds[name]
            return setup.lobe_module(name, lobe, largest, lambda loop: area_per_m(loop.shot), wait_steps, corners)

        # The wait for TE follows the rephaser, or else the pulse.
        wait = timing.te_wait_steps if timing.rephaser.steps else 0
        excitation, block = timing.excitation, timing.excitation.block
        excitation = replace(excitation, block=replace(block, steps=block.steps + timing.te_wait_steps - wait))
        modules = [
            Module(
                "water excitation" if self.water_excitation else "excitation",
                [excitation.block],
                lambda loop: [excitation.at(loop.position_m, self._phase_rad(loop))],
                note=excitation.note,
                warning=excitation.warning,
            ),
            rephaser or module("rephaser", timing.rephaser, timing.rephaser_per_m, wait),
            module("prephaser", timing.prephaser, timing.prephaser_per_m),
            readout := setup.readout_module(self._phase_rad),
        ]
        if self.echoes > 1:
            lobe = setup.shaper.for_area(*timing.bounds["flyback"])
            wait = setup.wait_steps(
                "echo_spacing_ms", echo_spacing_ms, setup.readout_steps + lobe.steps, name="echo spacing",
                why="a readout and the way back to its start lie between two echoes", or_="lower readout.duration_ms",
            )  # fmt: skip
            flyback = module("flyback", lobe, lambda shot: shot.start_per_m - shot.end_per_m, wait)
            modules += [flyback, readout] * (self.echoes - 1)
        lobe = setup.shaper.for_area(*timing.bounds["spoiler"])
        spoiler = module("spoiler", lobe, lambda shot: net_moment - shot.end_per_m)
        compensated = setup.protocol.limits.flow_compensation
        return SequenceKernel([*modules, spoiler], net_moment, timing.first_moment_row() if compensated else None)

    def _phase_rad(self, loop: LoopCounters) -> float:
        """Every slice sees the same quadratic series of phases."""
        return spoiling_phase_rad(self.rf_spoiling_deg, loop.tr)
