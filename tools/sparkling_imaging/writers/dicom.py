"""Classic DICOM MR images, which every PACS and viewer takes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_imaging.files.outputs import ImageWriter, ScanImage, require_one_slab, warn_if_unplaced
from sparkling_imaging.files.planes import displayable, planes
from sparkling_imaging.files.sidecar import sidecar
from sparkling_sequences.mrd.header_xml import stated_in

#: DICOM's attributes, and the elements of an ISMRMRD header that they come from.
_FROM_HEADER = {
    "PatientName": "patientName", "PatientID": "patientID", "PatientBirthDate": "patientBirthdate",
    "PatientSex": "patientGender", "StudyInstanceUID": "studyInstanceUID", "StudyID": "studyID",
    "StudyDate": "studyDate", "StudyTime": "studyTime", "StudyDescription": "studyDescription",
    "AccessionNumber": "accessionNumber", "ReferringPhysicianName": "referringPhysicianName",
    "FrameOfReferenceUID": "frameOfReferenceUID", "InstitutionName": "institutionName", "StationName": "stationName",
    "Manufacturer": "systemVendor", "ManufacturerModelName": "systemModel", "ProtocolName": "protocolName",
}  # fmt: skip
#: By value representation, what a value has to look like; and the most bytes of a text.
_FORMS = {"DA": r"\d{8}$", "TM": r"\d{6}", "CS": "[MFO]$", "UI": r"(?=.{1,64}$)[012](\.(0|[1-9]\d*))+$"}
_BYTES = {"SH": 16, "LO": 64, "PN": 64}
#: Series are numbered from here, after the scanner's own.
_FIRST_SERIES = 900


class Dicom(ImageWriter):
    """DICOM MR images for research, with the raw file's patient and study. Each series has a folder."""

    name = "dicom"
    is_folder = True

    def for_scan(self, image: ScanImage) -> "Dicom":
        require_one_slab(image, "DICOM")
        warn_if_unplaced(image, "DICOM")
        return self

    def outputs(self, path: Path, names: Sequence[str]) -> list[Path]:
        """A series is replaced as a whole, however many files it had."""
        earlier = (file for name in ("image", "phase", *names) for file in path.glob(f"{name}/{'[0-9]' * 6}.dcm"))
        return [path / "image" / "000001.dcm", *sorted(earlier)]

    def write(self, image: ScanImage, further: Mapping[str, ScanImage], path: Path) -> None:
        study, series = _study(image), {"image": replace(image, values=abs(image.values))}
        if np.iscomplexobj(image.values):
            series["phase"] = replace(image, values=np.angle(image.values + 0), unit="rad")  # −0 has the angle π.
        series |= {name: other for name, other in further.items() if name != "sensitivities"}
        for number, (name, each) in enumerate(series.items(), _FIRST_SERIES):
            (path / name).mkdir(parents=True)
            _write_series(path / name, displayable(each), study | {"SeriesNumber": number})


def _study(image: ScanImage) -> dict[str, Any]:
    """Return what all series share. Scans of one sitting get the same study, even if the raw file names none."""
    from pydicom.uid import generate_uid

    stated = stated_in(image.header, _FROM_HEADER.values())
    study = {keyword: _valid(keyword, stated[element]) for keyword, element in _FROM_HEADER.items()}
    frame, person = study["FrameOfReferenceUID"], [study["PatientID"], study["PatientName"]]
    sitting = [frame, *person, study["StudyDate"]] if frame or (any(person) and study["StudyDate"]) else None
    study["StudyInstanceUID"] = study["StudyInstanceUID"] or generate_uid(entropy_srcs=sitting)
    study["FrameOfReferenceUID"] = frame if frame and image.affine is not None else generate_uid()
    return study


def _valid(keyword: str, text: str) -> str:
    """Return a text as its attribute can hold it; or nothing, if it is no date, time, sex or UID."""
    from pydicom.datadict import dictionary_VR

    if (kind := dictionary_VR(keyword)) in _FORMS:
        found = re.match(_FORMS[kind], re.sub("[-:]", "", text))
        return found[0] if found else ""
    # A backslash would start a second value.
    return re.sub(r"[\\\x00-\x1f]", " ", text).encode(errors="replace")[: _BYTES[kind]].decode(errors="ignore")


def _write_series(folder: Path, image: ScanImage, study: Mapping[str, Any]) -> None:
    from pydicom import Dataset
    from pydicom.uid import MRImageStorage, generate_uid

    shared, te_s = {**study, **_series(folder.name, image), "SeriesInstanceUID": generate_uid()}, image.echo_times_s
    for number, plane in enumerate(planes(image, 16), 1):
        (_, volume, echo), spacing_mm = plane.index, np.linalg.norm(plane.steps_mm, axis=1)
        own = {
            "SOPClassUID": MRImageStorage,
            "SOPInstanceUID": generate_uid(),
            "InstanceNumber": number,
            "AcquisitionNumber": volume + 1,
            "TemporalPositionIdentifier": volume + 1,
            "EchoNumbers": echo + 1,
            "EchoTime": None if te_s is None else 1e3 * te_s[echo],
            "ImagePositionPatient": list(plane.corner_mm),
            "ImageOrientationPatient": list((plane.steps_mm / spacing_mm[:, None]).ravel()),
            "PixelSpacing": list(spacing_mm[::-1]),
            "RescaleSlope": plane.slope,
            "RescaleIntercept": plane.intercept,
        }
        file = Dataset()
        for keyword, value in (shared | own).items():
            setattr(file, keyword, _decimal(value))
        file.set_pixel_data(plane.pixels, "MONOCHROME2", 16, generate_instance_uid=False)
        file.save_as(folder / f"{number:06}.dcm", enforce_file_format=True)


def _series(name: str, image: ScanImage) -> dict[str, Any]:
    """An attribute that is None is required, though it may be empty."""
    header, facts, now = image.header, sidecar(image), datetime.now()
    shown = image.values[..., 0, :]
    lowest, highest = min(float(np.quantile(shown, 0.001)), 0), float(np.quantile(shown, 0.999))
    kind = {"image": "ORIGINAL\\PRIMARY\\M", "phase": "ORIGINAL\\PRIMARY\\P"}.get(name, "DERIVED\\PRIMARY\\OTHER")
    remarks = ["For research only, not for diagnosis", image.unit and f"in {image.unit}"]
    remarks += ["left and right are not known"] * (image.affine is None)
    optional = {
        "InversionTime": 1e3 * facts.get("InversionTime", 0),
        "TemporalResolution": 1e3 * (image.interval_s or 0),
        **{key: facts.get(key) for key in ("FlipAngle", "MagneticFieldStrength", "ImagingFrequency")},
    }
    return {keyword: value for keyword, value in optional.items() if value} | {
        "SpecificCharacterSet": "ISO_IR 192",
        "Modality": "MR",
        "ImageType": kind,
        "SeriesDescription": _valid("SeriesDescription", f"RESEARCH {name} {header.title or ''}".strip()),
        "ContentQualification": "RESEARCH",
        "ImageComments": "; ".join(filter(None, remarks)),
        "ContentDate": f"{now:%Y%m%d}",
        "ContentTime": f"{now:%H%M%S}",
        "SoftwareVersions": f"sparkling-mri {metadata.version('sparkling-mri')}",
        "ScanningSequence": "GR\\IR" if optional["InversionTime"] else "RM",
        "SequenceVariant": "NONE",
        "MRAcquisitionType": facts["MRAcquisitionType"],
        "RepetitionTime": 1e3 * facts.get("RepetitionTimeExcitation", 0) or None,
        "NumberOfTemporalPositions": image.values.shape[-2],
        "PatientPosition": facts.get("PatientPosition"),
        "SliceThickness": image.thickness_mm,
        "SpacingBetweenSlices": image.voxel_mm[2],
        "WindowCenter": (lowest + highest) / 2,
        "WindowWidth": highest - lowest or 1.0,
        "VOILUTFunction": "LINEAR_EXACT",
        **dict.fromkeys(("ScanOptions", "EchoTrainLength", "PositionReferenceIndicator", "Laterality")),
    }


def _decimal(value: Any) -> Any:
    """DICOM has 16 characters for a number."""
    if isinstance(value, list):
        return list(map(_decimal, value))
    return f"{value:.9g}" if isinstance(value, float) else value
