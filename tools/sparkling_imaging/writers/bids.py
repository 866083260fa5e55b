"""A study's folder by the Brain Imaging Data Structure (Gorgolewski et al., Sci Data 3:160044, 2016)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator

from sparkling_core import FloatArray, InputError
from sparkling_core.errors import warn
from sparkling_core.toolkit import argument
from sparkling_imaging.files.nifti import beside, write_nifti
from sparkling_imaging.files.outputs import ImageWriter, ScanImage, require_one_slab, warn_if_unplaced
from sparkling_imaging.files.sidecar import write_json
from sparkling_sequences.mrd.header import ScanHeader

_VERSION = "1.10.0"
_DERIVED = Path("derivatives", "sparkling")
#: Further images that have a suffix of their own. Any other has the scan's, and its name as a description.
_SUFFIXES = {"r2star": "R2starmap", "fieldmap": "fieldmap", "sensitivities": "sensitivities"}
#: What BIDS has no name for.
_IGNORED = "*_sensitivities.*\n*_fieldmap.*\n*_timeseries.*\n*_report.html\n"
#: One echo is T2*-weighted from this TE at 3 T, and in proportion at other fields.
_LATE_S = 0.01


class Bids(ImageWriter):
    """A BIDS folder, to which each scan adds. Derived images, maps and motion go to `derivatives/sparkling`."""

    name = "bids"
    is_folder = True
    subject: str = Field("", description="Its label, such as 07. It is required.")
    session: str = Field("", description="Its label, if a subject has several.")
    task: str = Field("", description="That of a time series.")
    acquisition: str = Field("", description="A label that tells protocols of one kind apart.")
    run: int | None = Field(None, ge=1, description="The number of a scan that is repeated.")
    suffix: Literal["T1w", "T2w", "PDw", "T2starw", "MEGRE", "bold"] | None = Field(
        None, description="Default: T1w after an inversion, bold for a series, MEGRE for echoes, or else by the TE."
    )
    _echoes: int = PrivateAttr(0)
    _has_phase: bool = PrivateAttr(False)

    @field_validator("subject", "session", "task", "acquisition", mode="before")
    @classmethod
    def _label(cls, value: Any) -> str:
        if not re.fullmatch("[A-Za-z0-9]{0,40}", label := re.sub("^(sub|ses|task|acq)-", "", str(value))):
            raise ValueError("should be up to 40 letters and digits, without accents")
        return label

    def for_scan(self, image: ScanImage) -> Self:
        require_one_slab(image, "BIDS")
        (volumes, echoes), te_s = image.values.shape[-2:], image.echo_times_s
        suffix = self.suffix_for(image.header, np.zeros(echoes) if te_s is None else te_s, is_series=volumes > 1)
        if (suffix == "bold") != (volumes > 1) or (suffix == "bold" and not image.interval_s):
            raise InputError(
                f"BIDS takes a time series with a known step as bold, and all else as one volume. This scan has "
                f"{volumes}, as {suffix}."
            )
        if te_s is None and (echoes > 1 or suffix == "MEGRE"):
            raise InputError("BIDS needs the time of each echo, and the scan does not state them.")
        if suffix == "bold" and not self.task:
            warn(f'The task is called "unknown". Name it with {argument("task")}.')
        warn_if_unplaced(image, "BIDS")
        fitted = self.model_copy(update={"suffix": suffix, "task": (self.task or "unknown") * (suffix == "bold")})
        fitted._echoes, fitted._has_phase = echoes, np.iscomplexobj(image.values) or suffix in ("T2starw", "MEGRE")
        return fitted

    def suffix_for(self, header: ScanHeader, te_s: FloatArray, *, is_series: bool) -> str:
        """Return the suffix that is set, or else that of a scan with these TEs."""
        if self.suffix or is_series:
            return self.suffix or "bold"
        if any(ti > 0 for ti in header.ti_ms):
            return "T1w"
        if len(te_s) > 1:
            return "MEGRE"
        return "T2starw" if te_s.max(initial=0) * (header.b0_t or 3) >= 3 * _LATE_S else "T1w"

    @property
    def takes_phase(self) -> bool:
        return self._has_phase

    def outputs(self, path: Path, names: Sequence[str]) -> list[Path]:
        if not self.subject:
            raise InputError("BIDS needs the subject's label.", remedy=f"Give it, as in {argument('subject', '07')}.")
        images = [*self._parts(path), *(self._further(path, name) for name in names if self._echoes)]
        return [*images, *(beside(image, ".json") for image in images)]

    def write(self, image: ScanImage, further: Mapping[str, ScanImage], path: Path) -> None:
        for file, (echo, part) in self._parts(path).items():
            values, te_s = image.values[..., [echo]], image.echo_times_s
            one = replace(image, values=abs(values), echo_times_s=None if te_s is None else te_s[[echo]])
            self._write(file, replace(one, values=np.angle(values + 0), unit="rad") if part == "phase" else one)
        for name, other in further.items():
            self._write(self._further(path, name), other, Description=name, SkullStripped=False)
        made_by = [{"Name": "sparkling-mri", "Version": metadata.version("sparkling-mri")}]
        (path / _DERIVED).mkdir(parents=True, exist_ok=True)
        (path / _DERIVED / ".bidsignore").write_text(_IGNORED, encoding="utf-8")
        for folder, kind, title in ((path, "raw", "MRI study"), (path / _DERIVED, "derivative", "sparkling-mri")):
            description = {"Name": title, "BIDSVersion": _VERSION, "DatasetType": kind, "GeneratedBy": made_by}
            write_json(folder / "dataset_description.json", description)

    def shared(self, path: Path) -> list[Path]:
        return [path / _DERIVED / ".bidsignore", *(p / "dataset_description.json" for p in (path, path / _DERIVED))]

    def _motion(self, path: Path) -> Path:
        return self._file(path / _DERIVED, f"desc-motion{self.suffix}_timeseries.tsv")

    def _report(self, path: Path) -> Path:
        return self._file(path / _DERIVED, f"desc-{self.suffix}_report.html")

    def _write(self, path: Path, image: ScanImage, **keys: Any) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_nifti(path, image, must_be_placed=True, keys=keys | ({"TaskName": self.task} if self.task else {}))

    def _parts(self, folder: Path) -> dict[Path, tuple[int, str]]:
        """Return the scan's own files, each with its echo and part."""
        numbered = self._echoes > 1 or self.suffix == "MEGRE"
        names = {
            (echo, part): f"echo-{echo + 1}_" * numbered + f"part-{part}_" * self._has_phase + f"{self.suffix}.nii.gz"
            for echo in range(self._echoes)
            for part in ("mag", "phase")[: 1 + self._has_phase]
        }
        return {self._file(folder, name): which for which, name in names.items()}

    def _further(self, folder: Path, name: str) -> Path:
        kind, label = self.suffix, re.sub("[^A-Za-z0-9]", "", name)
        if kind == "MEGRE":  # That suffix is for single echoes.
            kind, label = "T2starw", f"{label}MEGRE"
        ending = f"desc-{self.suffix}_{_SUFFIXES[name]}" if name in _SUFFIXES else f"desc-{label}_{kind}"
        return self._file(folder / _DERIVED, f"{ending}.nii.gz")

    def _file(self, folder: Path, ending: str) -> Path:
        labels = {"sub": self.subject, "ses": self.session, "task": self.task, "acq": self.acquisition, "run": self.run}
        entities = [f"{key}-{label}" for key, label in labels.items() if label]
        kind = "func" if self.suffix == "bold" else "anat"
        return folder.joinpath(*entities[: 1 + bool(self.session)], kind, "_".join([*entities, ending]))
