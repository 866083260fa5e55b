"""What `trajectory.mrd` says of a scan: an acquisition without data for each ADC event, and the header."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from sparkling_core import InputError, Trajectory
from sparkling_core.values.tables import Geometry
from sparkling_sequences.blocks.module import LoopCounters
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.fat import PROTON_HZ_PER_T, is_proton
from sparkling_sequences.labels import SCAN_COUNTERS
from sparkling_sequences.mrd.acquisitions import NO_TRAJECTORY, NOISE, Acquisition, flag, flagged, new_head
from sparkling_sequences.mrd.header import Limit, ScanHeader, Space
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.mrd.writer import new_mrd
from sparkling_sequences.planning.interfaces import ExportOptions, unit_per_m
from sparkling_sequences.planning.timeline import Timeline


def acquisitions_of(scan: Scan, trs: range) -> Iterator[Acquisition]:
    """Yield one for each ADC event of the file with these TRs."""
    timeline, unit, offset_m = scan.timeline, unit_per_m(scan.protocol), scan.protocol.geometry.offset_m
    last_place = int(np.flatnonzero(np.tile(scan.has_data, timeline.sequence.averages))[-1])
    for block, loop in chain.from_iterable(scan.blocks(trs)):
        if (window := block.window) is None:
            continue
        head = new_head(window.adc.samples, window.adc.dwell_s * 1e6, block.labels)
        head["center_sample"] = window.centre_sample
        head["position"] = 1e3 * np.array([*offset_m[:2], window.position_m])
        if block.is_imaging:
            head["flags"] |= _ends(loop, block.labels.get("ECO", 0), last_place, scan.largest_counters)
            if timeline.inversion_steps is not None:
                since_steps = timeline.since_inversion_steps(loop.place, loop.slot)
                head["user_float"][1] = timeline.setup.milliseconds(since_steps)
        k = NO_TRAJECTORY if window.k_per_m is None else np.empty_like(window.k_per_m, np.float32, order="C")
        if window.k_per_m is not None:
            np.divide(window.k_per_m.T, unit[:, None], out=k.T, order="C")  # Far faster along the samples.
        yield Acquisition(head, k, np.zeros((0, window.adc.samples), np.complex64))


def _ends(loop: LoopCounters, echo: int, last_place: int, largest: dict[str, int]) -> np.uint64:
    """Return the flags of a readout that is the first or the last of something."""
    first, last = loop.place == 0 and echo == 0, loop.place == last_place and echo == largest["ECO"]
    last_in_repetition = last and loop.slot == largest["SLC"]
    ends = {
        "FIRST_IN_SLICE": first,
        "LAST_IN_SLICE": last,
        "FIRST_IN_REPETITION": first and loop.slot == 0,
        "LAST_IN_REPETITION": last_in_repetition,
    }
    return flag(*(f"ACQ_{name}" for name, holds in ends.items() if holds))


def as_exported(trajectory: Trajectory, mrd: Path) -> Trajectory:
    """Return a trajectory under the sequence that its ISMRMRD file states, which an export may have changed."""
    try:
        tables = json.loads(MrdFile(mrd).header.protocol or "")
        settings = {name: tables.get(name, {}) for name in ("limits", "sequence", "modules", "checks", "export")}
        return trajectory.with_settings(settings | {"geometry.offset_mm": tables["geometry"].get("offset_mm")})
    except (TypeError, ValueError, AttributeError, KeyError) as error:
        raise InputError(f"is damaged, or not the ISMRMRD file of a run: {error}") from error


def write_moved(stored: MrdFile, path: Path, before: Geometry, after: Geometry) -> None:
    """Write a run's ISMRMRD file with another offset. Its k and its signatures stay those of the same sequence."""
    tables, by_mm = json.loads(stored.header.protocol or ""), 1e3 * (after.offset_m - before.offset_m)
    tables["geometry"]["offset_mm"] = after.offset_mm
    with new_mrd(path, shared=tables.get("export", {}).get("repeats") != "full", whole_scan=True) as moved:
        for acquisition in stored:
            acquisition.head["position"] += by_mm * [1, 1, not flagged(acquisition.head, NOISE)]
            moved.add([acquisition])
        moved.finish(replace(stored.header, protocol=json.dumps(tables), fov_offset_mm=_fov_offset_mm(after)))


def _fov_offset_mm(geometry: Geometry) -> tuple[float, ...]:
    return tuple((1e3 * geometry.shift_m).round(9).tolist()) if geometry.offset_mm else ()


def header_of(scan: Scan, signatures: Sequence[str]) -> ScanHeader:
    """Return the header. `signatures` are those of the sequence files."""
    protocol, timeline = scan.protocol, scan.timeline
    geometry, hardware = protocol.geometry, protocol.hardware
    setup, sequence, unit = timeline.setup, timeline.sequence, ExportOptions.of(scan.protocol).trajectory_unit
    encoded = shown = Space((*geometry.matrix, 1)[:3], (*geometry.fov_mm, setup.slices.thickness_m * 1e3)[:3])
    if geometry.shown_partitions:
        shown = Space((*geometry.matrix[:2], geometry.shown_partitions), (*geometry.fov_mm[:2], geometry.slab_mm))
    largest, centres = scan.largest_counters, {}
    if largest["PAR"]:
        central = scan.shots_by_tr[abs(scan.trajectory.k[scan.shots_by_tr, protocol.echo_index, -1]).argmin()]
        centres["PAR"] = int(scan.encoding_steps[1][central])
    inverted, centre = timeline.inversion_steps is not None, scan.trajectory.cartesian_centre
    return ScanHeader(
        encoded,
        shown,
        {SCAN_COUNTERS[label]: Limit(n, centres.get(label, 0)) for label, n in largest.items() if n or label != "AVG"},
        trajectory_name="SPARKLING",
        trajectory_comment="k * FOV / matrix, from -0.5 to 0.5" if unit == "normalised" else "k * FOV: cycles per FOV",
        tr_ms=(setup.milliseconds(timeline.tr_steps),),
        te_ms=tuple(map(setup.milliseconds, timeline.te_steps)),
        ti_ms=(setup.milliseconds(timeline.ti_steps),) if inverted else (),
        flip_angle_deg=(float(sequence.flip_angle_deg),),
        sequence_type=sequence.family,
        b0_t=hardware.b0_t,
        proton_hz=round(PROTON_HZ_PER_T * hardware.b0_t),
        patient_position="HFS",
        protocol_name=sequence.title,
        adc_segments=setup.adc.segments,
        gradient_mt_per_m=protocol.max_gradient_t_per_m * 1e3,
        slew_t_per_m_per_s=protocol.max_slew_t_per_m_per_s,
        echo_after_adc_start_ms=setup.milliseconds(protocol.echo_index),
        trajectory_unit=unit,
        hardware=hardware.name,
        gradient_limits="per-axis" if protocol.limits.per_axis else "vector-norm",
        sequence_md5=tuple(signatures),
        protocol=json.dumps(protocol.model_dump(mode="json", exclude_none=True, exclude={"hardware"})),
        repetition_interval_ms=setup.milliseconds(timeline.repetition_steps) if timeline.repetitions > 1 else None,
        inversion_period_ms=setup.milliseconds(timeline.train_steps) if inverted else None,
        inversion_train=timeline.train_trs if inverted else None,
        reference_delay_ms=_reference_delay_ms(timeline),
        cartesian_core_per_m=round(centre.core_radius_per_m, 6) if centre else None,
        cartesian_half_ms=round(centre.half_s * 1e3, 6) if centre else None,
        fov_offset_mm=_fov_offset_mm(geometry),
        larmor_hz=None if is_proton(hardware) else hardware.gamma_hz_per_t * hardware.b0_t,
        gradient_response=str(hardware.gradient_response) if hardware.gradient_response else None,
    )


def _reference_delay_ms(timeline: Timeline) -> float | None:
    """Return the time from its pulse to the first calibration ADC, if one module has both."""
    for module in timeline.modules:
        since_steps = None
        for block in module.outline:
            if block.pulse:
                since_steps = -block.pulse.delay_steps - block.pulse.centre_steps
            if since_steps is not None:
                if block.window and block.labels.get("REF") and not block.is_imaging:
                    return timeline.setup.milliseconds(since_steps + block.window.delay_steps)
                since_steps += block.steps
    return None
