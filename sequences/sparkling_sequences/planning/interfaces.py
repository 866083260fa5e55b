"""The two kinds of plugin that a timeline is planned from, and the keys of `[export]`."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from sparkling_core import FloatArray, Hardware, InputError, Protocol
from sparkling_core._support.model import Model
from sparkling_core.interfaces import SequenceOptions
from sparkling_core.toolkit import Plugin, require_multiple
from sparkling_sequences.blocks.bounds import SliceOrder, Slices
from sparkling_sequences.blocks.module import Module, SequenceKernel
from sparkling_sequences.blocks.setup import Setup

Duration = Annotated[float, Field(gt=0, le=100_000)] | Literal["min"]


class ExportOptions(Model):
    """The form of the exported files."""

    pulseq_version: Literal["1.4.1", "1.5"] = Field(
        "1.4.1", description="Of the sequence file. MATLAB Pulseq needs 1.5, and GE always gets it."
    )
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

    def version_for(self, hardware: Hardware) -> str:
        """GE's converter is built on MATLAB Pulseq, which misreads the shapes of 1.4.1."""
        for_ge = hardware.segment_gap_us is not None and hardware.reads_pulseq((1, 5, 0))
        return "1.5.0" if for_ge or self.pulseq_version == "1.5" else "1.4.1"

    @classmethod
    def of(cls, protocol: Protocol) -> Self:
        return cls.parse(protocol.export.options, table="export")


def unit_per_m(protocol: Protocol) -> FloatArray:
    """Return, for each axis, the k in 1/m that the ISMRMRD file stores as 1."""
    geometry = protocol.geometry
    return 2 * geometry.kmax if ExportOptions.of(protocol).trajectory_unit == "normalised" else 1 / geometry.fov_m


class SequenceType(SequenceOptions):
    """What is played for one excitation. Slices, the TR, dummy scans and repetitions are built around that.

    Its options are the keys of `[sequence]`. There, `type` picks it, and `name` is the scan's `title`.
    """

    export_options = ExportOptions
    #: ISMRMRD's `sequence_type`.
    family: ClassVar[str] = "Unknown"

    title: str = Field("sparkling", alias="name", min_length=1, max_length=200, description="Written into both files.")
    te_ms: Duration = Field("min", description='From the pulse\'s centre to the echo point, or "min".')
    tr_ms: Duration = Field("min", description='Between two pulses on the same slice, or "min".')
    flip_angle_deg: float = Field(10, gt=0, le=90, description="Flip angle.")
    slices: int | None = Field(None, ge=1, le=1024, description="2D only. Default: 1.")
    slice_thickness_mm: float | None = Field(None, ge=0.05, le=500, description="2D only. Default: 3.")
    slice_gap_mm: float | None = Field(None, ge=0, le=500, description="2D only. Default: 0.")
    slab_thickness_mm: float | None = Field(None, ge=1, le=2000, description="3D only. Default: the FOV.")
    dummy_scans: int | None = Field(
        None, ge=0, le=100_000, description="TRs without ADC at the start. Default: 2 s, or three inversions."
    )
    noise_scans: int = Field(0, ge=0, le=1024, description="ADCs without RF or gradients at the start.")
    shot_order: Literal["sequential", "golden", "random"] = Field(
        "sequential", description="Of the shots. After an inversion, the first reads a Cartesian centre at TI."
    )
    slice_order: SliceOrder = Field("interleaved", description="2D only. Order in which a TR excites the slices.")
    averages: int = Field(1, ge=1, le=65_536, description="Times that all shots are played for one image.")
    repetitions: int = Field(
        1, ge=1, le=65_536, description="Images in the series. With readout.frames, 1 plays each frame once."
    )

    @abstractmethod
    def plan(self, setup: Setup) -> SequenceKernel:
        """Plan what is played for one excitation, with the TE and the flip angle that are asked for.

        Args:
            setup: The limits, the slices, and bounds on the shots.

        Returns:
            Modules with a pulse whose use is "excitation", and a `setup.readout_module` for each echo.

        Raises:
            InputError: If the options cannot be met, such as a TE that is too short.
        """

    def shortest(self, setup: Setup) -> SequenceKernel:
        """Return the kernel without any wait. Under a PNS limit, the lobes are first slowed until this keeps it.

        The default is `plan`.

        Args:
            setup: As for `plan`.
        """
        return self.plan(setup)

    def check_protocol(self, protocol: Protocol) -> None:
        self.require_on_raster(protocol, "te_ms", "tr_ms")
        dims, for_slices = protocol.geometry.dims, ["slices", "slice_thickness_mm", "slice_gap_mm", "slice_order"]
        for key in for_slices if dims == 3 else ["slab_thickness_mm"]:
            if getattr(self, key) not in (None, "interleaved"):
                problem = (
                    f"sequence.{key} is for {'slices' if dims == 3 else 'a volume'}, but geometry has {dims} axes."
                )
                raise InputError(problem, key=f"sequence.{key}", remedy="Remove it.")
        if 1 < self.repetitions < (frames := protocol.readout.frames):
            raise InputError(
                f"sequence.repetitions = {self.repetitions} would not play all of readout.frames = {frames}.",
                key="sequence.repetitions",
                remedy=f"Use {frames} or more.",
            )

    def require_on_raster(self, protocol: Protocol, *keys: str, steps: int = 1) -> None:
        """Refuse times that are off the gradient raster. It is for `check_protocol`.

        Args:
            protocol: It gives the raster.
            *keys: The names of options in ms. Those that are None or "min" pass.
            steps: They have to be multiples of this many raster steps.

        Raises:
            InputError: With the nearest values that work.
        """
        for key in keys:
            if (value := getattr(self, key)) not in (None, "min"):
                require_multiple(f"sequence.{key}", value, steps * protocol.hardware.gradient_raster_us / 1e3)

    def excited(self, protocol: Protocol) -> Slices:
        """Return the slices, or the slab, which `plan` then finds in `setup.slices`.

        Args:
            protocol: It gives the geometry.
        """
        middle = protocol.geometry.offset_m[2:]
        if protocol.geometry.dims == 3:
            return Slices((self.slab_thickness_mm or protocol.geometry.slab_mm) / 1e3, 0.0, middle)
        thickness, gap, count = (self.slice_thickness_mm or 3) / 1e3, (self.slice_gap_mm or 0) / 1e3, self.slices or 1
        positions_m = middle + (np.arange(count) - (count - 1) / 2) * (thickness + gap)
        return Slices(thickness, gap, positions_m, self.slice_order)


class ModulePlugin(Plugin):
    """A module that `[modules.NAME]` adds to any sequence type. It plays ahead of the excitation, or at the end."""

    kind = "module"
    #: Of the modules that play equally often, that with the highest rank is nearest to the excitation.
    rank: ClassVar[int] = 50

    @abstractmethod
    def plan(self, setup: Setup) -> Module:
        """Plan the module. It is called several times, as the limits and the TR are shared out.

        Args:
            setup: The limits, the slices, and the time that there is.

        Returns:
            Its blocks, and how often they play.

        Raises:
            InputError: If its options cannot be met.
        """
