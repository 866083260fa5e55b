"""Writing a scan's trajectory as an ISMRMRD file without data."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import ismrmrd
import numpy as np
from ismrmrd import xsd
from ismrmrd.hdf5 import acquisition_dtype
from numpy.typing import NDArray

from sparkling_core import FloatArray, Protocol
from sparkling_sequences.gre.scan import COUNTERS, Scan
from sparkling_sequences.hdf5 import new_hdf5

PROTON_HZ_PER_T = 42.576e6
_SAMPLES_AT_ONCE = 500_000


def unit_per_m(protocol: Protocol) -> FloatArray:
    """Return, for each axis, the k in 1/m that the file stores as 1."""
    geometry = protocol.geometry
    return 2 * geometry.kmax if protocol.export.trajectory_unit == "normalised" else 1 / geometry.fov_m


def flag(number: int) -> np.uint64:
    """Return the bit of one of ISMRMRD's acquisition flags, which count from 1."""
    return np.uint64(1 << (number - 1))


def write_mrd(scan: Scan, path: Path, checksums: Sequence[str]) -> None:
    """Write one acquisition for each ADC event. `checksums` are the signatures of the sequence files."""
    heads, shots = _heads(scan), scan.readouts["shot"].ravel()
    noise, adc, unit = len(heads) - len(shots), scan.timing.adc, unit_per_m(scan.protocol)
    nothing, batch = np.zeros(0, np.float32), _SAMPLES_AT_ONCE // adc.samples + 1
    with new_hdf5(path) as file:
        group = file.create_group("dataset")
        group.create_dataset("xml", (1,), h5py.special_dtype(vlen=bytes))[0] = _header(scan, checksums)
        data = group.create_dataset("data", (len(heads),), acquisition_dtype, maxshape=(None,))
        for start in range(0, len(heads), batch):
            records = np.zeros(len(heads[start : start + batch]), acquisition_dtype)
            records["head"] = heads[start : start + batch]
            for row in range(len(records)):
                records["data"][row] = records["traj"][row] = nothing
                if start + row >= noise:
                    k = adc.sample(scan.trajectory.k[shots[start + row - noise]]) / unit
                    records["traj"][row] = k.astype(np.float32).ravel()
            data[start : start + batch] = records


def _heads(scan: Scan) -> NDArray[Any]:
    protocol, timing, readouts = scan.protocol, scan.timing, scan.readouts.ravel()
    heads = np.zeros(protocol.sequence.noise_scans + len(readouts), acquisition_dtype["head"])
    heads["version"], heads["scan_counter"] = 1, np.arange(len(heads))
    heads["number_of_samples"], heads["sample_time_us"] = timing.adc.samples, protocol.readout.dwell_us
    heads["read_dir"], heads["phase_dir"], heads["slice_dir"] = np.eye(3)
    noise, imaging = np.split(heads, [protocol.sequence.noise_scans])
    noise["flags"] = flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    noise["idx"][COUNTERS["LIN"]] = np.arange(len(noise))
    imaging["trajectory_dimensions"] = protocol.geometry.dims
    imaging["center_sample"] = timing.adc.nearest_sample(protocol.echo_index)
    imaging["position"][:, 2] = timing.slices.positions[readouts["SLC"]] * 1e3
    for label, counter in COUNTERS.items():
        imaging["idx"][counter] = readouts[label]

    repetition = readouts["REP"].astype(np.int64)
    for group, first, last in (
        (repetition * len(timing.slices.positions) + readouts["SLC"], "FIRST_IN_SLICE", "LAST_IN_SLICE"),
        (repetition, "FIRST_IN_REPETITION", "LAST_IN_REPETITION"),
    ):
        imaging["flags"][np.unique(group, return_index=True)[1]] |= flag(getattr(ismrmrd, f"ACQ_{first}"))
        imaging["flags"][-1 - np.unique(group[::-1], return_index=True)[1]] |= flag(getattr(ismrmrd, f"ACQ_{last}"))
    imaging["flags"][-1] |= flag(ismrmrd.ACQ_LAST_IN_MEASUREMENT)
    return heads


def encoding_of(matrix: Sequence[int], fov_mm: Sequence[float], largest: Mapping[str, int]) -> Any:
    """Return a header's encoding, for three axes and the largest value of each counter."""
    space = xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(**dict(zip("xyz", matrix, strict=True))),
        fieldOfView_mm=xsd.fieldOfViewMm(**dict(zip("xyz", fov_mm, strict=True))),
    )
    limits = {
        counter.replace("encode", "encoding"): xsd.limitType(minimum=0, maximum=value, center=0)
        for counter, value in largest.items()
    }
    return xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=xsd.encodingLimitsType(**limits),
        trajectory=xsd.trajectoryType.OTHER,  # "custom" aborts the C++ parser.
    )


def _header(scan: Scan, checksums: Sequence[str]) -> bytes:
    protocol, timing, geometry = scan.protocol, scan.timing, scan.protocol.geometry
    matrix, fov_mm = (*geometry.matrix, 1), (*geometry.fov_mm, timing.slices.thickness * 1e3)
    largest = {counter: int(scan.readouts[label].max()) for label, counter in COUNTERS.items()}
    encoding = encoding_of(matrix[:3], fov_mm[:3], largest)
    if scan.readouts["PAR"].any():
        heights = abs(scan.trajectory.k[scan.readouts["shot"].ravel(), protocol.echo_index, -1])
        encoding.encodingLimits.kspace_encoding_step_2.center = int(scan.readouts["PAR"].ravel()[heights.argmin()])
    unit = protocol.export.trajectory_unit
    # A string parameter here would fail schema 1.8.
    encoding.trajectoryDescription = xsd.trajectoryDescriptionType(
        identifier="SPARKLING",
        comment="k * FOV / matrix, from -0.5 to 0.5" if unit == "normalised" else "k * FOV: cycles per FOV",
    )
    strings = {
        "trajectory_unit": unit,
        "hardware": protocol.hardware.name,
        "gradient_limits": "per-axis" if protocol.limits.per_axis else "vector-norm",
        "sequence_md5": " ".join(checksums),
        "protocol": json.dumps(protocol.model_dump(mode="json", exclude_none=True, exclude={"hardware"})),
    }
    doubles = {
        "gradient_mt_per_m": protocol.max_gradient_t_per_m * 1e3,
        "slew_t_per_m_per_s": protocol.max_slew_t_per_m_per_s,
        "echo_after_adc_start_ms": timing.milliseconds(protocol.echo_index),
    }
    header = xsd.ismrmrdHeader(
        measurementInformation=xsd.measurementInformationType(
            patientPosition=xsd.patientPositionType.HFS, protocolName=_xml_safe(protocol.sequence.name)
        ),
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(systemFieldStrength_T=protocol.hardware.b0_t),
        experimentalConditions=xsd.experimentalConditionsType(
            H1resonanceFrequency_Hz=round(PROTON_HZ_PER_T * protocol.hardware.b0_t)
        ),
        encoding=[encoding],
        sequenceParameters=xsd.sequenceParametersType(
            TR=[timing.milliseconds(timing.tr)],
            TE=[timing.milliseconds(te) for te in timing.echo_times],
            flipAngle_deg=[float(protocol.sequence.flip_angle_deg)],
            sequence_type="Flash",
        ),
        userParameters=xsd.userParametersType(
            userParameterLong=[xsd.userParameterLongType(name="adc_segments", value=timing.adc.segments)],
            userParameterDouble=[xsd.userParameterDoubleType(name=n, value=v) for n, v in doubles.items()],
            userParameterString=[xsd.userParameterStringType(name=n, value=_xml_safe(v)) for n, v in strings.items()],
        ),
    )
    return str(xsd.ToXML(header)).encode("ascii", "xmlcharrefreplace")


def _xml_safe(text: str) -> str:
    """Replace the characters that XML cannot hold even when escaped."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
