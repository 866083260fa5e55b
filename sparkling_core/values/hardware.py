"""What a scanner can play."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from sparkling_core._support.model import Model, RelativePath, tidy_keys
from sparkling_core._support.reading import read_toml
from sparkling_core.errors import InputError, error_context, warn
from sparkling_core.values.tables import NUCLEI, Options

TimeConstant = Annotated[float, Field(ge=0.001, le=100)]
Pause = Annotated[float, Field(ge=0, le=10_000)] | None
Share = Annotated[float, Field(ge=0, le=1)]
Axis = Literal["x", "y", "z"]

AXES: tuple[Axis, ...] = ("x", "y", "z")
PROTON_MHZ_PER_T = NUCLEI["1H"]
GUESSED_SCALE = (
    "a PNS scale of 1/π is probably a guess, and stimulation may be higher than is shown. "
    "Make the profile again from the site's .asc files with `sparkling hardware`"
)


class Band(Model):
    """A band of frequencies at which the gradient coil resonates."""

    centre_hz: float = Field(gt=0, le=50_000, description="Middle of the band.")
    width_hz: float = Field(gt=0, le=50_000, description="Full width of the band.")
    axes: tuple[Axis, ...] = Field(AXES, min_length=1, description="The coil's axes that resonate there.")
    gradient_mt_per_m: float | None = Field(
        None, gt=0, description="Largest RMS gradient inside it. Default: the profile's band_gradient_mt_per_m."
    )

    @field_validator("axes")
    @classmethod
    def _in_order(cls, axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
        return tuple(sorted(set(axes)))

    @property
    def on_axes(self) -> tuple[bool, ...]:
        """Whether it applies to x, y and z."""
        return tuple(axis in self.axes for axis in AXES)

    @property
    def edges_hz(self) -> tuple[float, float]:
        return max(self.centre_hz - self.width_hz / 2, 0.0), self.centre_hz + self.width_hz / 2


class PnsAxis(Model):
    """One axis of the SAFE model of peripheral nerve stimulation."""

    tau_ms: tuple[TimeConstant, TimeConstant, TimeConstant] = Field(description="Time constants of the three filters.")
    weights: tuple[Share, Share, Share] = Field(description="Weights of the three filters; they sum to 1.")
    limit_t_per_m_per_s: float = Field(gt=0, description="The stimulation limit.")
    scale: float = Field(gt=0, description="The coil's gradient scale factor.")

    @model_validator(mode="after")
    def _weights_sum_to_one(self) -> Self:
        if abs(sum(self.weights) - 1) > 0.01:
            raise ValueError(f"has weights that sum to {sum(self.weights):g}; they should sum to 1.")
        return self


class Pns(Model):
    """The SAFE model's parameters for the three physical axes."""

    x: PnsAxis
    y: PnsAxis
    z: PnsAxis

    @property
    def axes(self) -> tuple[PnsAxis, PnsAxis, PnsAxis]:
        return self.x, self.y, self.z

    @property
    def has_guessed_scale(self) -> bool:
        """Whether a scale is 1/π, which the first release put in when it found none in an `.asc` file."""
        return any(math.isclose(axis.scale, 1 / math.pi, rel_tol=1e-4) for axis in self.axes)


class PnsChoice(Options):
    """Another model than SAFE. Its options are plain data, so that a stored profile opens without its plugin."""

    model: str = Field(min_length=1, description="The plugin's name; see `sparkling list pns`.")


def _without_default_model(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    tidy = tidy_keys(table)
    if isinstance(name := tidy.get("model"), str):
        tidy["model"] = name.strip().lower()
    return {key: value for key, value in tidy.items() if (key, value) != ("model", "safe")}


def _form(table: Any) -> str:
    chosen = isinstance(table, PnsChoice) or (isinstance(table, Mapping) and "model" in table)
    return "a plugin's keys" if chosen else "SAFE's keys"


#: The tags cannot be taken for keys, so errors leave them out.
PnsTable = Annotated[
    Annotated[Pns, Tag("SAFE's keys")] | Annotated[PnsChoice, Tag("a plugin's keys")],
    Discriminator(_form),
    BeforeValidator(_without_default_model),
]


class Hardware(Model):
    """A scanner's profile. Timing defaults are those usual for the Siemens Pulseq interpreter."""

    name: str = Field("custom", min_length=1, description="Shown in outputs. Default: the file's name.")
    description: str = Field("", description="One line about the scanner.")
    sources: dict[str, str] = Field({}, repr=False, description="Where each figure comes from, by key.")
    b0_t: float = Field(gt=0, le=30, description="Field strength.")
    gamma_mhz_per_t: float = Field(PROTON_MHZ_PER_T, ge=1, le=50, description="Gyromagnetic ratio over 2π.")
    gradient_mt_per_m: float = Field(ge=1, le=5000, description="Largest gradient amplitude.")
    slew_t_per_m_per_s: float = Field(ge=1, le=20_000, description="Largest slew rate.")
    gradient_raster_us: int = Field(10, ge=1, le=100, description="Raster of gradients and of blocks.")
    rf_raster_us: int = Field(1, ge=1, le=100, description="Raster of RF pulses and of the ADC's start.")
    dwell_raster_us: float = Field(0.1, ge=0.001, le=100, description="Raster of the dwell time.")
    rf_dead_time_us: float = Field(100, ge=0, le=10_000, description="Pause before a pulse, in its block.")
    rf_ringdown_us: float = Field(30, ge=0, le=10_000, description="Pause after a pulse, in its block.")
    adc_dead_time_us: float = Field(20, ge=0, le=10_000, description="Pause before and after an ADC.")
    least_rf_dead_time_us: Pause = Field(None, description="The scanner's true limit, if known. Less fails any file.")
    least_rf_ringdown_us: Pause = Field(None, description="The same after a pulse.")
    least_adc_dead_time_us: Pause = Field(None, description="The same around an ADC.")
    adc_segment_samples: int = Field(8192, ge=64, description="Longest ADC that needs no segments.")
    adc_sample_multiple: int = Field(4, ge=1, le=64, description="ADC lengths are multiples of this.")
    max_rf_samples: int | None = Field(None, ge=2, description="Most samples in the shape of one pulse.")
    max_gradient_samples: int | None = Field(None, ge=2, description="Most samples in the shape of one gradient.")
    max_adc_samples: int | None = Field(None, ge=1, description="Most samples in one ADC.")
    segment_gap_us: Pause = Field(
        None, description="Set if the interpreter plays segments that a TRID label starts: the time that each adds."
    )
    pulseq_version: str | None = Field(
        None, description='The newest version that the interpreter reads, such as "1.5.0".'
    )
    axis_signs: tuple[Literal[1, -1], Literal[1, -1], Literal[1, -1]] = Field(
        (1, 1, 1), description="Sign with which x, y and z are written to the sequence."
    )
    peak_b1_ut: float | None = Field(None, gt=0, description="Largest RF amplitude.")
    b1_rms_ut: float | None = Field(None, gt=0, description="Largest RMS of the RF amplitude over any 10 s.")
    rms_gradient_mt_per_m: float | None = Field(None, gt=0, description="Largest RMS gradient over a scan.")
    file_size_mb: float | None = Field(None, gt=0, description="Largest sequence file that loads.")
    forbidden_bands: tuple[Band, ...] = Field((), max_length=32, description="Acoustic resonances.")
    band_gradient_mt_per_m: float | None = Field(
        None, gt=0, description="Largest RMS gradient inside a forbidden band, over a sliding window."
    )
    gradient_response: RelativePath | None = Field(
        None, description="The site's, from `sparkling girf fit`. A path from this file; `merge` then corrects for it."
    )
    pns: PnsTable | None = Field(
        None, description="SAFE's parameters, from the site's .asc file; or another `model` and its options."
    )
    pns_percent: float | None = Field(
        None, ge=5, le=100, description="What a design keeps PNS under, unless limits.pns_percent says otherwise."
    )
    cardiac: PnsTable | None = Field(None, description="Those of the cardiac model, on systems that have one.")

    @field_validator("pulseq_version", mode="before")
    @classmethod
    def _three_numbers(cls, version: Any) -> Any:
        if version is not None and not re.fullmatch(r"[0-9]{1,3}(\.[0-9]{1,3}){2}", str(version).strip()):
            raise ValueError(f'= {version!r:.40} will not do: it should be three numbers in quotes, such as "1.5.0".')
        return version and version.strip()

    @model_validator(mode="after")
    def _rasters_nest(self) -> Self:
        if self.gradient_raster_us % self.rf_raster_us:
            raise ValueError("gradient_raster_us should be a multiple of rf_raster_us.")
        for key in ("rf_dead_time_us", "rf_ringdown_us", "adc_dead_time_us"):
            if (getattr(self, f"least_{key}") or 0) > getattr(self, key):
                raise ValueError(f"{key}, with which files are written, should be at least least_{key}.")
        return self

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read a profile from a TOML file. `Registry.hardware` also finds one by its name.

        Args:
            path: The file.
        """
        with error_context(path):
            if Path(path).suffix.lower() in (".asc", ".dat"):
                raise InputError(
                    "is a vendor's file, not a profile.",
                    remedy=f"Make one: sparkling hardware {path} --base NAME -o site.toml",
                )
            hardware = cls.parse({"name": Path(path).stem, **read_toml(Path(path))}, folder=Path(path).parent)
        if hardware.has_guessed_pns_scale:
            warn(f"{path}: {GUESSED_SCALE}.")
        return hardware

    @property
    def stimulation_models(self) -> dict[str, Pns | PnsChoice]:
        """Those that the profile has, by the names of their checks. All have to hold."""
        return {name: model for name, model in (("PNS", self.pns), ("cardiac stimulation", self.cardiac)) if model}

    @property
    def has_guessed_pns_scale(self) -> bool:
        """Whether a SAFE scale is 1/π, which is probably a guess and may understate the stimulation."""
        return any(isinstance(model, Pns) and model.has_guessed_scale for model in self.stimulation_models.values())

    def reads_pulseq(self, version: tuple[int, ...]) -> bool:
        """Return whether the interpreter reads a version of Pulseq, as far as the profile says.

        Args:
            version: Such as `(1, 5, 1)`.
        """
        return self.pulseq_version is None or version <= tuple(map(int, self.pulseq_version.split(".")))

    @property
    def gamma_hz_per_t(self) -> float:
        """The gyromagnetic ratio over 2π."""
        return self.gamma_mhz_per_t * 1e6

    @property
    def raster_s(self) -> float:
        """The gradient raster."""
        return self.gradient_raster_us / 1e6
