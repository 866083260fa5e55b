"""The JSON file beside a NIfTI file, with the keys of BIDS. It names no person, date or path."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparkling_core.trajectory import package_versions
from sparkling_imaging.files.outputs import ScanImage


def sidecar(image: ScanImage) -> dict[str, Any]:
    """Return the scan's parameters, and what has made the image. What is not known is left out."""
    header, te_s = image.header, [] if image.echo_times_s is None else image.echo_times_s.round(9).tolist()
    tr_s, ti_s = (_first(ms, 1e3) for ms in (header.tr_ms, header.ti_ms))
    keys = {
        "Manufacturer": header.vendor,
        "ManufacturersModelName": header.model,
        "MagneticFieldStrength": header.b0_t,
        "ImagingFrequency": (header.larmor_hz or header.proton_hz) / 1e6,
        "PatientPosition": header.patient_position,
        "MRAcquisitionType": "3D" if image.is_volume else "2D",
        "PulseSequenceType": " ".join(filter(None, [header.trajectory_name, header.sequence_type])),
        "SequenceName": header.title,
        "EchoTime": te_s[0] if len(te_s) == 1 else te_s,
        "RepetitionTime": image.interval_s and round(image.interval_s, 9),
        "RepetitionTimeExcitation": tr_s,
        "RepetitionTimePreparation": _first((header.inversion_period_ms or 0,), 1e3),
        "InversionTime": ti_s,
        "FlipAngle": _first(header.flip_angle_deg),
        "NumberShots": header.shots_per_image,
        "SliceThickness": image.thickness_mm,
        "Units": image.unit,
        "SequenceSignatures": header.signatures,
        "Reconstruction": image.method,
        "Corrections": image.corrections,
        "Versions": package_versions(),
    }
    return {key: value for key, value in keys.items() if value} | {"NonlinearGradientCorrection": False}


def write_json(path: Path, keys: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(keys, indent=2, ensure_ascii=False) + "\n", encoding="utf-8", errors="replace")


def _first(values: tuple[float, ...], divisor: float = 1) -> float | None:
    return round(values[0] / divisor, 9) if values and 0 < values[0] < math.inf else None
