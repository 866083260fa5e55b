"""Playing a run's sequence on an object."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product, repeat
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError, Progress, Protocol, Trajectory
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.memory import available_bytes
from sparkling_core._support.progress import ProgressCallback
from sparkling_core._support.staging import require_writable, staged
from sparkling_core.errors import log
from sparkling_core.toolkit import ComplexArray, argument
from sparkling_imaging.files.images import ImageSource
from sparkling_imaging.girf.errors import GradientErrors
from sparkling_imaging.girf.formats import profile_response
from sparkling_imaging.girf.sequence import girf_file
from sparkling_imaging.kspace.concomitant import Concomitant, with_rest
from sparkling_imaging.kspace.motion import POSE, in_head
from sparkling_imaging.operators.linear import phasors
from sparkling_imaging.raw.conventions import has_concomitant_field
from sparkling_imaging.raw.pulseq import PlayedReadouts
from sparkling_imaging.simulate.ball import ball_scan
from sparkling_imaging.simulate.conditions import DEFAULT_CONDITIONS, Conditions, Receiver, with_array
from sparkling_imaging.simulate.expansions import decays, moved_coils
from sparkling_imaging.simulate.moving import excitation_times_s, readout_states
from sparkling_imaging.simulate.position import in_patient
from sparkling_imaging.simulate.receive_arrays import ReceiveArray
from sparkling_imaging.simulate.spoiling import warn_unless_spoiled
from sparkling_imaging.simulate.tissue import OTHER_T1_MS, USUAL_T1_MS, Excitations, Tissue
from sparkling_sequences import PulseqFile, existing_parts
from sparkling_sequences.fat import is_proton
from sparkling_sequences.mrd.acquisitions import NOISE, Acquisition, flagged, is_imaging
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.mrd.writer import write_mrd
from sparkling_sequences.pulseq.events import NS
from sparkling_sequences.pulseq.kspace import KSpace
from sparkling_sequences.run_folder import MRD, SEQUENCE, TRAJECTORY

#: Samples of all coils that are simulated together. Each batch repeats every coil's FFT, so a large image needs more.
_BATCH_SAMPLES = 32_000_000
#: The readouts of a moving head whose coils are expanded together.
_BATCH_POSES = 8192


@dataclass(frozen=True)
class Simulated:
    """What `simulate` wrote."""

    #: The ISMRMRD file.
    path: Path
    #: The number of imaging readouts.
    readouts: int
    #: The number of receive channels.
    coils: int


@naming_wrong_types
def simulate(
    folder: str | Path,
    output: str | Path,
    conditions: Conditions = DEFAULT_CONDITIONS,
    *,
    image: ImageSource | None = None,
    field_map: ImageSource | None = None,
    gradient_errors: GradientErrors | None = None,
    force: bool = False,
    fat: ImageSource | None = None,
    t1_map: ImageSource | None = None,
    progress: ProgressCallback | None = None,
    motion: str | Path | None = None,
    t2star_map: ImageSource | None = None,
) -> Simulated:
    """Write the raw data that a run's sequence would give. The folder of `girf_sequence` is played on a ball.

    Each coil receives Σ sensitivity · image · exp(−2πi · (k·r + Δf·t) − t / T2*) / √voxels, and noise. The k and the
    phases are read back from the `.seq`, while the file states the k of `trajectory.mrd`: any difference shows in the
    image. With fat, a T1 or an inversion, the magnetisation follows the file's pulses too (Pauly et al., IEEE Trans Med
    Imaging 10:53, 1991).

    Each image or map is an array, or a `.npy`, NIfTI or PNG file, with the axes x, y, z; or "head", for that of the
    built-in one. It is stretched over the encoded FOV.

    Args:
        folder: That of `run` or `girf_sequence`.
        output: The ISMRMRD file to write.
        conditions: The receiver, and what is the same everywhere.
        image: The water, real or complex. A last axis may hold one image for each repetition. Default: the phantom.
        field_map: The off-resonance in Hz.
        gradient_errors: Late or filtered gradients. Default: the profile's `gradient_response`, if it names one.
        force: Replace `output`.
        fat: An image of fat, on the scale of the water's.
        t1_map: The T1 of water, in ms.
        progress: Is called as the readouts are simulated.
        motion: A table of the head's pose and field, as `recon` or fMRIPrep writes it; or "head", for a made-up
            movement. The coils stay with the scanner. Slices move only within their plane.
        t2star_map: T2* in ms.

    Returns:
        The file's `path`, and its numbers of `readouts` and `coils`.

    Raises:
        InputError: The folder is not a run's, or an image, map or table does not suit the scan.
    """
    folder, output = Path(folder), Path(output)
    sources = {"image": image, "fat": fat, "field_map": field_map, "t1_map": t1_map, "t2star_map": t2star_map}
    if not (sequences := existing_parts(folder / SEQUENCE)):
        raise InputError(f"{folder} has no {SEQUENCE}.", remedy="Give a folder that `sparkling run` has written.")
    require_writable([output], [*sequences, folder / MRD, folder / TRAJECTORY, motion, *sources.values()], force=force)
    changes = motion is not None or bool(conditions.breathing_hz or conditions.drift_hz_per_min)
    position = conditions.patient_position
    plan: PlayedReadouts | MrdFile
    if (girf := girf_file(folder)) is not None:
        if changes or position or conditions.activation_percent or any(s is not None for s in sources.values()):
            raise InputError(
                f"{folder} measures the gradients, and is played on a ball.",
                remedy="Give it no image or map, and no patient, movement or drift.",
            )
        plan = PlayedReadouts([girf.path], matrix=(4, 4))
        acquisitions = ball_scan(girf, plan, conditions, gradient_errors)
    else:
        protocol, plan = Trajectory.load(folder / TRAJECTORY).protocol, MrdFile(folder / MRD)
        conditions, array = with_array(conditions, protocol)
        if gradient_errors is None:
            gradient_errors = errors_for(folder, output)
        elif plan.header.gradient_response and gradient_errors.measured is None:
            # It is not in this data, so `recon` need not ask for it.
            plan.header = replace(plan.header, gradient_response=None)
        plan.header = replace(plan.header, concomitant_field=conditions.concomitant, coils=conditions.coils)
        if plan.header.ti_ms and t1_map is None and conditions.t1_ms is None:
            t1_ms = USUAL_T1_MS if is_proton(protocol.hardware) else OTHER_T1_MS
            message = (
                f"The scan has an inversion, so T1 is taken as %d ms everywhere. {argument('t1_ms', of='Conditions')} "
                f"or {argument('t1_map')} sets it."
            )
            log.info(message, t1_ms)
            conditions = conditions.model_copy(update={"t1_ms": t1_ms})
        slices, repetitions = (int(plan.heads["idx"][name].max()) + 1 for name in ("slice", "repetition"))
        tissue = Tissue.load(protocol, slices, conditions, repetitions, **sources)
        is_timed = changes or conditions.activation_percent
        times_s = excitation_times_s(sequences, plan.heads) if is_timed else np.zeros(len(plan.heads))
        states = readout_states(motion, conditions, plan.heads, times_s, protocol.geometry.dims) if changes else None
        warn_unless_spoiled(sequences[0], protocol, tissue)
        scanner = _Scanner(protocol, plan, tissue, conditions, array, times_s, states, progress or (lambda _: None))
        acquisitions = scanner.scan(sequences, gradient_errors)
        if position:
            plan.header = replace(plan.header, patient_position=position, coordinates="patient")
            acquisitions = in_patient(acquisitions, position)
    with staged(output.parent, force=force, replaces=[output]) as scratch:
        write_mrd(scratch / output.name, plan.header, acquisitions, whole_scan=True)
    return Simulated(output, int(is_imaging(plan.heads).sum()), conditions.coils)


def errors_for(
    folder: Path, output: Path, girf: str | Path | None = None, delay_us: Sequence[float] | None = None
) -> GradientErrors | None:
    """Return the errors to play a run with. `girf` is by default its profile's, and "none" is none."""
    if girf is None and (folder / MRD).is_file():
        advice = f"Give it with {argument('gradient_errors')}, or {argument('response', None, of='GradientErrors.of')}."
        girf = profile_response(MrdFile(folder / MRD).header.gradient_response, advice)
    require_writable([output], [girf], force=True)
    if girf is None and delay_us is None:
        return None
    return GradientErrors.of(delay_us=delay_us or 0, response=None if girf == "none" else girf)


@dataclass(frozen=True, eq=False)
class _Played:
    """One ADC event as the sequence plays it."""

    planned: Acquisition
    #: Its number in the file.
    row: int
    #: `(samples, dims)` as k × FOV / matrix, in the head's own axes.
    positions: FloatArray
    #: From the centre of the pulse.
    times_s: FloatArray
    #: The phase at the centre of the FOV, against the receiver's.
    factor: ComplexArray
    concomitant_hz_per_m2: FloatArray
    #: Of the tables of `Excitations`.
    shares: ComplexArray


class _Scanner:
    """`times_s` and `states` are those of each readout's excitation."""

    def __init__(
        self,
        protocol: Protocol,
        plan: MrdFile,
        tissue: Tissue,
        conditions: Conditions,
        array: ReceiveArray | None,
        times_s: FloatArray,
        states: FloatArray | None,
        progress: ProgressCallback,
    ) -> None:
        self._progress, self._done, self._times_s, self._states = progress, 0.0, times_s, states
        self._moves_coils = states is not None and conditions.coils > 1 and bool(states[:, POSE].any())
        self._protocol, self._plan, self._tissue, self._coils = protocol, plan, tissue, conditions.coils
        # A reference scan sees the image of a series that came last before it.
        images = plan.heads["idx"]["repetition"].astype(int) % len(tissue.series)
        self._images = np.where(is_imaging(plan.heads), images, np.maximum.accumulate(images))
        self._receiver = Receiver(protocol.geometry.matrix, conditions, float(abs(tissue.water).max()), array)
        heads, hardware = plan.heads[is_imaging(plan.heads)], protocol.hardware
        positions_m = heads["position"][np.unique(heads["idx"]["slice"], return_index=True)[1], 2] / 1e3
        self._excitations = (
            None if tissue.t1_ms is None else Excitations(tissue, conditions, protocol, plan.header, positions_m)
        )
        field = Concomitant(hardware.gamma_hz_per_t * hardware.b0_t, np.array([0.0, 0.0, 1.0]))
        self._concomitant = field if has_concomitant_field(plan.header, plan.heads) else None

    def scan(self, sequences: Sequence[Path], errors: GradientErrors | None) -> Iterator[Acquisition]:
        planned, batch, size = enumerate(self._plan), [], 0
        voxels = math.prod(self._protocol.geometry.matrix)
        most = max(_BATCH_SAMPLES / self._coils, min(voxels / 2, available_bytes() / (32 * (self._coils + 10))))
        for path in sequences:
            for event in self._played(path, planned, errors):
                batch.append(event)
                if (size := size + len(event.times_s)) >= most:
                    yield from self._received(batch)
                    batch, size = [], 0
        if next(planned, None) is not None:
            raise InputError(f"the sequence lacks readouts that {MRD} has. Is a part missing?", source=path.parent)
        yield from self._received(batch)

    def _played(
        self, path: Path, planned: Iterator[tuple[int, Acquisition]], errors: GradientErrors | None
    ) -> Iterator[_Played]:
        geometry, signs = self._protocol.geometry, self._protocol.hardware.axis_signs
        blocks, k_space = (file := PulseqFile(path)).blocks(), KSpace(np.zeros(3))
        if file.digest not in self._plan.header.signatures:
            message = "%s is not the sequence of %s. Export both with the same settings, or the image may be wrong."
            log.warning(message, path, MRD)
        spins, warned = self._excitations and self._excitations.spins(), False
        for block, error in errors.follow(blocks, signs=signs) if errors else zip(blocks, repeat(None)):
            k, adc, pulse = k_space.follow(block), block.adc, k_space.excitation
            if spins:
                spins.see(block)
            if not warned and (warned := block.pulse is not None and block.pulse.use == "r"):
                message = "%s has refocusing pulses. They turn k over here, but do not refocus off-resonance or T2*."
                log.warning(message, path)
            if adc is None or k is None:
                continue
            row, readout = next(planned, (0, None))
            if readout is None or adc.samples != readout.head["number_of_samples"]:
                raise InputError(f"the sequence has other readouts than {MRD}. Is a part missing?", source=path.parent)
            centre_m, k = readout.head["position"] / 1e3, (k * signs)[:, : geometry.dims]
            cycles = k @ centre_m[: geometry.dims] - ((pulse.centre_phase if pulse else 0) - adc.phase) / (2 * np.pi)
            if error is not None:
                k, cycles = k + error[:, 1 : 1 + geometry.dims], cycles + error[:, 0] + error[:, 1:] @ centre_m
            rest: FloatArray = np.zeros((3, 3))
            shares = np.ones(1, np.complex64)
            if self._concomitant is not None:
                phase, added, rest = self._concomitant.of_readout(k, adc.dwell * NS, centre_m)
                k, cycles = k + added, cycles + phase
            if self._excitations and spins:
                shares = self._excitations.shares(spins, int(readout.head["idx"]["slice"]))
            times_s = (block.start + adc.times - k_space.excited_at) * NS
            if self._states is not None:
                k, lost = in_head(self._states[row], k, times_s)
                cycles = cycles + lost
            positions, factor = (k / (2 * geometry.kmax)).astype(np.float32), np.exp(-2j * np.pi * cycles)
            yield _Played(readout, row, positions, times_s, factor.astype(np.complex64), rest, shares)

    def _received(self, batch: list[_Played]) -> Iterator[Acquisition]:
        groups, signals = dict[tuple[Any, ...], list[int]](), dict[int, ComplexArray]()
        for row, event in enumerate(batch):
            if not flagged(head := event.planned.head, NOISE):
                image, part = int(self._images[event.row]), self._moves_coils and row // _BATCH_POSES
                group = int(head["idx"]["slice"]), image, int(head["idx"]["contrast"]), bool(is_imaging(head)), part
                groups.setdefault(group, []).append(row)
        for (slice_, image, *_), rows in groups.items():
            events = [batch[row] for row in rows]
            ends = np.cumsum([len(event.times_s) for event in events])
            signals.update(zip(rows, np.split(self._signal(events, slice_, image), ends[:-1], axis=1), strict=True))
        for row, event in enumerate(batch):
            samples = self._receiver.noise(len(event.times_s), event.planned.head["sample_time_us"])
            if row in signals:
                samples += signals[row] * event.factor
            yield Acquisition(event.planned.head, event.planned.k, samples)

    def _signal(self, events: list[_Played], slice_: int, repetition: int) -> ComplexArray:
        """Sum over the coils' poses, the images and the terms of the decay. The plainest scan has one of each."""
        geometry, tissue, lengths = self._protocol.geometry, self._tissue, [len(event.times_s) for event in events]
        positions, times_s = (np.concatenate([getattr(e, name) for e in events]) for name in ("positions", "times_s"))
        field, rows = None if tissue.field_hz is None else tissue.field_hz[slice_], [event.row for event in events]
        if self._concomitant is not None:
            rest = np.mean([event.concomitant_hz_per_m2 for event in events], 0)
            field = with_rest(field, rest, geometry.matrix, geometry.fov_m, times_s)
        waters = tissue.waters(slice_, repetition, self._times_s[rows])
        images = [(image, 0.0, course) for image, course in waters]
        if self._excitations is not None:
            images = list(self._excitations.images(slice_, [event.shares for event in events], waters))
        poses: Sequence[tuple[Callable[[], Any], Any]] = [(lambda: None, 1)]
        if self._states is not None and self._moves_coils:
            bright = abs(tissue.water[slice_]) + (0 if tissue.fat is None else abs(tissue.fat[slice_]))
            poses = moved_coils(bright, geometry.fov_m, self._receiver.array, self._states[rows])
        terms: Sequence[Any] = [None]
        if tissue.t2star_ms is not None:
            terms, field = decays(tissue.t2star_ms[slice_], field, times_s), None
        signal = np.zeros((self._coils, len(times_s)), np.complex64)
        step = len(events) / (len(poses) * len(images) * len(terms) or 1)
        for maps, weights in poses:
            encoding = self._receiver.encoding(
                positions, times_s, field, lambda done: self._report(done * step), maps()
            )
            for (image, shift_hz, course), term in product(images, terms):
                part = encoding.forward(image * term[0]() if term else image)
                factors = np.repeat(np.broadcast_to(course * weights, len(events)), lengths)
                part *= factors * phasors(times_s, -shift_hz) * (term[1]() if term else 1)
                signal += part
                self._done += step
                self._report(0)
        return signal

    def _report(self, readouts: float) -> None:
        total = np.count_nonzero(~flagged(self._plan.heads, NOISE))
        self._progress(Progress("simulating", 1, 1, min((self._done + readouts) / total, 1)))
