"""What a raw file's samples and directions mean, which depends on who wrote it."""

from typing import Any

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import argument
from sparkling_sequences.mrd.acquisitions import CALIBRATION, flagged, is_imaging
from sparkling_sequences.mrd.header import ScanHeader

DIRECTIONS = ("read_dir", "phase_dir", "slice_dir")
#: A readout that comes this near to k = 0 crosses it. The next Cartesian line does not.
CENTRAL_PIXELS = 0.75
#: Of Siemens' time stamps.
TICK_S = 2.5e-3
#: For each patient position, where the scanner's x, y and z point: to the left (1), the back (2) or the head (3).
SCANNER_AXES = {
    "HFS": (1, -2, -3),
    "HFP": (-1, 2, -3),
    "FFS": (-1, -2, 3),
    "FFP": (1, 2, 3),
    "HFDR": (2, 1, -3),
    "HFDL": (-2, -1, -3),
    "FFDR": (-2, 1, 3),
    "FFDL": (2, -1, 3),
}


def require_same_sign(header: ScanHeader, conjugate: bool | None) -> None:
    """Refuse another sign than that in which `merge` has put a phase on the samples."""
    if conjugate not in (None, header.has_opposite_sign) and (header.fov_offset_applied or header.gradient_correction):
        raise InputError(
            "the data was corrected in the other sign.",
            remedy=f"Merge the scanner's own again, with {argument('conjugate', conjugate)}.",
        )


def patient_axes(header: ScanHeader, head: Any) -> FloatArray | None:
    """Return, as rows, where the axes of k point in the patient (left, posterior, superior); None if unknown."""
    directions = np.array([head[name] for name in DIRECTIONS], float)
    if not np.allclose(directions @ directions.T, np.eye(3), atol=1e-3) or not np.isfinite(head["position"]).all():
        return None
    if header.coordinates or header.trajectory_unit:
        known = header.coordinates == "patient"  # Our other files have the sequence's axes, and a placeholder HFS.
    else:
        known = bool(header.patient_position or head["position"].any() or not np.array_equal(directions, np.eye(3)))
    if not known:
        return None
    # Siemens' read, phase and slice are left-handed, and its gradients point against all three.
    return -directions if header.is_siemens and np.linalg.det(directions) < 0 else directions


def scanner_axes(header: ScanHeader, head: Any) -> FloatArray:
    """Return, as rows, where the axes of k point among the scanner's. If that is not known, they are the same."""
    if (axes := patient_axes(header, head)) is None:
        return np.eye(3)
    towards = np.array(SCANNER_AXES[header.patient_position or "HFS"])
    return np.asarray(axes[:, abs(towards) - 1] * np.sign(towards))


def centres_m(header: ScanHeader, heads: Any) -> FloatArray:
    """Return `(readouts, 3)`: the centre of each one's slice or volume from the isocentre, along the axes of k."""
    axes = patient_axes(header, heads[is_imaging(heads).argmax()])
    return np.asarray(np.nan_to_num(heads["position"].astype(float)) @ (np.eye(3) if axes is None else axes.T) / 1e3)


def has_concomitant_field(header: ScanHeader, heads: Any) -> bool:
    """Whether it is simulated and corrected unasked: as the file says, or else with an offset or a reference scan."""
    if header.concomitant_field is not None:
        return header.concomitant_field
    referenced = header.sequence_md5 and (flagged(heads, CALIBRATION) & ~is_imaging(heads)).any()
    return bool(header.fov_offset_mm or referenced)
