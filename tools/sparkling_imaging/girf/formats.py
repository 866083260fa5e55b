"""The files in which a gradient response is kept: ours, three public kinds, and a table over time."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray, InputError
from sparkling_core.errors import warn
from sparkling_core.toolkit import ComplexArray, argument, error_context
from sparkling_imaging.girf.response import AXES, LEAST_BAND_HZ, WIDEST_BAND_HZ, GradientResponse
from sparkling_plugins.formats.arrays import TABLE_SUFFIXES, array_names, read_array
from sparkling_plugins.formats.tables import TextTable

FORMAT = 1
MAX_RESPONSE_US = 100_000
#: Bonn's spectrum does not state its frequencies. It is that of an impulse response with this step.
_BONN_STEP_S = 10e-6
#: The letter of the axis in a name such as GIRFGx_1.mat, GIRF_X.mat or girf-x.mat.
_AXIS_IN_NAME = re.compile(r"(?<=G)[xyzXYZ](?![a-z])|(?<![a-zA-Z])g?[xyzXYZ](?![a-zA-Z])|(?<=GIRF)[xyzXYZ]")


def load_response(path: str | Path) -> GradientResponse:
    """Read a gradient response, and check that it can be a scanner's.

    Args:
        path: A file of `fit_response`; Bonn's `.npy`; a `.mat` of MRI-gradient/GIRF; any of GIRFReco.jl's three `.mat`
            files; a table of time in µs and the impulse response; or "example", for a made-up one.

    Returns:
        The response, up to 25 kHz at most.

    Raises:
        InputError: The file cannot be read, or its response is not plausible.
    """
    if str(path) == "example":
        return GradientResponse.example()
    path = Path(path)
    with error_context(path):
        names = array_names(path)
        if "transfer" in names:
            response = _ours(path)
        elif "girf" in names and not is_table(path):
            response = _mri_gradient(path, names)
        elif "GIRF_FT" in names:
            response = _girf_reco(path)
        elif len(names) > 1:
            raise InputError(f"is no gradient response: it has {', '.join(names)}, and not transfer, girf or GIRF_FT.")
        else:
            response = _table(path) if is_table(path) else _bonn(read_array(path))
        response.require_plausible()
    kept = response.hz <= max(WIDEST_BAND_HZ, response.hz[2])
    return GradientResponse(response.hz[kept], response.transfer[kept])


def profile_response(path: str | Path | None, advice: str = "") -> Path | None:
    """Return the response that a profile names, if any, or say that it is missing."""
    if path and not Path(path).is_file():
        advice = advice or f"Give it with {argument('girf')}, or {argument('girf', 'none')}."
        raise InputError(f"the profile's gradient_response, {path}, is missing.", remedy=advice)
    return Path(path) if path else None


def save_response(response: GradientResponse, path: Path) -> None:
    with path.open("wb") as file:
        np.savez(file, format=FORMAT, hz=response.hz, transfer=response.transfer)


def is_table(path: Path) -> bool:
    """Whether a file holds one array that is no spectrum."""
    names = array_names(path)
    return len(names) <= 1 and "GIRF_FT" not in names and read_array(path).ndim < 3


def read_taps(path: Path) -> tuple[FloatArray, float, float]:
    """Return a table's impulse response `(taps, 1 or 3)` at every µs, its first time, and its own finest step."""
    table = read_array(path)
    with error_context(path):
        if table.ndim != 2 or table.shape[1] not in (2, 4) or len(table) < 2 or np.iscomplexobj(table):
            raise InputError(
                f"has the shape {table.shape}. An impulse response has rows of a time in µs, and one value "
                "for all axes or three for x, y and z."
            )
        if (
            table.shape[1] == 4
            and path.suffix.lower() in TABLE_SUFFIXES
            and len(named := TextTable.read(path).axes) == 3
        ):
            table = table[:, [*({0, 1, 2, 3} - {*named.values()}), *(named[axis] for axis in AXES)]]
        if not np.isfinite(table).all():
            raise InputError("should be finite, and has values that are NaN or infinite.")
        times = table[:, 0].astype(float)
        if not ((np.diff(times) > 0).all() and np.ptp(times) >= 2 and abs(times).max() <= MAX_RESPONSE_US):
            raise InputError(
                f"should have times that rise over 2 µs or more, within ±{MAX_RESPONSE_US}. Is their unit µs?"
            )
        grid = np.arange(times[0], times[-1] + 0.5)
        taps = np.stack([np.interp(grid, times, column) for column in table[:, 1:].T], 1)
        if (taps.sum(0) <= 0).any():
            raise InputError("has a response whose area is not positive, so that it would pass no steady gradient.")
    return taps / taps.sum(0), float(times[0]), float(np.diff(times).min())


def _table(path: Path) -> GradientResponse:
    taps, start_us, step_us = read_taps(path)
    if step_us < 0.05:
        raise InputError(f"has times that are {step_us:.3g} apart. Their unit should be µs, and not ms.")
    if (band_hz := 0.5e6 / step_us) < LEAST_BAND_HZ:
        raise InputError(
            f"has too narrow a band: times {step_us:.4g} µs apart reach {band_hz:.4g} Hz, and {LEAST_BAND_HZ:.0f} Hz "
            "are needed. Is their unit µs?"
        )
    hz = np.fft.rfftfreq(4 * MAX_RESPONSE_US, 1e-6)
    own = np.fft.rfft(taps, 4 * MAX_RESPONSE_US, 0) * np.exp(-2e-6j * np.pi * hz * start_us)[:, None]
    return GradientResponse.of_axes(hz[hz <= WIDEST_BAND_HZ], own[hz <= WIDEST_BAND_HZ])


def _ours(path: Path) -> GradientResponse:
    if (version := read_array(path, "format").ravel()[0]) != FORMAT:
        raise InputError(f"has the format {version}, and this release reads {FORMAT}.", remedy="Upgrade sparkling-mri.")
    hz, transfer = read_array(path, "hz").real, read_array(path, "transfer")
    if hz.ndim != 1 or transfer.shape != (len(hz), 4, 3):
        raise InputError(f"is damaged: hz has the shape {hz.shape}, and transfer {transfer.shape}.")
    return GradientResponse(hz.astype(float), transfer.astype(complex))


def _bonn(array: NDArray[Any]) -> GradientResponse:
    if array.ndim != 3 or array.shape[0] != 3 or array.shape[1] not in (3, 4) or not np.iscomplexobj(array):
        raise InputError(f"has the shape {array.shape}. Bonn's is complex: 3 inputs, 4 outputs, and the frequencies.")
    if array.shape[2] != 20_000:
        raise InputError(
            f"has {array.shape[2]} frequencies, and does not state them. Bonn's has 20000, 5 Hz apart: "
            "with another number, the band is too narrow or the unit is not known."
        )
    return _from_spectrum(_centred_hz(array.shape[2], _BONN_STEP_S), array.T)


def _mri_gradient(path: Path, names: list[str]) -> GradientResponse:
    """Outputs after z are of higher order, and inputs after z are shims."""
    if "freq" not in names:
        raise InputError("has girf, but not freq with its frequencies in Hz.")
    girf, hz = read_array(path, "girf"), read_array(path, "freq").real.ravel()
    if girf.ndim != 3 or len(girf) != len(hz) or min(girf.shape[1:]) < 3:
        raise InputError(
            f"has girf of the shape {girf.shape}. It should have {len(hz)} samples as freq has, "
            "the outputs B0, x, y and z, and the inputs x, y and z."
        )
    return _from_spectrum(hz, girf[:, :4, :3])


def _girf_reco(path: Path) -> GradientResponse:
    axes: list[tuple[FloatArray, ComplexArray]] = []
    for sibling in _siblings(path):
        with error_context(sibling):
            spectrum, names = np.squeeze(read_array(sibling, "GIRF_FT")), array_names(sibling)
            if spectrum.ndim not in (1, 2):
                raise InputError(f"has GIRF_FT of the shape {spectrum.shape}, and not samples by repetitions.")
            spectrum = spectrum.reshape(len(spectrum), -1).mean(1)
            dwell = next((name for name in ("dwellTimeSig", "dwellTime") if name in names), None)
            if "freq" in names:
                hz = read_array(sibling, "freq").real.ravel()
                hz = hz * (1e3 if abs(hz).max() < LEAST_BAND_HZ else 1)  # Its own files have kHz.
            elif dwell and (dwell_us := read_array(sibling, dwell).real.ravel()[0]) > 0:
                if not 0.1 <= dwell_us <= 1e4:
                    raise InputError(f"has {dwell} = {dwell_us:g}. Its unit should be µs.")
                hz = _centred_hz(len(spectrum), dwell_us / 1e6)
            else:
                raise InputError("does not state its frequencies. It needs dwellTimeSig in µs, or freq in kHz.")
            if len(hz) != len(spectrum) or (axes and not np.array_equal(hz, axes[0][0], equal_nan=True)):
                raise InputError("has other frequencies than its GIRF_FT, or than the other axes.")
            axes.append((hz, spectrum))
    if "b0ec_FT" in names:
        warn(f"The B0 term of {path.name}, b0ec_FT, is not used: the file does not state its unit.")
    # The first sample of these files is an underflow.
    own = np.stack([spectrum for _, spectrum in axes], 1)[1:]
    return _from_spectrum(hz[1:], GradientResponse.of_axes(hz[1:], own).transfer)


def _siblings(path: Path) -> list[Path]:
    for found in _AXIS_IN_NAME.finditer(path.stem):
        letters = AXES.upper() if found[0][-1].isupper() else AXES
        paths = [path.with_name(path.name[: found.end() - 1] + axis + path.name[found.end() :]) for axis in letters]
        if all(sibling.is_file() for sibling in paths):
            return paths
    raise InputError(
        "holds one axis. The other two have to lie beside it, as GIRFGx.mat, GIRFGy.mat and GIRFGz.mat do."
    )


def _centred_hz(count: int, step_s: float) -> FloatArray:
    return np.asarray(np.fft.fftshift(np.fft.fftfreq(count, step_s)))


def _is_round(value: float) -> bool:
    return bool(abs(float(f"{value:.2g}") - value) < 1e-7 * value)


def _from_spectrum(hz: FloatArray, transfer: ComplexArray) -> GradientResponse:
    """Keep the frequencies from 0 up. Three outputs have no B0 term."""
    if not (np.isfinite(transfer).all() and np.isfinite(hz).all()):
        raise InputError("has values that are NaN or infinite.")
    transfer = np.pad(transfer.astype(complex), ((0, 0), (4 - transfer.shape[1], 0), (0, 0)))
    if len(hz) > 2 and any(
        _is_round(value / (2 * np.pi)) and not _is_round(value) for value in (abs(hz[2] - hz[1]), abs(hz).max())
    ):
        raise InputError("has frequencies that are round multiples of 2π. Their unit should be Hz, and not rad/s.")
    kept = np.flatnonzero(hz >= -1e-6)
    kept = kept[np.argsort(hz[kept])]
    return GradientResponse(hz[kept].astype(float).clip(0), transfer[kept])
