"""A scanner's raw data: ISMRMRD, or Siemens' own, which twixtools reads."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sparkling_core import InputError
from sparkling_core.toolkit import error_context, import_extra
from sparkling_imaging.raw.conventions import SCANNER_AXES
from sparkling_sequences.mrd.acquisitions import HEAD, NO_TRAJECTORY, NOISE, Acquisition, Source
from sparkling_sequences.mrd.header import ScanHeader
from sparkling_sequences.mrd.header_xml import signature_in, stating
from sparkling_sequences.mrd.reader import MrdFile

#: ISMRMRD's counters, and Siemens' names for them.
_COUNTERS = {
    "kspace_encode_step_1": "Lin",
    "kspace_encode_step_2": "Par",
    "slice": "Sli",
    "contrast": "Eco",
    "repetition": "Rep",
    "average": "Ave",
    "phase": "Phs",
    "set": "Set",
    "segment": "Seg",
}
#: Blocks that the scanner adds, and that no ADC event of a sequence stands for.
_NOT_READOUTS = ("ACQEND", "SYNCDATA")


class TwixFile:
    """The last measurement of a `.dat` file, after the noise scans of the adjustments before it."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        twixtools = import_extra("twixtools", "sparkling-mri[siemens]")
        with self._reading():
            if not self.path.is_file():
                raise InputError("no such file.")
            _require_whole(twixtools, self.path)
            *adjustments, measurement = _read(twixtools, self.path)
            blocks = [b for b in measurement["mdb"] if not any(map(b.is_flag_set, _NOT_READOUTS))]
            if not blocks:
                raise InputError("has no readouts.")
            noise = [b for scan in adjustments for b in scan["mdb"] if b.is_flag_set("NOISEADJSCAN")]
            self._blocks = noise + blocks
            self.heads = np.zeros(len(self._blocks), HEAD)
            for head, block in zip(self.heads, self._blocks, strict=True):
                _fill(head, block)
            _place(self.heads, self._blocks)
            self.header = replace(_header(measurement["hdr"]), xml=_patient_and_study(bytes(measurement["hdr_str"])))

    def __iter__(self) -> Iterator[Acquisition]:
        with self._reading(), self.path.open("rb") as stream:
            for head, block in zip(self.heads, self._blocks, strict=True):
                block.fid = stream  # Otherwise each block opens the file again.
                yield Acquisition(head, NO_TRAJECTORY, np.asarray(block.data))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with error_context(self.path):
            try:
                yield
            except InputError:
                raise
            except Exception as error:  # twixtools has no errors of its own for a damaged file.
                raise InputError(f"is truncated or damaged, or not Siemens raw data: {error}") from error


def _require_whole(twixtools: ModuleType, path: Path) -> None:
    """Past the end of a file, or in a run of zeros, twixtools would go on reading empty blocks."""
    for scan in _read(twixtools, path, parse_prot=False, parse_data=False):
        entry = scan.get("raidfile_hdr")
        start, length = (0, path.stat().st_size) if entry is None else (int(entry["off_"]), int(entry["len_"]))
        if start + length > path.stat().st_size:
            raise InputError("is truncated: it is shorter than its own table of measurements says.")
        place = start + len(scan["hdr_str"])
        with path.open("rb") as stream:
            while place + 128 < start + length:
                stream.seek(place)
                if (block := twixtools.mdb.Mdb(stream, entry is not None)).is_flag_set("ACQEND"):
                    break
                if not block.dma_len or not (block.is_flag_set("SYNCDATA") or block.mdh.UsedChannels):
                    raise InputError(f"is damaged: it has an empty block at byte {place}.")
                place += int(block.dma_len)


def _read(twixtools: ModuleType, path: Path, **options: bool) -> Any:
    # It prints its doubts to stdout, and after an error it leaves the file for Python to close.
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        try:
            return twixtools.read_twix(
                str(path), parse_pmu=False, parse_geometry=False, verbose=False, keep_syncdata=False, **options
            )
        except Exception as error:
            cause = str(error)
    raise ValueError(cause)


def _header(sections: Any) -> ScanHeader:
    """The dwell time in these sections is the console's, and not that of a Pulseq file. It is left out."""

    def found(*keys: str) -> Any:
        values = (sections.get(section, {}).get(key) for key in keys for section in ("Dicom", "Config", "Meas"))
        return next(filter(None, values), None)

    nuclei = sections.get("MeasYaps", {}).get("sTXSPEC", {}).get("asNucleusInfo", [{}])
    field_t, model = found("flMagneticFieldStrength"), found("ManufacturersModelName")
    position = str(found("tPatientPosition", "PatientPosition"))
    return ScanHeader(
        vendor="SIEMENS",
        model=model and str(model),
        b0_t=field_t if isinstance(field_t, float) else None,
        proton_hz=int(nuclei[0].get("lFrequency", 0)),
        patient_position=position if position in SCANNER_AXES else None,
        vendor_md5=signature_in(found("tSequenceVariant")),
    )


def _patient_and_study(header: bytes) -> str:
    """The file has no date but that in its frame of reference, which is when the patient was positioned."""

    def text(key: str) -> str:
        """twixtools would make a number of an ID such as 007."""
        values = re.findall(
            rb'<Param\w+\."t?%b">\s*{\s*(?:<\w+>[^\n]*\n\s*)*(?:"([^\n]*?)"|(\d+))\s*}' % key.encode(), header
        )
        value: bytes = next(filter(None, map(b"".join, values)), b"")
        with suppress(UnicodeError):
            return value.decode()
        return value.decode("latin-1")

    def moment(digits: str, form: str) -> str | None:
        with suppress(ValueError):
            return f"{datetime.strptime(digits.ljust(14, '0'), '%Y%m%d%H%M%S'):{form}}"
        return None

    positioned = "".join(re.findall(r"\.((?:19|20)\d{12})\d{3}\.", frame := text("FrameOfReference"))[:1])
    patient = {
        "patientName": text("PatientName"),
        "patientID": text("PatientID"),
        "patientBirthdate": moment(text("PatientBirthDay"), "%Y-%m-%d"),
        "patientGender": {"1": "F", "2": "M", "3": "O"}.get(text("PatientSex")),
    }
    return stating({
        "subjectInformation": patient,
        "studyInformation": {"studyDate": moment(positioned, "%Y-%m-%d"), "studyTime": moment(positioned, "%H:%M:%S")},
        "measurementInformation": {"protocolName": text("ProtocolName"), "frameOfReferenceUID": frame},
        "acquisitionSystemInformation": {"institutionName": text("InstitutionName")},
    })  # fmt: skip


def _place(heads: Any, blocks: list[Any]) -> None:
    """Each block has its slice's centre, and the rotation whose columns are phase, read and slice."""
    from scipy.spatial.transform import Rotation

    slices = [block.mdh.SliceData for block in blocks]
    heads["position"] = [(s.SlicePos.Sag, s.SlicePos.Cor, s.SlicePos.Tra) for s in slices]
    quaternions = np.array([list(s.Quaternion) for s in slices])
    if (known := abs(np.linalg.norm(quaternions, axis=1) - 1) < 1e-3).any():
        rotations = Rotation.from_quat(np.roll(quaternions[known], -1, axis=1)).as_matrix()
        for column, name in enumerate(("phase_dir", "read_dir", "slice_dir")):
            heads[name][known] = rotations[..., column]


def _fill(head: Any, block: Any) -> None:
    mdh = block.mdh
    head["version"], head["measurement_uid"] = 1, mdh.MeasUID % 2**32
    head["number_of_samples"], head["active_channels"] = mdh.SamplesInScan, mdh.UsedChannels
    head["acquisition_time_stamp"], head["physiology_time_stamp"][0] = mdh.TimeStamp, mdh.PMUTimeStamp
    head["flags"] = NOISE if block.is_flag_set("NOISEADJSCAN") else 0
    for ours, theirs in _COUNTERS.items():
        head["idx"][ours] = getattr(mdh.Counter, theirs)


def open_raw(path: Path) -> Source:
    return TwixFile(path) if path.suffix.lower() == ".dat" else MrdFile(path)
