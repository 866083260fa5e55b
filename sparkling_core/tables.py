"""The tables of a protocol. Keys carry the unit that a user types; properties are in SI."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, StringConstraints, field_validator, model_validator

from sparkling_core.arrays import FloatArray
from sparkling_core.model import Model

Duration = Annotated[float, Field(gt=0, le=100_000)] | Literal["min"]
End = Literal["free", "centre", "initial"]


class Geometry(Model):
    """The image to be encoded."""

    fov_mm: tuple[Annotated[float, Field(gt=0, le=2000)], ...] = Field(
        min_length=2, max_length=3, description="Field of view along x, y and, for a volume, z."
    )
    matrix: tuple[Annotated[int, Field(ge=4, le=8192)], ...] = Field(
        min_length=2, max_length=3, description="Image size along the same axes."
    )

    @field_validator("fov_mm")
    @classmethod
    def _in_millimetres(cls, fov: tuple[float, ...]) -> tuple[float, ...]:
        if min(fov) <= 1:
            meant = [round(side * 1000, 6) if side <= 1 else side for side in fov]
            raise ValueError(f"= {list(fov)} looks like metres. It is in millimetres: did you mean {meant}?")
        return fov

    @model_validator(mode="after")
    def _same_axes(self) -> Self:
        if len(self.fov_mm) != len(self.matrix):
            raise ValueError(
                f"has {len(self.fov_mm)} entries in fov_mm and {len(self.matrix)} in matrix. "
                "Give both two for slices, or three for a volume."
            )
        return self

    @property
    def dims(self) -> int:
        return len(self.matrix)

    @property
    def fov_m(self) -> FloatArray:
        return np.asarray(np.divide(self.fov_mm, 1e3))

    @property
    def kmax(self) -> FloatArray:
        """The edge of k-space along each axis, in 1/m."""
        return np.asarray(self.matrix / (2 * self.fov_m))


class Readout(Model):
    """The shots to be designed."""

    shots: int = Field(ge=1, le=1_000_000, description="Number of shots in all, also for a stack.")
    duration_ms: float = Field(gt=0, le=1000, description="Length of one shot.")
    dwell_us: float = Field(10, gt=0, le=1000, description="Time between ADC samples.")
    echo_fraction: float = Field(0.5, ge=0, le=1, description="Where the echo lies; 0 is centre-out.")


class Limits(Model):
    """What the whole sequence has to stay within."""

    gradient_mt_per_m: float | None = Field(None, ge=1, description="Default and ceiling: the profile's.")
    slew_t_per_m_per_s: float | None = Field(None, ge=1, description="Default and ceiling: the profile's.")
    per_axis: bool = Field(False, description="Limit each axis, not the norm. The FOV may then not be rotated.")
    avoid_resonances: bool = Field(False, description="Null the profile's forbidden bands.")
    pns_percent: float | None = Field(
        None, ge=5, le=100, description="Largest nerve stimulation, as a share of the profile's limit."
    )
    flow_compensation: bool = Field(False, description="Null the first moment at the first echo.")
    centre_passes: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(
        (), max_length=64, description="Fractions of the readout at which a shot is at its echo point again."
    )
    start: End = Field("free", description="Fix a shot's start: at its echo point, or where it is initially.")
    end: End = Field("free", description="The same for its end.")


class Sequence(Model):
    """The spoiled gradient echo sequence that plays the shots."""

    name: str = Field("sparkling", min_length=1, max_length=200, description="Written into both files.")
    te_ms: Duration = Field("min", description='From the pulse\'s centre to the echo point, or "min".')
    tr_ms: Duration = Field("min", description='Between two pulses on the same slice, or "min".')
    flip_angle_deg: float = Field(10, gt=0, le=90, description="Flip angle.")
    slices: int | None = Field(None, ge=1, le=1024, description="2D only. Default: 1.")
    slice_thickness_mm: float | None = Field(None, ge=0.05, le=500, description="2D only. Default: 3.")
    slice_gap_mm: float | None = Field(None, ge=0, le=500, description="2D only. Default: 0.")
    slab_thickness_mm: float | None = Field(None, ge=1, le=2000, description="3D only. Default: the FOV.")
    excitation: Literal["selective", "non-selective"] = Field(
        "selective", description="A sinc pulse with a gradient, or for a volume a block pulse."
    )
    pulse_ms: float | None = Field(
        None, ge=0.04, le=100, description="Default: 2 (0.2 if non-selective), or longer if a limit needs it."
    )
    time_bandwidth: float | None = Field(
        None, ge=2, le=64, description="Of the sinc pulse. Default: 4 for slices, 16 for a slab."
    )
    spoiler_cycles: float | None = Field(
        None, ge=0, le=100, description="Dephasing along z. Default: 4 per slice, or 2 per voxel in 3D."
    )
    rf_spoiling_deg: float = Field(117, ge=0, lt=360, description="Increment of the quadratic RF phase.")
    dummy_scans: int | None = Field(
        None, ge=0, le=100_000, description="TRs without ADC at the start. Default: as many as fill 2 s."
    )
    noise_scans: int = Field(0, ge=0, le=1024, description="ADCs without RF or gradients at the start.")
    shot_order: Literal["sequential", "golden", "random"] = Field(
        "sequential", description="Order in which the shots are played."
    )
    echoes: int = Field(1, ge=1, le=128, description="Times that the shot is read after each pulse.")
    echo_spacing_ms: Duration = Field("min", description='Between consecutive echoes, or "min".')
    repetitions: int = Field(1, ge=1, le=65_536, description="Times that the whole scan is played.")


class Optimizer(Model):
    """The multi-resolution descent."""

    method: Literal["fast", "published"] = Field("fast", description="Ours, or the 2021 paper's.")
    seed: int = Field(0, ge=0, description="Seeds the perturbation and a random shot order.")
    steps: int | None = Field(
        None,
        ge=0,
        le=100_000,
        description="Per level, fewer on large fine ones; 0 only projects the initial shots. Default: by method.",
    )
    reheating: float | None = Field(
        None,
        ge=0,
        le=2,
        description="Noise on the last two coarse levels, as a fraction of kmax. Default: 0.09 if fast and in 2D.",
    )
    halvings: int | None = Field(
        None, ge=0, le=12, description="Coarser levels before the full one. Default: by method."
    )


class Export(Model):
    """The form of the exported files."""

    pulseq_version: Literal["1.4.1", "1.5"] = Field("1.4.1", description="Version of the sequence file.")
    max_file_mb: float = Field(60, gt=0, description="A larger sequence is split into parts.")
    trajectory_unit: Literal["normalised", "cycles-per-fov"] = Field(
        "normalised", description="In the ISMRMRD file: within ±0.5, or within ±matrix/2."
    )

    @field_validator("pulseq_version", mode="before")
    @classmethod
    def _unquoted(cls, version: Any) -> Any:
        return {"1.4": "1.4.1", "1.5.0": "1.5"}.get(str(version), str(version))


class Choice(Model):
    """A plugin's name and options, kept as plain data so that a stored protocol opens without the plugin."""

    model_config = ConfigDict(extra="allow")

    name: Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)] | None = None

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})
