"""The readouts that any Pulseq file plays, described as our `trajectory.mrd` describes them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.errors import warn
from sparkling_core.toolkit import argument, error_context
from sparkling_imaging.raw import doubts, unlabelled
from sparkling_imaging.raw.conventions import CENTRAL_PIXELS
from sparkling_imaging.raw.inversions import Inversions
from sparkling_sequences.labels import COUNTERS, MAX_COUNT
from sparkling_sequences.mrd import acquisitions
from sparkling_sequences.mrd.acquisitions import HEAD, NOISE, Acquisition, flagged, is_imaging, new_head
from sparkling_sequences.mrd.header import Limit, ScanHeader, Space
from sparkling_sequences.pulseq.events import AdcEvent, PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.pulseq.kspace import KSpace

#: In a 2D scan, kz varies by less than this many cycles across the FOV.
_FLAT_CYCLES = 0.5
#: What is kept of each readout: k in 1/m, and times in ms. Its centre is the sample nearest to k = 0.
_SUMMARY = np.dtype(
    [(name, float, 3) for name in ("lowest", "highest", "mean", "span")]
    + [(name, float) for name in ("excited_at", "centre_after", "dephased", "centre_k")]
)


class PlayedReadouts:
    """The ADC events of a sequence, or of its parts in order.

    By default the FOV is the file's definition, and the matrix the smallest even one that holds k.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        *,
        fov_mm: Sequence[float] | None = None,
        matrix: Sequence[int] | None = None,
        axis_signs: Sequence[int] = (1, 1, 1),
        pulse_uses: Mapping[float, str] | None = None,
    ) -> None:
        self.path, self._paths, self._signs, self._uses = paths[0], paths, np.array(axis_signs), pulse_uses or {}
        #: The labels that the sequence sets, and so the counters that its raw data should have too.
        self.labels: set[str] = set()
        self.has_phase_shapes = False
        #: Whether the receiver's phase or frequency seems to move the FOV.
        self.shifts_fov = False
        self._inversions = Inversions()
        heads, summaries, turns = [], [], dict[float, complex]()
        for block, adc, k, k_space in self._events(first_pass=True):
            height_m = None if k_space.excitation is None else self._height_m * self._signs[2]
            with error_context(self.path):
                heads.append(head := _head(block, adc, k, height_m))
            self.labels.update(block.labels)
            self.has_phase_shapes |= adc.phase_shape is not None
            if is_imaging(head):
                head["user_float"][1] = self._inversions.see_readout()
                centre, excited_at = int(head["center_sample"]), k_space.excited_at
                now = block.start + adc.times[centre]
                times = excited_at / 1e6, (now - excited_at) / 1e6, (now - k_space.in_phase_at) / 1e6
                turn = np.exp(2j * (adc.phase - (k_space.excitation.centre_phase if k_space.excitation else 0)))
                self.shifts_fov |= abs(turn - turns.setdefault(self._height_m, turn)) > 0.1 or adc.frequency_hz != 0
                summaries.append((k.min(0), k.max(0), k.mean(0), k[-1] - k[0], *times, np.linalg.norm(k[centre])))
        self.heads, self._summaries = np.array(heads, HEAD), np.array(summaries, _SUMMARY)
        self._imaging = is_imaging(self.heads)
        with error_context(self.path):
            if not summaries:
                raise InputError(
                    f"has no ADC event after an excitation. If pulses are misread, give {argument('pulse_uses')}."
                )
            self._set_geometry(fov_mm, matrix)
            self._shift_mm = 1e3 * np.array(self._defined("ReconShift") or [0, 0, 0], float)
            if self._shift_mm.shape != (3,) or not np.isfinite(self._shift_mm).all():
                raise InputError("defines ReconShift as something else than three lengths.")
            self._centre = self._defined("CartesianCentre")
            if len(self._centre) not in (0, 2) or not all(0 < value < math.inf for value in self._centre):
                raise InputError("defines CartesianCentre as something else than a radius and a time.")
        self._fill_counters()
        described = np.hstack([self._summaries[name] * self._fov_m for name in ("mean", "span")])
        doubts.warn_of_mixed_echoes(self.heads["idx"][self._imaging], described, self._summaries["centre_after"])
        self.is_2d_mode = "SlicePositions" in self._definitions
        self.is_remapped = self._definitions.get("OrientationMapping", ["TRA"])[:1] not in (["TRA"], ["AX"])
        self._shift_mm *= self._signs
        self.heads["position"][:, :2] += self._shift_mm[:2]
        self.heads["position"][:, 2] = self._shift_mm[2] or self.heads["position"][:, 2]
        self.header = self._header()

    def __iter__(self) -> Iterator[Acquisition]:
        dims = 3 if self._matrix[2] > 1 else 2
        scale = (self._fov_m / self._matrix)[:dims]
        for head, (_, adc, k, _) in zip(self.heads, self._events(), strict=True):
            positions = acquisitions.NO_TRAJECTORY if flagged(head, NOISE) else k[:, :dims] * scale
            yield Acquisition(head, positions, np.zeros((0, len(k)), np.complex64), adc.phase_shape)

    def _events(self, *, first_pass: bool = False) -> Iterator[tuple[PlayedBlock, AdcEvent, FloatArray, KSpace]]:
        """Yield each ADC event with its k in logical axes."""
        self._signatures, flips_deg, guessed = list[str | None](), set[int](), dict[int, set[str]]()
        for path in self._paths:
            file, k_space = PulseqFile(path, self._uses), KSpace(np.zeros(3))
            self._signatures.append(file.signature)
            self._definitions = file.definitions
            #: The nucleus's, if the file defines it.
            self.gamma_hz_per_t = file.gamma_hz_per_t
            self._inversions.see_new_part()
            for block in file.blocks():
                if block.adc is not None and block.adc.samples > MAX_COUNT:
                    raise InputError(f"block {block.number} has more than ISMRMRD's {MAX_COUNT} samples.", source=path)
                k = k_space.follow(block)
                if first_pass:
                    self._inversions.see(block)
                    if block.pulse is not None and block.pulse.use == "e":
                        self._height_m = doubts.height_m(block, block.pulse)
                if block.adc is not None and k is not None:
                    yield block, block.adc, k * self._signs, k_space
            flips_deg, guessed = flips_deg | file.uses.flips_deg, guessed | file.uses.guessed
            if first_pass and (faults := file.parser_faults()):
                warn(f"{path} may have played otherwise than it is read here: {faults[0]}.")
        if first_pass:
            self._review_uses(flips_deg, guessed)

    def _review_uses(self, flips_deg: set[int], guessed: dict[int, set[str]]) -> None:
        if absent := {round(flip_deg) for flip_deg in self._uses} - flips_deg:
            angles = ", ".join(f"{flip_deg}°" for flip_deg in sorted(flips_deg)[:12])
            raise InputError(
                f"has no pulse of {min(absent)}° for {argument('pulse_uses')}. Its pulses are {angles}.",
                source=self.path,
            )
        # No pulse under 30° is used to refocus.
        certain = {"saturation"} if self._inversions.read_directly else {"saturation", "inversion"}
        doubtful = {flip_deg: uses for flip_deg, uses in guessed.items() if uses - certain and flip_deg >= 30}
        if len(doubtful) > 1 or any(uses != {"excitation"} for uses in doubtful.values()):
            listed = ", ".join(f"{deg}° as {' or '.join(sorted(uses))}" for deg, uses in list(guessed.items())[:8])
            warn(
                f"{self.path} does not say what its pulses are for, so their uses were guessed: {listed}. If that is "
                f"wrong, k is too: state them as in {argument('pulse_uses', {min(doubtful): 'excitation'})}."
            )

    def _defined(self, name: str) -> list[float]:
        try:
            return [float(word) for word in self._definitions.get(name, [])]
        except ValueError:
            raise InputError(f"defines {name} as something else than numbers.") from None

    def _set_geometry(self, fov_mm: Sequence[float] | None, matrix: Sequence[int] | None) -> None:
        defined = self._defined("FOV")
        if len(defined) > 1 and min(defined[:2]) > 2:  # Old files have millimetres.
            defined = [side / 1e3 for side in defined]
        fov_m = [side / 1e3 for side in fov_mm] + defined[len(fov_mm) :] if fov_mm else defined
        if len(fov_m) not in (2, 3) or not all(0 < side <= 2 for side in fov_m[:2]):
            raise InputError(
                "defines no FOV in metres, and none of up to 2000 mm is given.", remedy=f"Use {argument('fov_mm')}."
            )
        thickness = next(iter(self._defined("SliceThickness")), 0.0)
        depth = next((side for side in (*fov_m[2:], thickness) if 0 < side <= 2), 0.0)
        lowest, highest = self._summaries["lowest"].min(0), self._summaries["highest"].max(0)
        slices = len(np.unique(self.heads["position"][self._imaging, 2]))
        # Without a depth, one that no slice has is enough to tell whether kz is encoded.
        volume = (highest - lowest)[2] * (depth or 0.1) >= _FLAT_CYCLES
        if volume and not depth and (not matrix or len(matrix) == 3):
            raise InputError(
                "encodes kz, but defines no FOV along z.",
                remedy=f"Use {argument('fov_mm')}, or {argument('matrix', (256, 256))} for slices.",
            )
        if volume and slices > 1 and len(fov_mm or ()) < 3:
            depth = min(depth, self._slab_m())
        self._fov_m = np.array([*fov_m[:2], depth or 1e-3])
        # A line on the edge may lie just beyond it, through the file's six digits.
        sizes = [2 * math.ceil(cycles - 0.01) for cycles in np.maximum(-lowest, highest) * self._fov_m]
        if tilted := doubts.tilt(self._summaries["mean"], self._summaries["span"]):
            if min(sizes[:2]) < 2:
                raise InputError(tilted, remedy="Turn them at the console.")
            warn(f"{self.path} {tilted} They are taken as a volume.")
        self._matrix = np.array([*matrix, 1][:3] if matrix else [*sizes[:2], sizes[2] if volume else 1])
        if (matrix and len(matrix) not in (2, 3)) or self._matrix.min() < 1 or self._matrix.max() > 8192:
            raise InputError(
                f"a matrix of {list(matrix or sizes)} will not do.",
                remedy=f"Give {argument('matrix')} 2 or 3 sizes from 1 to 8192.",
            )
        if self._matrix[2] == 1:
            self._fov_m[2] = thickness if 0 < thickness <= 2 else self._fov_m[2] / slices

    def _slab_m(self) -> float:
        """A file's FOV may cover all its slabs. That of one follows from the step between planes of kz."""
        steps = np.diff(np.sort(self._summaries["mean"][:, 2]))
        planar = (self._summaries["highest"] - self._summaries["lowest"])[:, 2].max() < 0.01 * steps.max(initial=0)
        return float(f"{1 / steps[steps > 0.01 * steps.max()].min():.4g}") if planar else math.inf

    def _fill_counters(self) -> None:
        counters, summaries = self.heads["idx"][self._imaging], self._summaries
        if "SLC" not in self.labels:
            counters["slice"] = np.unique(self.heads["position"][self._imaging, 2], return_inverse=True)[1]
        if not {"ECO", "SET"} & self.labels:
            middles, spans = (summaries[name] * self._fov_m for name in ("mean", "span"))
            counters["contrast"] = unlabelled.echoes(summaries["excited_at"], middles, spans).clip(max=MAX_COUNT)
        if not {"LIN", "PAR"} & self.labels:
            unlabelled.number_lines(counters)
        self.heads["idx"][self._imaging] = counters
        self.heads["flags"][-1] |= acquisitions.flag("ACQ_LAST_IN_MEASUREMENT")

    def _at_echo(self, summaries: Any) -> Any:
        """Return the readout whose centre marks TE. One that strays through a Cartesian centre may be nearer to 0."""
        if self._centre and len(inner := summaries[summaries["centre_k"] < self._centre[0]]):
            return inner[inner["centre_after"].argsort()[len(inner) // 2]]
        return summaries[summaries["centre_k"].round(3).argmin()]

    def _header(self) -> ScanHeader:
        counters, summaries = self.heads["idx"][self._imaging], self._summaries
        starts_ms = summaries["excited_at"][np.unique(counters["repetition"], return_index=True)[1]]
        repeated = len(starts_ms) > 1 and len(self._paths) == 1
        numbers, echo_of = np.unique(counters["contrast"], return_inverse=True)
        centres = np.array([self._at_echo(summaries[echo_of == echo]) for echo in range(len(numbers))])
        # The lines of an EPI train are read long before and after the echo, which a field map has to know.
        self.heads["user_float"][self._imaging, 0] = summaries["dephased"] - centres["dephased"][echo_of]
        refocused = not np.allclose(centres["dephased"], centres["centre_after"])
        header = ScanHeader(
            encoded=(space := Space(tuple(self._matrix.tolist()), tuple((self._fov_m * 1e3).tolist()))),
            shown=space,
            limits={name: Limit(int(counters[name].max())) for name in COUNTERS.values()},
            te_ms=tuple(centres["centre_after"].round(6).tolist()),
            after_spin_echo_ms=tuple(centres["dephased"].round(6).tolist()) if refocused else (),
            trajectory_unit="normalised",
            sequence_md5=tuple(map(str, self._signatures)) if all(self._signatures) else (),
            repetition_interval_ms=round(float(np.diff(starts_ms).mean()), 6) if repeated else None,
            readout_times=True,
            fov_offset_mm=tuple(self._shift_mm.round(9).tolist()) if self._shift_mm.any() else (),
            cartesian_core_per_m=self._centre[0] if self._centre else None,
            cartesian_half_ms=round(self._centre[1] * 1e3, 6) if self._centre else None,
        )
        central = summaries["centre_k"] * self._fov_m[:2].max() < CENTRAL_PIXELS
        return self._inversions.described(header, self.heads["user_float"][self._imaging, 1][central])


def _head(block: PlayedBlock, adc: AdcEvent, k: FloatArray, height_m: float | None) -> Any:
    for label in COUNTERS:
        if not 0 <= (value := block.labels.get(label, 0)) <= MAX_COUNT:
            raise InputError(f"block {block.number} has {label} = {value}, outside 0 to {MAX_COUNT}.")
    head = new_head(adc.samples, adc.dwell / 1e3, block.labels)
    if height_m is None:
        head["flags"] |= NOISE
    else:
        # To 10 µm, which is coarser than the rounding of the pulse's frequency and its gradient.
        head["position"][2], head["center_sample"] = round(height_m * 1e3, 2), np.linalg.norm(k, axis=1).argmin()
    return head
