"""The JSON file beside a NIfTI file, with the keys of BIDS. It names no person, date or path."""

import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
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
        "PatientPosition": image.affine is not None and header.patient_position,  # Or else it is a placeholder.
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


def discard_orphans(paths: Iterable[Path]) -> None:
    """Delete those that are our sidecars of an image which the user has deleted, so that they block no new one."""
    for path in paths:
        if path.suffix == ".json" and not any(path.with_suffix(suffix).exists() for suffix in (".nii", ".nii.gz")):
            with suppress(OSError, ValueError, KeyError, TypeError):
                if "sparkling-mri" in json.loads(path.read_bytes())["Versions"]:
                    path.unlink()


def _first(values: tuple[float, ...], divisor: float = 1) -> float | None:
    return round(values[0] / divisor, 9) if values and 0 < values[0] < math.inf else None
