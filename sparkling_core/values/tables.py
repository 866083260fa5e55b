"""The tables of a protocol. Keys carry the unit that a user types; properties are in SI."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, StringConstraints, field_validator, model_validator

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.model import Model
from sparkling_core._support.spelling import suggest

#: The tables that pick one plugin, of the kind that has their name.
CHOSEN = ("strategy", "density", "initializer", "backend", "projector", "refiner")
#: The tables that hold a table for each of any number of plugins, and the kind of those.
COLLECTIONS = {"modules": "module", "checks": "check"}

PluginName = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)]
End = Literal["free", "centre", "initial", "rest"]
#: γ / 2π in MHz/T.
NUCLEI = {"1H": 42.576, "2H": 6.536, "7Li": 16.547, "13C": 10.708, "19F": 40.078, "23Na": 11.262, "31P": 17.235}


class Geometry(Model):
    """The image to be encoded."""

    fov_mm: tuple[Annotated[float, Field(gt=0, le=2000)], ...] = Field(
        min_length=2, max_length=3, description="Field of view along x, y and, for a volume, z."
    )
    matrix: tuple[Annotated[int, Field(ge=4, le=8192)], ...] = Field(
        min_length=2, max_length=3, description="Image size along the same axes."
    )
    offset_mm: tuple[Annotated[float, Field(ge=-300, le=300)], ...] | None = Field(
        None, min_length=2, max_length=3, description="The FOV's centre along x, y and z. Default: the isocentre."
    )
    slab_oversampling_percent: float = Field(
        0, ge=0, le=100, description="Encode that much more along z, so that the slab's edges do not fold in."
    )
    shown_partitions: int | None = Field(
        None, ge=1, description="The middle ones, which are excited and shown. A design sets it from the key above."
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
        if self.dims == 2 and (self.slab_oversampling_percent or self.shown_partitions):
            raise ValueError("has two axes, and slab oversampling is for a volume. Remove that key.")
        if (self.shown_partitions or 0) > self.matrix[-1]:
            raise ValueError(f"shows {self.shown_partitions} partitions, and its matrix has {self.matrix[-1]}.")
        return self

    def oversampled(self) -> Self:
        """Return the geometry that is encoded: with the partitions that oversampling adds, equally on both sides."""
        if not self.slab_oversampling_percent:
            return self
        shown = self.shown_partitions or self.matrix[2]
        encoded = shown + 2 * max(round(shown * self.slab_oversampling_percent / 200), 1)
        enlarged = {
            "fov_mm": (*self.fov_mm[:2], round(self.fov_mm[2] * encoded / self.matrix[2], 9)),
            "matrix": (*self.matrix[:2], encoded),
        }
        return self.parse(
            dict(self) | enlarged | {"slab_oversampling_percent": 0, "shown_partitions": shown}, table="geometry"
        )

    @property
    def slab_mm(self) -> float:
        """The part of a volume's FOV along z that is shown."""
        return self.fov_mm[2] * ((self.shown_partitions or self.matrix[2]) / self.matrix[2])

    @property
    def dims(self) -> int:
        return len(self.matrix)

    @property
    def fov_m(self) -> FloatArray:
        return np.asarray(np.divide(self.fov_mm, 1e3))

    @property
    def offset_m(self) -> FloatArray:
        """`(3,)`: the centre of the FOV, or of the stack of slices."""
        return np.asarray(np.divide([*(self.offset_mm or ()), 0, 0, 0][:3], 1e3))

    @property
    def shift_m(self) -> FloatArray:
        """`(3,)`: the part of that which k encodes, and by which a phase has to move the image."""
        return np.asarray(self.offset_m * (np.arange(3) < self.dims))

    @property
    def kmax(self) -> FloatArray:
        """The edge of k-space along each axis, in 1/m."""
        return np.asarray(self.matrix / (2 * self.fov_m))


class Readout(Model):
    """The shots to be designed."""

    shots: int = Field(ge=1, le=1_000_000, description="Number of shots in a frame, also for a stack.")
    duration_ms: float = Field(gt=0, le=1000, description="Length of one shot.")
    dwell_us: float = Field(10, gt=0, le=1000, description="Time between ADC samples.")
    echo_fraction: float = Field(0.5, ge=0, le=1, description="Where the echo lies; 0 is centre-out.")
    frames: int = Field(
        1, ge=1, le=1024, description="Sets of shots that fill each other's gaps. Repetitions take them in turn."
    )
    nucleus: str | None = Field(None, description=f"One of {', '.join(NUCLEI)}. Default: by the profile's γ.")

    @field_validator("nucleus")
    @classmethod
    def _known(cls, typed: str | None) -> str | None:
        known = {name.lower(): name for name in NUCLEI}
        if typed is not None and typed.strip().lower() not in known:
            raise ValueError(f"= {typed!r} is not known. {suggest(typed, NUCLEI)}")
        return typed and known[typed.strip().lower()]


class Limits(Model):
    """What the whole sequence has to stay within."""

    gradient_mt_per_m: float | None = Field(None, ge=1, description="Default and ceiling: the profile's.")
    slew_t_per_m_per_s: float | None = Field(None, ge=1, description="Default and ceiling: the profile's.")
    per_axis: bool = Field(False, description="Limit each axis, not the norm. The FOV may then not be rotated.")
    avoid_resonances: bool = Field(False, description="Null the profile's forbidden bands.")
    pns_percent: float | None = Field(
        None, ge=5, le=100, description="Largest PNS and cardiac stimulation. Default: the profile's, if it has one."
    )
    flow_compensation: bool = Field(False, description="Null the first moment at the first echo.")
    centre_passes: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(
        (), max_length=64, description="Fractions of the readout at which a shot is at its echo point again."
    )
    start: End = Field(
        "free", description='Fix a shot\'s start: at its echo point, there with no gradient ("rest"), or as initially.'
    )
    end: End = Field("free", description="The same for its end.")


class CoilArray(Model):
    """The receive array that the design is for. It is false if it stands for one coil, as an empty one does."""

    count: int | None = Field(None, ge=1, le=128, description="The coils of a generic head array.")
    sensitivities: Path | None = Field(
        None, description="In its place, a site's own maps over the FOV, as `sparkling recon` saves them."
    )

    def __bool__(self) -> bool:
        return bool(self.sensitivities) or (self.count or 1) > 1


class Optimizer(Model):
    """The multi-resolution descent."""

    method: PluginName = Field("fast", description="Ours, the 2021 paper's (published), or a plugin's.")
    method_options: dict[str, Any] | None = Field(None, description="Those of a plugin's method.")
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
    keep_better_start: bool = Field(True, description="Return the initial shots where they leave fewer gaps.")


class Options(Model):
    """Keys that a plugin validates. They are plain data, so that a stored protocol opens without the plugin."""

    model_config = ConfigDict(extra="allow")

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Choice(Options):
    """A plugin's name and options."""

    name: PluginName | None = Field(None, description="One of the plugins that `sparkling list` shows.")


class Sequence(Options):
    """A sequence type and its options. Here `name` is one of those."""

    type: PluginName = "gre"
