"""What is known of a scan as a whole. `header_xml` reads it from an ISMRMRD header, and writes it as one."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sparkling_core import FloatArray
from sparkling_core._support.display import brief_repr


class Space(NamedTuple):
    """An image's size along x, y and z. What a file leaves out is 0."""

    matrix: tuple[int, ...] = (0, 0, 0)
    fov_mm: tuple[float, ...] = (0, 0, 0)


class Limit(NamedTuple):
    """The largest value of a counter, and that at k = 0."""

    maximum: int
    centre: int = 0


class CartesianCore(NamedTuple):
    """The ball that the lines of a Cartesian centre fill, and the time on them on each side of the echo."""

    radius_per_m: float
    half_s: float


@dataclass(frozen=True)
class ScanHeader:
    """The description of a scan, as an ISMRMRD file holds it. What the file does not state is None or empty."""

    #: The `matrix` and `fov_mm` that are encoded, each along x, y and z.
    encoded: Space = Space()
    #: The part of that which is to be shown.
    shown: Space = Space()
    #: The `maximum` and the `centre` of the counters, by their names in an acquisition's header.
    limits: Mapping[str, Limit] = field(default_factory=dict)
    #: The same for the calibration readouts, if they have a second encoding, which is otherwise like the first.
    reference_limits: Mapping[str, Limit] = field(default_factory=dict)
    #: ISMRMRD's kind of trajectory, such as "cartesian"; its name; and a comment on it.
    trajectory_kind: str = "other"
    trajectory_name: str | None = None
    trajectory_comment: str | None = None

    tr_ms: tuple[float, ...] = ()
    te_ms: tuple[float, ...] = ()
    ti_ms: tuple[float, ...] = ()
    flip_angle_deg: tuple[float, ...] = ()
    sequence_type: str | None = None

    vendor: str | None = None
    model: str | None = None
    b0_t: float | None = None
    coils: int | None = None
    #: The frequency of protons; 0 if it is not stated.
    proton_hz: int = 0
    #: Such as "HFS".
    patient_position: str | None = None
    protocol_name: str | None = None
    sequence_name: str | None = None

    # From here on, the fields are user parameters of the same names. An export writes the first group.
    adc_segments: int | None = None
    gradient_mt_per_m: float | None = None
    slew_t_per_m_per_s: float | None = None
    echo_after_adc_start_ms: float | None = None
    #: That of k. Only our files state it.
    trajectory_unit: str | None = None
    hardware: str | None = None
    gradient_limits: str | None = None
    #: The signature of each sequence file.
    sequence_md5: tuple[str, ...] = ()
    #: As JSON.
    protocol: str | None = None
    repetition_interval_ms: float | None = None
    inversion_period_ms: float | None = None
    #: The excitations after an inversion. A readout's `user_float[1]` then has the ms from that to its own.
    inversion_train: int | None = None
    #: Of a Cartesian centre: the radius of its fully sampled ball, and the time on its lines on each side of the echo.
    cartesian_core_per_m: float | None = None
    cartesian_half_ms: float | None = None
    #: In a reference scan, the time from the centre of the pulse to the start of the ADC.
    reference_delay_ms: float | None = None
    #: For each echo of a sequence with refocusing pulses, the time from the nearest spin echo to k = 0.
    after_spin_echo_ms: tuple[float, ...] = ()
    #: The offset of the FOV that takes a phase on the samples, along x, y and z.
    fov_offset_mm: tuple[float, ...] = ()
    #: The frequency of another nucleus than the proton.
    larmor_hz: float | None = None
    #: The file that the profile names, until k is corrected for it.
    gradient_response: str | None = None
    #: Whether a readout's `user_float[0]` has the ms from the echo to its centre sample.
    readout_times: bool = False

    #: Whether simulated data has the concomitant field, if the user has said so.
    concomitant_field: bool | None = None
    #: From `merge`: whether the readouts' places are in "patient" or "sequence" coordinates.
    coordinates: str | None = None
    #: The sign in exp(±2πi k·r), if the user has given it.
    sample_sign: int | None = None
    #: Whether the ADCs' phase shapes, and the offset of the FOV, are in the samples.
    adc_phase_applied: bool = False
    fov_offset_applied: bool = False
    #: The gradient errors that k is corrected for.
    gradient_correction: str | None = None
    #: In a file that stores each k once, how to find it.
    shared_trajectories: str | None = None

    #: The signature that Siemens' interpreter has left in a converted file.
    vendor_md5: str | None = None
    #: The XML that it was read from. All else in there, such as the patient and the study, is written again as it is.
    xml: bytes | str | None = field(default=None, repr=False, compare=False)

    __repr__ = brief_repr

    @property
    def signatures(self) -> tuple[str, ...]:
        """Those of the sequence files that the data is from, as far as it names them."""
        return self.sequence_md5 or ((self.vendor_md5,) if self.vendor_md5 else ())

    @property
    def shots_per_image(self) -> int | None:
        """With all averages, if the file is of one of our sequences."""
        with suppress(TypeError, ValueError, KeyError):
            tables = json.loads(self.protocol or "")
            return int(tables["readout"]["shots"] * tables["sequence"].get("averages", 1))
        return None

    @property
    def title(self) -> str | None:
        """The `name` of the sequence, if it is one of ours."""
        with suppress(TypeError, ValueError, KeyError):
            return str(json.loads(self.protocol or "")["sequence"]["name"])
        return None

    @property
    def cartesian_core(self) -> CartesianCore | None:
        radius, half_ms = self.cartesian_core_per_m, self.cartesian_half_ms
        return CartesianCore(radius, half_ms / 1e3) if radius and half_ms else None

    @property
    def is_siemens(self) -> bool:
        return "siemens" in (self.vendor or "").lower()

    @property
    def has_opposite_sign(self) -> bool:
        """Whether the samples go as exp(+2πi k·r), as Siemens' do, and have to be conjugated for our model."""
        return self.is_siemens if self.sample_sign is None else self.sample_sign == 1

    @property
    def fov_offset_m(self) -> FloatArray:
        """`(3,)`."""
        return np.asarray(np.divide(self.fov_offset_mm or (0, 0, 0), 1e3))
