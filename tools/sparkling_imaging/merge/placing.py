"""Where the merged readouts lie in the patient, and the header that says so."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import InputError
from sparkling_core.errors import warn
from sparkling_core.toolkit import argument
from sparkling_imaging.raw.conventions import DIRECTIONS, patient_axes, require_same_sign
from sparkling_imaging.raw.pulseq import PlayedReadouts
from sparkling_sequences.fat import PROTON_HZ_PER_T
from sparkling_sequences.mrd.acquisitions import Source, is_imaging
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.mrd.header_xml import as_measured
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.run_folder import MRD

#: What only the scanner knows of a readout. All else but its place, counters too, is the trajectory's.
_MEASURED = (
    "measurement_uid",
    "acquisition_time_stamp",
    "physiology_time_stamp",
    "available_channels",
    "channel_mask",
    "patient_table_position",
)


def merged_heads(
    raw: NDArray[Any], plan: NDArray[Any], header: ScanHeader, source: Source
) -> tuple[NDArray[Any], bool]:
    """Return the heads for pairs of raw and planned ones, and whether they are in patient coordinates."""
    heads, imaging = plan.copy(), is_imaging(plan)
    for name in _MEASURED:
        heads[name] = raw[name]
    first = raw[imaging.argmax()]
    if (axes := patient_axes(header, first)) is None:
        return heads, False
    for name in ("position", *DIRECTIONS):
        heads[name] = raw[name]
    # The scanner knows the centre of the FOV. Only in its 2D mode does it also know each slice's place.
    along_mm, played = raw["position"][imaging] @ axes[2], source if isinstance(source, PlayedReadouts) else None
    is_2d_mode = played.is_2d_mode if played else source.header.encoded.matrix[2] == 1
    is_one_slice = np.ptp(plan["position"][imaging, 2]) < 0.01
    is_known = np.ptp(along_mm) >= 0.01 or (is_2d_mode and is_one_slice and abs(along_mm[0]) >= 0.01)
    if not header.coordinates:
        heads["position"] += plan["position"] * [1, 1, not is_known] @ axes
    if played and (played.shifts_fov or played.has_phase_shapes or played.is_remapped):
        how = (
            "swaps its axes by OrientationMapping"
            if played.is_remapped
            else "seems to move the FOV by its ADCs' phase or frequency"
        )
        warn(f"{played.path} {how}. That is not in the image's patient coordinates, which are then wrong.")
    return heads, True


def merged_header(plan: Source, measured: ScanHeader, conjugate: bool | None) -> ScanHeader:
    """Return the trajectory's header with the scanner's facts, and with what has been done to the samples.

    The encoding of a Pulseq scan's raw data means nothing.
    """
    header, played = as_measured(plan.header, measured), plan if isinstance(plan, PlayedReadouts) else None
    if played:
        _warn_if_placed(played)
    if measured.fov_offset_applied:
        if not np.allclose(measured.fov_offset_m, header.fov_offset_m):
            message = f"the data is moved to another offset than that of {plan.path}."
            raise InputError(message, remedy="Merge the scanner's own.")
        require_same_sign(measured, conjugate)
    b0_t, gamma_hz_per_t = header.b0_t or header.proton_hz / PROTON_HZ_PER_T, played and played.gamma_hz_per_t
    # Another nucleus has no fat, and a stronger concomitant field.
    if b0_t and gamma_hz_per_t and abs(gamma_hz_per_t / PROTON_HZ_PER_T - 1) > 0.01:
        header = replace(header, larmor_hz=gamma_hz_per_t * b0_t)
    shapes = header.adc_phase_applied or measured.adc_phase_applied or bool(played and played.has_phase_shapes)
    return replace(
        header,
        b0_t=b0_t or None,
        sample_sign=(measured.sample_sign or header.sample_sign) if conjugate is None else 1 if conjugate else -1,
        adc_phase_applied=shapes,
        fov_offset_applied=bool(header.fov_offset_mm),
        gradient_response=None,  # It is corrected for now, or was turned down.
        concomitant_field=(header if measured.concomitant_field is None else measured).concomitant_field,
    )


def _warn_if_placed(played: PlayedReadouts) -> None:
    """Where `place` keeps a sequence, its `ReconShift` stays that of the run."""
    with suppress(InputError):
        beside, own = MrdFile(path := played.path.with_name(MRD)).header, played.header
        if beside.signatures == own.signatures and not np.allclose(abs(beside.fov_offset_m), abs(own.fov_offset_m)):
            warn(f"{played.path} lacks the offset of {path}. For that, give the folder as {argument('trajectory')}.")
