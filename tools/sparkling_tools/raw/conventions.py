"""What a raw file's samples and directions mean, which depends on who wrote it."""

import re
from typing import Any

import numpy as np

from sparkling_core import FloatArray
from sparkling_sequences.mrd.header import stated

#: The user parameters that `merge` adds: "patient" or "sequence", and the sign in exp(±2πi k·r) if it was given.
COORDINATES, SAMPLE_SIGN = "coordinates", "sample_sign"
DIRECTIONS = ("read_dir", "phase_dir", "slice_dir")
#: Of Siemens' time stamps.
TICK_S = 2.5e-3


def is_siemens(header: Any) -> bool:
    system = header.acquisitionSystemInformation
    return system is not None and "siemens" in str(system.systemVendor).lower()


def has_opposite_sign(header: Any) -> bool:
    """Whether the samples go as exp(+2πi k·r), as Siemens' do, and have to be conjugated for our model."""
    return is_siemens(header) if (sign := stated(header, SAMPLE_SIGN)) is None else bool(sign == 1)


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
