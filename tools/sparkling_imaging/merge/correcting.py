"""The k that was really played, and the phase that brings the image to the centre of its FOV."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.errors import log
from sparkling_core.toolkit import argument
from sparkling_imaging.girf.errors import GradientErrors
from sparkling_imaging.girf.formats import load_response
from sparkling_imaging.girf.response import GradientResponse
from sparkling_imaging.kspace.units import per_m
from sparkling_imaging.merge.runs import stated_signature
from sparkling_imaging.raw.conventions import patient_axes
from sparkling_sequences.mrd.acquisitions import Acquisition, Source, is_imaging
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.pulseq.kspace import KSpace

#: The sequence's k may differ by this much from the trajectory's, in pixels.
_SAME_PIXELS = 0.25
#: The console's shift of the FOV, beyond which it is named.
_NOTICEABLE_MM = 1.0


def gradient_errors(
    girf: str | Path | GradientResponse | None, delay_us: float | Sequence[float] | None
) -> tuple[GradientErrors | None, str]:
    """Return the errors to correct for, if any, and what the header says of them."""
    response: GradientResponse | str | None = None
    record = []
    if girf == "low-pass":
        record.append(response := "low-pass")
    elif girf is not None and str(girf) != "none":
        if isinstance(girf, GradientResponse):
            girf.require_plausible()
            response, name = girf, ""
        else:
            response, name = load_response(girf), f"{Path(girf).name} "
        digest = hashlib.sha256(response.transfer.tobytes()).hexdigest()[:12]
        record.append(f"response {name}({digest})")
    if delay_us is not None:
        record.append(f"delay {','.join(f'{delay:g}' for delay in np.ravel(delay_us))} us")
    errors = GradientErrors.of(delay_us=0 if delay_us is None else delay_us, response=response)
    return errors if record else None, "; ".join(record)


def require_uncorrected(sources: Sequence[Source]) -> None:
    for source in sources:
        if record := source.header.gradient_correction:
            raise InputError(
                f"is corrected for the gradients already ({record}), and that is never done twice or undone.",
                source=source.path,
                remedy="Merge the scanner's own raw data with the run's trajectory.",
            )


def sequence_files(plan: Source, given: Sequence[Path]) -> list[Path]:
    """Return the `.seq` files of a `trajectory.mrd`: those with its signatures, among the given ones or beside it."""
    found: dict[str, Path] = {}
    for place in given or [plan.path.parent]:
        if not place.exists():
            raise InputError("no such file or folder.", source=place)
        for path in sorted(place.glob("*.seq")) if place.is_dir() else [place]:
            stated = stated_signature(path)
            found |= {signature: path for signature in plan.header.signatures if signature[:32] == stated}
    if not plan.header.signatures or len(found) < len(set(plan.header.signatures)):
        raise InputError(
            f"correcting the gradients needs the whole waveform, and the sequence of {plan.path} is not "
            f"{'in ' + ', '.join(map(str, given)) if given else 'beside it'}.",
            remedy=f"Give it with {argument('sequence')}, or as {argument('trajectory')}.",
        )
    return [found[signature] for signature in plan.header.signatures]


def warn_of_console_shift(header: ScanHeader, head: Any, plan: Source) -> None:
    """The raw file does not say whether the receiver followed the gradient, or had one frequency for each ADC."""
    if (axes := patient_axes(header, head)) is None or not plan.header.protocol:
        return
    dims = int(plan.heads["trajectory_dimensions"].max())
    if (shift_mm := float(np.linalg.norm((axes @ head["position"])[:dims]))) > _NOTICEABLE_MM:
        log.warning(
            f"The FOV was moved by {shift_mm:.0f} mm at the console. The scanner's phase for that is taken to follow "
            "the nominal k at every sample. If the image is smeared or misplaced, leave the console's FOV at the "
            "isocentre, and move it with `sparkling place`."
        )


@dataclass(frozen=True, eq=False)
class Correction:
    """All that `merge` changes in the planned readouts."""

    plan: Source
    #: `(3,)`: the FOV's offset that is not yet in the samples.
    shift_m: FloatArray
    #: Whether the ADCs' phase shapes are not in them either.
    shapes_due: bool
    errors: GradientErrors | None
    sequences: Sequence[Path]
    pulse_uses: Mapping[float, str] | None
    #: As rows, where the axes of k point among the scanner's.
    axes: FloatArray
    #: Those of the sequence's axes against the axes of k. Default: as the two agree.
    signs: Sequence[int] | None = None

    def readouts(self, centres_m: FloatArray) -> Iterator[Acquisition]:
        """Yield the planned readouts with their true k, and as `phase_shape` all the phase that they lack.

        `centres_m` `(readouts, 3)` has each one's FOV or slice from the isocentre, along the axes of k. A phase of
        the nominal k has moved it there, or will here, so that of k's error is missing.
        """
        readouts = (readout if self.shapes_due else replace(readout, phase_shape=None) for readout in self.plan)
        if self.errors is None and not self.shift_m.any():
            yield from readouts
            return
        unit_per_m, fov_m = self._scales()
        signs = np.array(self.signs or (self._matching_signs() if self.errors else (1, 1, 1)))
        played = repeat(None) if self.errors is None else self._played(self.errors, signs)
        for readout, centre_m in zip(readouts, centres_m, strict=True):
            event, dims = next(played, None), readout.k.shape[1]
            if not dims:
                yield readout
                continue
            k = readout.k * unit_per_m[:dims]
            cycles = k @ self.shift_m[:dims]
            if self.errors is not None:
                nominal, error = event or (np.zeros((0, 3)), None)
                if error is None or len(nominal) != len(k) or _differ(nominal[:, :dims], k, fov_m):
                    raise InputError(f"{self.sequences[0]} does not play the k of {self.plan.path}.")
                k, cycles = k + error[:, 1 : 1 + dims], cycles + error[:, 0] + error[:, 1:] @ centre_m
            phase = 2 * np.pi * cycles + (0 if readout.phase_shape is None else readout.phase_shape)
            yield Acquisition(readout.head, k / unit_per_m[:dims], readout.data, phase)

    def _scales(self) -> tuple[FloatArray, FloatArray]:
        header = self.plan.header
        fov_m = np.divide(header.encoded.fov_mm, 1e3)
        return per_m(header.trajectory_unit or "normalised", header.encoded.matrix, fov_m), fov_m

    def _played(self, errors: GradientErrors | None, signs: FloatArray) -> Iterator[tuple[FloatArray, Any]]:
        """Yield each ADC event's nominal k, and its error."""
        for path in self.sequences:
            blocks, k_space = PulseqFile(path, self.pulse_uses).blocks(), KSpace(np.zeros(3))
            for block, error in (
                errors.follow(blocks, self.axes, signs.tolist()) if errors else zip(blocks, repeat(None))
            ):
                if (k := k_space.follow(block)) is not None:
                    yield k * signs, error

    def _matching_signs(self) -> list[int]:
        """A trajectory does not state the profile's `axis_signs`. The first readouts that move along each show them."""
        agreement, heads = np.zeros(3), self.plan.heads
        unit_per_m, fov_m = self._scales()
        dims = int(heads["trajectory_dimensions"][is_imaging(heads)].max())
        for readout, (k, _) in zip(self.plan, self._played(None, np.ones(3)), strict=False):
            if readout.k.shape == k[:, :dims].shape:
                agreement[:dims] += (readout.k * k[:, :dims]).mean(0) * (unit_per_m * fov_m**2)[:dims]
            if abs(agreement[:dims]).min() > _SAME_PIXELS:
                break
        return [-1 if value < 0 else 1 for value in agreement]


def _differ(played_per_m: FloatArray, planned_per_m: FloatArray, fov_m: FloatArray) -> bool:
    return bool((abs(played_per_m - planned_per_m) * fov_m[: planned_per_m.shape[1]]).max() > _SAME_PIXELS)
