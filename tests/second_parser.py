"""Any of our Pulseq files, played on its raster. pypulseq reads it; rotations and GE's gaps are added here."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pypulseq as pp
from scipy.spatial.transform import Rotation


@dataclass
class Event:
    """A pulse or an ADC. `start` is on the scanner's clock, and `at` on that of the gradient, which has no gaps."""

    start: float
    at: float
    event: object
    labels: dict


class Played:
    def __init__(self, path, gap_s=0.0):
        text = path.read_text().partition("[SIGNATURE]")[0]
        rotations, sequence = _rotations(text), pp.Sequence()
        # pypulseq knows no rotations, so it is shown a label that does nothing in place of each.
        idle = re.sub(
            r"extension ROTATIONS (\d+)\n((?:.+\n)+)",
            lambda table: f"extension LABELINC {table[1]}\n" + re.sub(r"(?m)^(\d+) .*", r"\1 0 LIN", table[2]),
            text.replace("revision 1\n", "revision 0\n") if rotations else text,
        )
        (copy := path.with_suffix(".plain")).write_text(idle)
        with warnings.catch_warnings(action="ignore"):
            sequence.read(str(copy), remove_duplicates=False)
        self.definitions, self.raster = sequence.definitions, sequence.definitions["GradientRasterTime"]
        #: For each instance of a segment: its TRID, and its blocks.
        self.segments, self.pulses, self.adcs = [], [], []
        pieces, steps, labels = [], 0, {}
        for number in sequence.block_events:
            block = sequence.get_block(number)
            stated = {label.label: label.value for label in (block.label or {}).values() if label.type == "labelset"}
            if "TRID" in stated:
                self.segments.append((stated["TRID"], []))
            if self.segments:
                self.segments[-1][1].append(block)
            labels = labels | stated
            if block.rf is not None:  # pypulseq ends a coarser raster in the middle of its last step.
                block.rf.shape_dur = block.rf.t[0] + block.rf.t[-1]
            for event, found in (block.rf, self.pulses), (block.adc, self.adcs):
                if event is not None:
                    at = steps * self.raster + event.delay
                    found.append(Event(at + gap_s * len(self.segments), at, event, labels))
            times = (np.arange(round(sequence.block_durations[number] / self.raster)) + 0.5) * self.raster
            gradient = np.stack([_sampled(axis, times) for axis in (block.gx, block.gy, block.gz)], 1)
            pieces.append(rotations[number].apply(gradient) if number in rotations else gradient)
            steps += len(times)
        #: `(steps, 3)` in Hz/m.
        self.gradient = np.concatenate(pieces)
        self._area = np.pad(self.gradient.cumsum(0), ((1, 0), (0, 0))) * self.raster

    def area(self, at):
        """Return the gradient's area up to some times, in 1/m."""
        edges = np.arange(len(self._area)) * self.raster
        return np.stack([np.interp(at, edges, axis) for axis in self._area.T], -1)


def _sampled(gradient, times):
    if gradient is None:
        return 0 * times
    if gradient.type == "trap":
        corners = gradient.delay + np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        return np.interp(times, corners, gradient.amplitude * np.array([0, 1, 1, 0]))
    return np.interp(times.round(9), (gradient.delay + gradient.tt).round(9), gradient.waveform, 0, 0)


def _rotations(text):
    """Return the rotation of each block that has one, by its number."""
    if not (kind := re.search(r"extension ROTATIONS (\d+)", text)):
        return {}

    def table(heading):
        rows = text.partition(heading + "\n")[2].partition("\n\n")[0].splitlines()
        return {int(row.split()[0]): [float(word) for word in row.split()[1:]] for row in rows}

    quaternions, lists, found = table(kind[0]), table("[EXTENSIONS]"), {}
    for number, (*_, entry) in table("[BLOCKS]").items():
        while entry:
            of_kind, reference, entry = lists[entry]
            if of_kind == int(kind[1]):
                found[number] = Rotation.from_quat(np.roll(quaternions[reference], -1))
    return found
