"""A trajectory for pypulseq: the whole sequence, or one shot's events for a sequence of one's own."""

from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pypulseq as pp

from sparkling_core import FloatArray, Hardware, InputError, Registry, Trajectory, check_trajectory, export
from sparkling_core._support.arguments import is_count, naming_wrong_types
from sparkling_sequences import Lobe, Setup, Shot, Trapezoid, plan_sequence
from sparkling_sequences.export.pulseq_events import NEGLIGIBLE, system_of, trapezoid_events
from sparkling_sequences.export.scan import readout_definitions

#: No file is delivered, so no interpreter's version or memory binds. Version 1.5 keeps each pulse's use.
_WHOLE = {
    "export": {"pulseq_version": "1.5", "max_file_mb": 1e9},
    "hardware.pulseq_version": None,
    "hardware.file_size_mb": None,
}


@naming_wrong_types
def pulseq_system(hardware: Hardware | str | Path) -> pp.Opts:
    """Return a profile's limits, rasters and dead times as pypulseq takes them.

    pypulseq holds each axis to the limits by itself. `check` holds their vector norm, so that the FOV may be rotated.

    Args:
        hardware: A profile, or its name or path. `protocol.hardware` has the γ of the protocol's nucleus too.
    """
    return system_of(hardware if isinstance(hardware, Hardware) else Registry().hardware(hardware))


@naming_wrong_types
def pulseq_sequence(trajectory: Trajectory, *, registry: Registry | None = None) -> pp.Sequence:
    """Return the sequence that `export` writes, as a pypulseq `Sequence` to plot, simulate or change.

    It has passed the checks of an export. It is in one piece and has every shot in full, whatever `[export]` says.
    For the scanner, use `export`; or `check` the file that you write.

    Args:
        trajectory: The shots and their protocol.
        registry: The plugins. Default: the installed ones.

    Raises:
        InputError: If TE or TR cannot be met.
        LimitError: If the sequence fails a check.
    """
    sequence = pp.Sequence(pulseq_system(trajectory.protocol.hardware))
    with TemporaryDirectory() as folder:
        (path,) = export(trajectory.with_settings(_WHOLE), Path(folder, "sequence.seq"), registry=registry).paths
        sequence.read(str(path), remove_duplicates=False)
    return sequence


@dataclass(frozen=True, eq=False)
class ShotEvents:
    """One shot as three blocks of pypulseq events: `for block in shot.blocks: sequence.add_block(*block)`.

    Each block is equally long for all shots of a trajectory, and starts and ends with no gradient.
    """

    #: Takes k from 0 to where the readout begins. A stack's step along kz is in it.
    prephaser: tuple[Any, ...] = field(repr=False)
    #: The shot's gradients with their ramps, and the ADC.
    readout: tuple[Any, ...] = field(repr=False)
    #: Takes k back to 0.
    rewinder: tuple[Any, ...] = field(repr=False)
    #: The readout's ADC event. Set its `phase_offset` to that of the excitation.
    adc: Any = field(repr=False)
    #: From the start of the prephaser to the echo point.
    echo_s: float
    #: Of the three blocks together.
    duration_s: float
    #: What the file has to define for this readout, such as the segments of a long ADC or the FOV's offset.
    definitions: dict[str, Any]

    @property
    def blocks(self) -> tuple[tuple[Any, ...], ...]:
        """The prephaser, the readout and the rewinder."""
        return self.prephaser, self.readout, self.rewinder


@naming_wrong_types
def shot_events(trajectory: Trajectory, shot: int, *, registry: Registry | None = None) -> ShotEvents:
    """Return one shot with its ramps, prephaser and rewinder, to put into a pypulseq sequence of your own.

    The events use the protocol's limits in full, so add no other gradient to their blocks. Their signs are the
    profile's `axis_signs`. PNS, the forbidden bands and the first moment depend on all that you play around them:
    `check` the file. `geometry.offset_mm` does not change them: `merge` shifts the image by the definition
    `ReconShift`, and the place of a slice is set by your pulse.

    Args:
        trajectory: The shots.
        shot: Which one, counted from 0.
        registry: The plugins. Default: the installed ones.

    Raises:
        LimitError: If the trajectory breaks its protocol's limits.
    """
    hardware = trajectory.protocol.hardware
    if not is_count(shot, 0) or shot >= len(trajectory.k):
        raise InputError(f"there is no shot {shot!r:.40}: they count from 0 to {len(trajectory.k) - 1}.")
    if trajectory not in _TIMINGS:
        _TIMINGS[trajectory] = _shared_timing(trajectory, registry)
    (setup, before, after), system = _TIMINGS[trajectory], system_of(hardware)
    played, raster_s, ramp = Shot(shot, trajectory.k[shot], setup), hardware.raster_s, len(setup.ramp)

    def lobe_block(lobe: Lobe, area_per_m: FloatArray) -> tuple[Any, ...]:
        return pp.make_delay(lobe.steps * raster_s), *trapezoid_events(Trapezoid(lobe, area_per_m), hardware, system)

    gradients = [
        pp.make_arbitrary_grad(channel, samples, first=0.0, last=0.0, system=system)
        for channel, samples in zip("xyz", (played.gradient.hz_per_m * hardware.axis_signs).T, strict=True)
        if abs(samples).max() > NEGLIGIBLE
    ]
    adc = pp.make_adc(setup.adc.samples, dwell=setup.adc.dwell_s, delay=round(ramp * raster_s, 9), system=system)
    return ShotEvents(
        lobe_block(before, played.start_per_m),
        (pp.make_delay(setup.readout_steps * raster_s), *gradients, adc),
        lobe_block(after, -played.end_per_m),
        adc,
        round((before.steps + ramp + setup.protocol.echo_index) * raster_s, 9),
        round((before.steps + setup.readout_steps + after.steps) * raster_s, 9),
        readout_definitions(setup),
    )


#: Planning takes far longer than making one shot's events.
_TIMINGS: WeakKeyDictionary[Trajectory, tuple[Setup, Lobe, Lobe]] = WeakKeyDictionary()


def _shared_timing(trajectory: Trajectory, registry: Registry | None) -> tuple[Setup, Lobe, Lobe]:
    """Return the ramps and limits of the exported sequence, and a prephaser and a rewinder that suit every shot."""
    check_trajectory(trajectory).require("The trajectory")
    setup = plan_sequence(trajectory, registry).setup
    shots = [Shot(number, k, setup) for number, k in enumerate(trajectory.k)]
    ends = np.array([(setup.norm(shot.start_per_m), setup.norm(shot.end_per_m)) for shot in shots]).max(0)
    # pypulseq has no empty block, so even a shot from k = 0 gets the shortest lobe.
    before, after = np.maximum(ends, NEGLIGIBLE).tolist()
    return setup, setup.early_shaper.for_area(before), setup.shaper.for_area(after)
