"""What a raw file's samples and directions mean, which depends on who wrote it."""

import re
from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_sequences.mrd.acquisitions import CALIBRATION, flagged, is_imaging
from sparkling_sequences.mrd.header import stated

#: The user parameters that `merge` adds: "patient" or "sequence", and the sign in exp(±2πi k·r) if it was given.
COORDINATES, SAMPLE_SIGN = "coordinates", "sample_sign"
#: Others: the offset of the FOV in mm, that it is in the samples, and the gradient errors that k is corrected for.
OFFSET, OFFSET_APPLIED, CORRECTED = "fov_offset_mm", "fov_offset_applied", "gradient_correction"
#: The response that the profile names, until it is corrected for; and the frequency, if it is not the protons'.
RESPONSE, LARMOR = "gradient_response", "larmor_hz"
#: Says that `user_float[0]` has the time from the echo to each readout's centre sample, in ms.
READOUT_TIMES = "readout_times"
#: Of a scan with inversions. `user_float[1]` then has the time from the last one to each excitation, in ms.
INVERSION_PERIOD, INVERSION_TRAIN = "inversion_period_ms", "inversion_train"
#: Of a Cartesian centre: the radius of its fully sampled ball, and the time on its lines on each side of the echo.
CARTESIAN_CORE, CARTESIAN_HALF = "cartesian_core_per_m", "cartesian_half_ms"
#: Whether simulated data has the concomitant field.
CONCOMITANT = "concomitant_field"
DIRECTIONS = ("read_dir", "phase_dir", "slice_dir")
#: A readout that comes this near to k = 0 crosses it. The next Cartesian line does not.
CENTRAL_PIXELS = 0.75
#: Of Siemens' time stamps.
TICK_S = 2.5e-3
#: For each patient position, where the scanner's x, y and z point: to the left (1), the back (2) or the head (3).
_SCANNER_AXES = {
    "HFS": (1, -2, -3),
    "HFP": (-1, 2, -3),
    "FFS": (-1, -2, 3),
    "FFP": (1, 2, 3),
    "HFDR": (2, 1, -3),
    "HFDL": (-2, -1, -3),
    "FFDR": (-2, 1, 3),
    "FFDL": (2, -1, 3),
}


def is_siemens(header: Any) -> bool:
    system = header.acquisitionSystemInformation
    return system is not None and "siemens" in str(system.systemVendor).lower()


def has_opposite_sign(header: Any) -> bool:
    """Whether the samples go as exp(+2πi k·r), as Siemens' do, and have to be conjugated for our model."""
    return is_siemens(header) if (sign := stated(header, SAMPLE_SIGN)) is None else bool(sign == 1)


def require_same_sign(header: Any, conjugate: bool | None) -> None:
    """Refuse another sign than that in which `merge` has put a phase on the samples."""
    if conjugate not in (None, has_opposite_sign(header)) and (
        stated(header, OFFSET_APPLIED) or stated(header, CORRECTED)
    ):
        raise InputError(
            f"the data was corrected in the other sign. Merge the scanner's own again, with `conjugate={conjugate}`."
        )


def signatures(header: Any) -> list[str]:
    """Return those of the sequence files that the data is from, as far as it names them."""
    if ours := stated(header, "sequence_md5"):
        return str(ours).split()
    strings = header.userParameters.userParameterString if header.userParameters else ()
    variants = [parameter.value for parameter in strings if str(parameter.name).lower().endswith("sequencevariant")]
    return [found for text in variants if (found := signature_in(text))][:1]


def signature_in(variant: object) -> str | None:
    """Return the hash that Siemens' interpreter leaves in `tSequenceVariant`, or None."""
    found = re.search(r"[0-9a-f]{32,}", str(variant).lower())
    return found[0][:32] if found else None


def patient_axes(header: Any, head: Any) -> FloatArray | None:
    """Return, as rows, where the axes of k point in the patient (left, posterior, superior); None if unknown."""
    directions = np.array([head[name] for name in DIRECTIONS], float)
    if not np.allclose(directions @ directions.T, np.eye(3), atol=1e-3) or not np.isfinite(head["position"]).all():
        return None
    if (coordinates := stated(header, COORDINATES)) is not None or stated(header, "trajectory_unit"):
        known = coordinates == "patient"  # Our other files have the sequence's own axes, and HFS as a placeholder.
    else:
        position = header.measurementInformation and header.measurementInformation.patientPosition
        known = bool(position or head["position"].any() or not np.array_equal(directions, np.eye(3)))
    if not known:
        return None
    # Siemens' read, phase and slice are left-handed, and its gradients point against all three.
    return -directions if is_siemens(header) and np.linalg.det(directions) < 0 else directions


def scanner_axes(header: Any, head: Any) -> FloatArray:
    """Return, as rows, where the axes of k point among the scanner's. If that is not known, they are the same."""
    if (axes := patient_axes(header, head)) is None:
        return np.eye(3)
    position = header.measurementInformation and header.measurementInformation.patientPosition
    towards = np.array(_SCANNER_AXES[position.value if position else "HFS"])
    return np.asarray(axes[:, abs(towards) - 1] * np.sign(towards))


def centres_m(header: Any, heads: Any) -> FloatArray:
    """Return `(readouts, 3)`: the centre of each one's slice or volume from the isocentre, along the axes of k."""
    axes = patient_axes(header, heads[is_imaging(heads).argmax()])
    return np.asarray(np.nan_to_num(heads["position"].astype(float)) @ (np.eye(3) if axes is None else axes.T) / 1e3)


def fov_offset_m(header: Any) -> FloatArray:
    """Return `(3,)`: the offset of the FOV that takes a phase on the samples, as the sequence asks for it."""
    try:
        offset = np.array(str(stated(header, OFFSET) or "0 0 0").split(), float).reshape(3) / 1e3
    except ValueError:
        offset = np.full(3, np.nan)
    if not np.isfinite(offset).all():
        raise InputError(f"its header's {OFFSET} is not three numbers.")
    return np.asarray(offset)


def has_concomitant_field(header: Any, heads: Any) -> bool:
    """Whether it is simulated and corrected unasked: as the file says, or else with an offset or a reference scan."""
    if (simulated := stated(header, CONCOMITANT)) is not None:
        return bool(simulated)
    referenced = stated(header, "sequence_md5") and (flagged(heads, CALIBRATION) & ~is_imaging(heads)).any()
    return bool(stated(header, OFFSET) or referenced)
