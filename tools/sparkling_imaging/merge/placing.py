"""Where the merged readouts lie in the patient, and the header that says so."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_imaging.raw.conventions import COORDINATES, DIRECTIONS, LARMOR, patient_axes
from sparkling_sequences.fat import PROTON_HZ_PER_T
from sparkling_sequences.mrd.acquisitions import is_imaging
from sparkling_sequences.mrd.header import add_parameters, stated
from sparkling_sequences.mrd.library import xsd

#: What only the scanner knows of a readout. All else but its place, counters too, is the trajectory's.
_MEASURED = (
    "measurement_uid",
    "acquisition_time_stamp",
    "physiology_time_stamp",
    "available_channels",
    "channel_mask",
    "patient_table_position",
)


def merged_heads(raw: NDArray[Any], plan: NDArray[Any], header: Any) -> tuple[NDArray[Any], bool]:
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
    along_mm = raw["position"][imaging] @ axes[2]
    if not stated(header, COORDINATES):
        heads["position"] += plan["position"] * [1, 1, np.ptp(along_mm) < 0.01] @ axes
    return heads, True


def merged_header(planned: Any, measured: Any, coils: int, **parameters: int | float | str) -> Any:
    """The encoding is the trajectory's: that of a Pulseq scan's raw data means nothing."""
    header = copy.deepcopy(planned)
    for name in ("subjectInformation", "studyInformation"):
        setattr(header, name, getattr(measured, name) or getattr(header, name))
    # The trajectory's patient position is a placeholder. Where the schema demands one, it is marked as such.
    header.measurementInformation = measurement = copy.deepcopy(measured.measurementInformation)
    if measurement is not None and measurement.patientPosition is None:
        measurement.patientPosition, parameters["patient_position"] = xsd.patientPositionType.HFS, "unknown"
    if frequency := measured.experimentalConditions.H1resonanceFrequency_Hz:
        header.experimentalConditions.H1resonanceFrequency_Hz = frequency
    system = copy.deepcopy(measured.acquisitionSystemInformation) or xsd.acquisitionSystemInformationType()
    system.receiverChannels = coils
    if not system.systemFieldStrength_T:
        system.systemFieldStrength_T = header.experimentalConditions.H1resonanceFrequency_Hz / PROTON_HZ_PER_T or None
    header.acquisitionSystemInformation = system
    add_parameters(header, **parameters)
    return header


def name_nucleus(header: Any, gamma_hz_per_t: float | None) -> None:
    """State the frequency of another nucleus than the proton, which has no fat and a stronger concomitant field."""
    b0_t = header.acquisitionSystemInformation.systemFieldStrength_T
    if gamma_hz_per_t and isinstance(b0_t, float) and abs(gamma_hz_per_t / PROTON_HZ_PER_T - 1) > 0.01:
        add_parameters(header, **{LARMOR: gamma_hz_per_t * b0_t})
