"""The event tables of a Pulseq file. Shapes are decoded when they are played, and a bounded number are kept."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import IntArray
from sparkling_sequences.pulseq.events import NS, AdcEvent, Envelope, Gradient, PlayedPulse
from sparkling_sequences.pulseq.sections import Sections

#: No gradient event, and no sequence, that is real comes near these.
MAX_GRADIENT_S, MAX_SEQUENCE_S = 20, 1e7
#: A shape may pass its range by this much through rounding.
_ROUNDING = 1e-3
#: Gradients that play again are kept up to this many samples, of 32 bytes each. An event itself takes as much as 50.
_KEPT_SAMPLES, _EVENT_SAMPLES = 4_000_000, 50

#: The columns of each table after the id, from each minor version on.
_COLUMNS = {
    "RF": {
        2: "amplitude magnitude_id phase_id delay frequency phase",
        4: "amplitude magnitude_id phase_id time_id delay frequency phase",
        5: "amplitude magnitude_id phase_id time_id centre delay frequency_ppm phase_ppm frequency phase use",
    },
    "GRADIENTS": {
        2: "amplitude shape_id delay",
        4: "amplitude shape_id time_id delay",
        5: "amplitude first last shape_id time_id delay",
    },
    "TRAP": {2: "amplitude rise flat fall delay"},
    "ADC": {
        2: "samples dwell delay frequency phase",
        5: "samples dwell delay frequency_ppm phase_ppm frequency phase phase_id",
    },
    "DELAYS": {2: "delay"},
}


class EventTables:
    """An empty event, such as a trapezoid of all zeros, is given as None. Rasters are in ns."""

    def __init__(self, sections: Sections, minor: int, gradient_raster: int, rf_raster: int) -> None:
        self._sections, self._gradient_raster, self._rf_raster = sections, gradient_raster, rf_raster
        self._always_compressed, self._shapes = minor < 4, sections.shapes
        self.columns = {name: forms[max(v for v in forms if v <= minor)].split() for name, forms in _COLUMNS.items()}
        self.rows = {name: self._table(name) for name in _COLUMNS}
        #: What an interpreter would play otherwise than it is written, among the events decoded so far.
        self.faults: dict[str, None] = {}
        self._shape = lru_cache(256)(self._decode_shape)
        self._envelope = lru_cache(64)(self._decode_envelope)
        self.gradient = lru_cache(256)(self._decode_gradient)

    def require_defined(self, blocks: IntArray) -> None:
        rows = self.rows
        shapes = [int(row[k]) for table in rows.values() for row in table.values() for k in row if k.endswith("_id")]
        for kind, used, defined in (
            ("RF pulse", blocks[:, 2], set(rows["RF"])),
            ("gradient", blocks[:, 3:6], {*rows["GRADIENTS"], *rows["TRAP"]}),
            ("ADC", blocks[:, 6], set(rows["ADC"])),
            ("delay", blocks[:, 1] * self._always_compressed, set(rows["DELAYS"])),
            ("shape", shapes, {-1, *self._shapes}),
        ):
            if missing := set(np.unique(used).tolist()) - defined - {0}:
                raise InputError(f"is truncated or damaged: {kind} {min(missing)} is used, but not defined.")
        if set(rows["GRADIENTS"]) & set(rows["TRAP"]):
            raise InputError("defines the same gradient in both [GRADIENTS] and [TRAP].")

    def gradient_reader(self, blocks: IntArray) -> Callable[[int], Gradient | None]:
        """Return `gradient` for one pass over these blocks. Those that play again, as in a series, are decoded once."""
        numbers, counts = np.unique(blocks[:, 3:6], return_counts=True)
        repeated, room = set[int](), _KEPT_SAMPLES
        for number in numbers[counts > 1].tolist():
            shape = self._shapes.get(int(self.rows["GRADIENTS"].get(number, {}).get("shape_id", 0)))
            if (room := room - _EVENT_SAMPLES - (shape.samples if shape else 0)) >= 0:
                repeated.add(number)
        kept = lru_cache(None)(self._decode_gradient)
        return lambda number: (kept if number in repeated else self.gradient)(number)

    def pulse(self, number: int) -> PlayedPulse | None:
        """Its use is "u" if the file does not state one."""
        row = self.rows["RF"][number]
        if not (row["magnitude_id"] or row["amplitude"]):
            return None
        envelope = self._envelope(row["magnitude_id"], row["phase_id"], row.get("time_id", 0))
        start, use = round(row["delay"] * 1e3), chr(int(row.get("use", ord("u"))))
        centre = start + (row["centre"] * 1e3 if "centre" in row else envelope.centre)
        return PlayedPulse(start, centre, abs(row["amplitude"]), envelope, row["frequency"], row["phase"], use)

    def offset(self, number: int) -> tuple[float, float]:
        """Return a pulse's frequency, in Hz and in ppm."""
        return self.rows["RF"][number]["frequency"], self.rows["RF"][number].get("frequency_ppm", 0.0)

    def adc(self, number: int) -> AdcEvent | None:
        row = self.rows["ADC"][number]
        if row["samples"] == 0:
            return None
        if row["samples"] < 1 or row["dwell"] <= 0:
            raise InputError(f"has no samples or no dwell time in ADC {number}.")
        shape = self._shape(row["phase_id"]) if row.get("phase_id") else None
        if shape is not None and len(shape) != row["samples"]:
            raise InputError(f"has {row['samples']:g} samples in ADC {number}, and {len(shape)} in its phase shape.")
        return AdcEvent(
            int(row["samples"]), row["dwell"], round(row["delay"] * 1e3), row["phase"], shape, row["frequency"]
        )

    def _table(self, name: str) -> dict[int, dict[str, float]]:
        columns, table = self.columns[name], {}
        for number, *words in self._sections.rows(name):
            if name == "RF" and len(words) > len(columns):
                raise InputError("has further columns in [RF], as for parallel transmission, which cannot be read.")
            if len(words) != len(columns):
                raise InputError(f"is truncated or damaged: [{name}] {number} does not have {len(columns)} values.")
            row = {key: ord(w[0]) if key == "use" else float(w) for key, w in zip(columns, words, strict=True)}
            if not all(abs(value) < 1e15 for value in row.values()):
                raise InputError(f"has a value that is not finite in [{name}] {number}.")
            table[int(number)] = row
        return table

    def _decode_shape(self, number: float) -> FloatArray:
        return self._sections.decode_shape(self._shapes[int(number)], compressed=self._always_compressed)

    def _clipped(self, number: float, lowest: int) -> FloatArray:
        """Return a shape as it is written, and note if an interpreter would clip it."""
        shape = self._shape(number)
        if shape.min() < lowest - _ROUNDING or shape.max() > 1 + _ROUNDING:
            self.faults[f"an interpreter clips shape {number:g} to the range from {lowest} to 1"] = None
        return shape

    def _decode_gradient(self, number: int) -> Gradient | None:
        if (row := self.rows["TRAP"].get(number)) is not None:
            if not any(row[key] for key in ("amplitude", "rise", "flat", "fall")):
                return None
            gradient = _trapezoid(row, number)
        elif (row := self.rows["GRADIENTS"][number])["amplitude"] or row["shape_id"]:
            gradient = self._shaped_gradient(row)
        else:
            return None
        backwards = gradient.start < 0 or (gradient.times[1:] <= gradient.times[:-1]).any()
        if backwards and not gradient.peak:
            return None
        if backwards or gradient.end * NS > MAX_GRADIENT_S:
            raise InputError(f"has times that run backwards, or past {MAX_GRADIENT_S} s, in gradient {number}.")
        return gradient

    def _shaped_gradient(self, row: dict[str, float]) -> Gradient:
        delay, raster, time_id = round(row["delay"] * 1e3), self._gradient_raster, row.get("time_id", 0)
        samples = row["amplitude"] * self._clipped(row["shape_id"], -1)
        count = len(samples)
        if time_id > 0:
            times = delay + self._times(time_id, raster, count)
            return Gradient(times, samples, on_raster=tuple(times[[0, -1]].tolist()))
        # Otherwise it is oversampled: a sample on every half step.
        halves = np.arange(1, 2 * count, 2) if time_id == 0 else np.arange(1, count + 1)
        times = delay + np.concatenate([[0], halves, [halves[-1] + 1]]) * raster // 2
        values = np.concatenate([[row.get("first", 0)], samples, [row.get("last", 0)]])
        return Gradient(times, values, time_id == 0, "first" in row, tuple(times[[0, -1]].tolist()), raster)

    def _times(self, shape: float, raster: int, count: int) -> IntArray:
        steps = self._shape(shape)
        if len(steps) != count or abs(steps).max() * raster > MAX_SEQUENCE_S / NS:
            raise InputError(f"has a time shape, {shape:g}, that does not fit its {count} values.")
        return np.asarray(np.round(steps * raster), np.int64)

    def _decode_envelope(self, magnitude_id: float, phase_id: float, time_id: float) -> Envelope:
        cycles, raster = self._clipped(phase_id, 0) if phase_id else 0, self._rf_raster
        signal = np.asarray(self._clipped(magnitude_id, 0) * np.exp(2j * np.pi * cycles), complex)
        if not time_id:
            times, widths = (np.arange(len(signal)) + 0.5) * raster, np.broadcast_to(float(raster), len(signal))
            return Envelope(signal, times, widths, len(signal) * raster, raster)
        times = self._times(time_id, raster, len(signal)).astype(float)
        if len(times) > 2 and times[0] > 0 and (np.diff(times) == (dwell := round(2 * times[0]))).all():
            return Envelope(signal, times, np.broadcast_to(float(dwell), len(signal)), len(signal) * dwell, dwell)
        edges = np.pad(times, 1, "edge")
        return Envelope(signal, times, (edges[2:] - edges[:-2]) / 2, math.ceil(times[-1] / raster) * raster)


def _trapezoid(row: dict[str, float], number: int) -> Gradient:
    delay, rise, flat, fall = (round(row[key] * 1e3) for key in ("delay", "rise", "flat", "fall"))
    if min(rise, flat, fall) < 0:
        raise InputError(f"has a negative time in trapezoid {number}.")
    corners = tuple(accumulate([delay, rise, flat, fall]))
    if not row["amplitude"]:
        return Gradient(np.array([corners[0], corners[-1]]), np.zeros(2), on_raster=corners)
    # A ramp that takes no time becomes one of 1 ns, and fails as the jump that it is.
    times = np.array([corners[0], corners[1] + (not rise), corners[2] - (not fall), corners[3]])
    values, kept = row["amplitude"] * np.array([0.0, 1, 1, 0]), times > np.array([-1, *times[:-1]])
    return Gradient(times[kept], values[kept], on_raster=corners)
