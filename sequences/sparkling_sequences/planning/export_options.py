"""The keys of `[export]`."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator

from sparkling_core import FloatArray, Protocol
from sparkling_core._support.model import Model


class ExportOptions(Model):
    """The form of the exported files."""

    pulseq_version: Literal["1.4.1", "1.5"] = Field("1.4.1", description="Version of the sequence file.")
    rotations: bool = Field(
        False, description="Store a shot once for all its rotated copies. The file's version is then 1.5.1."
    )
    max_file_mb: float = Field(60, gt=0, description="A larger sequence is split into parts.")
    trajectory_unit: Literal["normalised", "cycles-per-fov"] = Field(
        "normalised", description="In the ISMRMRD file: within ±0.5, or within ±matrix/2."
    )
    repeats: Literal["shared", "full"] = Field(
        "shared", description="Whether repetitions and averages share their k in the ISMRMRD file, or each has it."
    )

    @field_validator("pulseq_version", mode="before")
    @classmethod
    def _unquoted(cls, version: Any) -> Any:
        return {"1.4": "1.4.1", "1.5.0": "1.5"}.get(str(version), str(version))

    @classmethod
    def of(cls, protocol: Protocol) -> Self:
        return cls.parse(protocol.export.options, table="export")


def unit_per_m(protocol: Protocol) -> FloatArray:
    """Return, for each axis, the k in 1/m that the ISMRMRD file stores as 1."""
    geometry = protocol.geometry
    return 2 * geometry.kmax if ExportOptions.of(protocol).trajectory_unit == "normalised" else 1 / geometry.fov_m
