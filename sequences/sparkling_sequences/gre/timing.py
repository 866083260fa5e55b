"""The timing of one excitation and its readouts, in raster steps.

    pulse | rephaser, wait | prephaser | readout | (flyback, wait | readout) … | spoiler, wait

A readout block holds a ramp to the shot's first gradient, the shot, and a ramp back, so every block starts
and ends at zero. Lobes are sized for the worst shot that the protocol allows, not for the designed ones. The
shortest TE and TR are therefore known before the design, and do not change with its seed.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError, Protocol, Trajectory
from sparkling_core.job import HEADROOM
from sparkling_sequences.gre.adc import Adc
from sparkling_sequences.gre.excitation import Excitation, Slices
from sparkling_sequences.gre.lobes import Lobe, Shaper, steps_for

Z = np.array([0.0, 0.0, 1.0])
#: A version 1.4 file does not store a shape's edges. Two zeros let any reader extrapolate to zero.
ZERO_SAMPLES = 2


def in_3d(vectors: FloatArray) -> FloatArray:
    """Append z = 0 to vectors that have only x and y."""
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 3 - vectors.shape[-1]))], -1)


@dataclass(frozen=True, eq=False)
class Reach:
    """Bounds on the shots: on |k| at the echo along each axis (1/m), and on the gradient at their ends (Hz/m)."""

    echo: FloatArray
    gradient: float

    @classmethod
    def of(cls, trajectory: Trajectory) -> Self:
        protocol, k = trajectory.protocol, trajectory.k
        order = np.inf if protocol.limits.per_axis else 2
        steps = np.stack([k[:, 1] - k[:, 0], k[:, -1] - k[:, -2]])
        # An imported shot may move more than a pixel from one sample to the next.
        gradient = float(np.linalg.norm(steps, order, axis=-1).max()) / protocol.hardware.raster_s
        echo = np.maximum(abs(k[:, protocol.echo_index]).max(0), trajectory.echo_reach or 0)
        return cls(echo, max(gradient, protocol.max_speed_per_m_per_s))


@dataclass(frozen=True, eq=False)
class Timing:
    """The lobes and waits that all shots share. `Timing.plan` makes one."""

    protocol: Protocol
    reach: Reach
    shaper: Shaper
    #: For the rephaser and the prephaser.
    early_shaper: Shaper
    excitation: Excitation
    adc: Adc
    #: Absent if the prephaser has to rephase the slice too, to save time.
    rephaser: Lobe = Lobe()
    te_wait: int = 0
    echo_wait: int = 0
    tr_wait: int = 0

    @classmethod
    def plan(cls, protocol: Protocol, reach: Reach, *, slew_share: float, quiet_periods: tuple[float, float]) -> Self:
        """Return the shortest timing, with `slew_share` of the slew limit outside the shots.

        `quiet_periods` are those of the rephaser and prephaser, which cost only TE, and of the other lobes.
        """
        hardware = protocol.hardware
        shaper = Shaper(
            gradient=HEADROOM * hardware.gamma_hz_per_t * protocol.max_gradient_t_per_m,
            slew=HEADROOM * hardware.gamma_hz_per_t * protocol.max_slew_t_per_m_per_s * slew_share,
            raster_s=hardware.raster_s,
            bands=hardware.forbidden_bands if protocol.limits.avoid_resonances else (),
            quiet_periods=quiet_periods[1],
        )
        early = replace(shaper, quiet_periods=quiet_periods[0])
        timing = cls(protocol, reach, shaper, early, Excitation.of(protocol, shaper), Adc.of(protocol))
        return timing._compensating_flow() if protocol.limits.flow_compensation else timing

    def as_prescribed(self) -> Self:
        """Add the waits that give the protocol's TE, echo spacing and TR, or say which is too short."""
        timing, protocol = self, self.protocol
        before_echo_ms = self.milliseconds(protocol.echo_index)
        wait = self._wait(
            "te_ms", "TE", self.te,
            f"half the pulse, the prephaser and {before_echo_ms:g} ms of readout come before the echo",
            "lower readout.echo_fraction" if before_echo_ms else "shorten sequence.pulse_ms",
        )  # fmt: skip
        if not self.rephaser.steps:
            # Where there is time, the slice is rephased at once. That makes it less sensitive to flow.
            early = replace(self, rephaser=self.early_shaper.for_area(self.excitation.area))
            if early.te <= self.te + wait:
                timing, wait = early, self.te + wait - early.te
        timing = replace(timing, te_wait=wait)
        if protocol.sequence.echoes > 1:
            wait = timing._wait(
                "echo_spacing_ms", "echo spacing", timing.echo_spacing,
                "a readout and the way back to its start lie between two echoes", "lower readout.duration_ms",
            )  # fmt: skip
            timing = replace(timing, echo_wait=wait)
        count = len(self.slices.positions)
        wait = timing._wait(
            "tr_ms", "TR", timing.tr,
            f"pulse, readout and spoiler take {self.milliseconds(timing.slot):g} ms"
            + (f" for each of {count} slices" if count > 1 else ""),
            "lower sequence.slices" if count > 1 else "lower sequence.te_ms or readout.duration_ms",
        )  # fmt: skip
        return replace(timing, tr_wait=wait)

    def milliseconds(self, steps: float) -> float:
        return steps * self.protocol.hardware.gradient_raster_us / 1e3

    @cached_property
    def slices(self) -> Slices:
        return Slices.of(self.protocol)

    @cached_property
    def ramp(self) -> FloatArray:
        """The samples before a shot, as fractions of its first gradient. They cover the ADC's dead time."""
        rise = self.shaper.rise(self.reach.gradient)
        dead = steps_for(self.protocol.hardware.adc_dead_time_us / 1e6, self.shaper.raster_s)
        return np.concatenate([np.zeros(max(ZERO_SAMPLES, dead - rise + 1)), np.arange(1, rise) / rise])

    @property
    def spoiling(self) -> float:
        """The net area along z of every TR, from the pulse's centre on, in 1/m."""
        cycles, geometry = self.protocol.sequence.spoiler_cycles, self.protocol.geometry
        if geometry.dims == 2:
            return (4 if cycles is None else cycles) / self.slices.thickness
        return (2 if cycles is None else cycles) * 2 * float(geometry.kmax[2])

    @cached_property
    def largest_areas(self) -> dict[str, float]:
        """Bound the area of each lobe, in the norm that the limits use."""
        protocol, raster = self.protocol, self.shaper.raster_s
        echo, kmax = in_3d(self.reach.echo), in_3d(protocol.geometry.kmax)
        start, end = (
            np.minimum(kmax, echo + self.reach.gradient * raster * steps)
            for steps in (protocol.echo_index, protocol.steps - protocol.echo_index)
        )
        ramp = self.reach.gradient * raster * float(self.ramp.sum())
        bipolar = self._bipolar_bound if protocol.limits.flow_compensation else np.zeros(3)
        rephasing = self.excitation.area * Z
        return {
            "rephaser": self._norm(rephasing + bipolar),
            "prephaser": self._norm(start + bipolar + (0 if self.rephaser.steps else rephasing)) + ramp,
            "flyback": self._norm(start + end) + 2 * ramp,
            "spoiler": self._norm(end + self.spoiling * Z) + ramp,
        }

    @cached_property
    def prephaser(self) -> Lobe:
        if self.protocol.limits.flow_compensation:
            return self.rephaser
        return self.early_shaper.for_area(self.largest_areas["prephaser"])

    @cached_property
    def flyback(self) -> Lobe:
        return self.shaper.for_area(self.largest_areas["flyback"])

    @cached_property
    def spoiler(self) -> Lobe:
        return self.shaper.for_area(self.largest_areas["spoiler"])

    @property
    def readout_steps(self) -> int:
        return self.protocol.steps + 2 * len(self.ramp)

    @property
    def readout_start(self) -> int:
        """From the start of the pulse's block to that of the first readout's."""
        return self.excitation.steps + self.rephaser.steps + self.te_wait + self.prephaser.steps

    @property
    def te(self) -> int:
        return self.readout_start + len(self.ramp) + self.protocol.echo_index - self.excitation.centre

    @property
    def echo_spacing(self) -> int:
        return self.readout_steps + self.flyback.steps + self.echo_wait

    @property
    def echo_times(self) -> list[int]:
        return [self.te + echo * self.echo_spacing for echo in range(self.protocol.sequence.echoes)]

    @property
    def readout_starts(self) -> list[int]:
        """The start of each echo's readout block."""
        return [self.readout_start + te - self.te for te in self.echo_times]

    @property
    def slot(self) -> int:
        """One slice's share of a TR, without the wait at its end."""
        return self.readout_starts[-1] + self.readout_steps + self.spoiler.steps

    @property
    def tr(self) -> int:
        return self.slot * len(self.slices.positions) + self.tr_wait

    def wait_after(self, turn: int) -> int:
        """Return the wait after the slice played in that turn. The waits differ by a step at most."""
        count = len(self.slices.positions)
        return self.tr_wait * (turn + 1) // count - self.tr_wait * turn // count

    @property
    def dummy_scans(self) -> int:
        given = self.protocol.sequence.dummy_scans
        return math.ceil(2000 / self.milliseconds(self.tr)) if given is None else given

    @property
    def prephaser_lead(self) -> float:
        """From the prephaser's middle to the echo."""
        return self.prephaser.steps / 2 + len(self.ramp) + self.protocol.echo_index

    @property
    def bipolar_lever(self) -> float:
        """From the rephaser's middle to the prephaser's."""
        return (self.rephaser.steps + self.prephaser.steps) / 2 + self.te_wait

    def bipolar(self, echo: FloatArray) -> FloatArray:
        """Return the area that the rephaser gains, and the prephaser loses, to null the first moment.

        The design nulls the moment of a shot's way around its echo point. This nulls the rest: that of the
        step to the echo point, and of the slice selection.
        """
        excitation = self.excitation
        selection_lever = excitation.steps - excitation.centre + self.rephaser.steps / 2 - excitation.centroid
        return np.asarray(-(echo * self.prephaser_lead + excitation.area * selection_lever * Z) / self.bipolar_lever)

    @property
    def _bipolar_bound(self) -> FloatArray:
        return abs(self.bipolar(in_3d(self.reach.echo)))

    def _compensating_flow(self) -> Self:
        """Grow rephaser and prephaser, which share one timing, until they can hold the bipolar pair."""
        area = max(self.excitation.area, 1.0)
        while True:
            timing = replace(self, rephaser=self.early_shaper.for_area(area))
            if max(timing.largest_areas["rephaser"], timing.largest_areas["prephaser"]) <= area:
                return timing
            area *= 1.1

    def _norm(self, vector: FloatArray) -> float:
        return float(np.linalg.norm(vector, np.inf if self.protocol.limits.per_axis else 2))

    def _wait(self, key: str, name: str, shortest: int, reason: str, remedy: str) -> int:
        wanted = getattr(self.protocol.sequence, key)
        wait = 0 if wanted == "min" else round(wanted / self.milliseconds(1)) - shortest
        if wait < 0:
            raise InputError(
                f"sequence.{key} = {wanted:g} is too short: {reason}. "
                f"The shortest {name} is {self.milliseconds(shortest):.10g} ms; or {remedy}."
            )
        return int(wait)
