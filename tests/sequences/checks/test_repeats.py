"""What is measured once for blocks that repeat hides no fault in a later one."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest

from small import slice_protocol
from sparkling_core import Job, Registry, design
from sparkling_sequences import plan_sequence, write_sequence
from sparkling_sequences.checks import repeats
from sparkling_sequences.checks.repeats import Repeats
from sparkling_sequences.export.read_back import read_back
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.pulseq import tables
from sparkling_sequences.pulseq.events import Gradient, PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile

SERIES = {
    "hardware": "prisma-3t",
    "limits.avoid_resonances": True,
    "sequence.repetitions": 4,
    "readout.duration_ms": 5.12,
}
DURATION, X, ADC = 1, 3, 6


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, trajectory = tmp_path_factory.mktemp("series"), design(slice_protocol(SERIES))
    job = Job(trajectory.protocol, Registry(), trajectory=trajectory)
    assert write_sequence(job, folder / "s.seq", folder / "t.mrd").passed
    return Scan(trajectory, plan_sequence(trajectory)), folder


def with_fault_in_last_readout(source, target, fault):
    """Return the number of the one block that is changed."""
    lines = source.read_text().split("\n[SIGNATURE]")[0].split("\n")

    def table(name):
        first = lines.index(f"[{name}]") + 1
        return {at: lines[at].split() for at in range(first, lines.index("", first))}

    *earlier, (at, block) = ((at, row) for at, row in table("BLOCKS").items() if row[ADC] != "0")
    assert sum(row[DURATION:ADC] == block[DURATION:ADC] for _, row in earlier) >= 3
    place, gradient = next((at, row) for at, row in table("GRADIENTS").items() if row[0] == block[X])
    if fault == "another shot":
        block[X] = earlier[0][1][X]
    elif fault == "shorter":
        block[DURATION] = str(int(block[DURATION]) // 2)
    else:
        block[X] = gradient[0] = "9999"
        if fault == "stronger":
            gradient[1] = f"{1.5 * float(gradient[1]):g}"
        else:
            gradient[2], tone = "9999", 0.3 * np.sin(2 * np.pi * 1140e-5 * np.arange(int(block[DURATION])))
            lines += [
                "shape_id 9999",
                f"num_samples {len(tone)}",
                *(f"{v:.6f}" for v in tone * np.hanning(len(tone))),
                "",
            ]
        lines[place] += "\n" + " ".join(gradient)
    lines[at] = " ".join(block)
    text = "\n".join(lines)
    target.write_text(f"{text}\n[SIGNATURE]\nType md5\nHash {hashlib.md5(text.encode()).hexdigest()}\n")
    return int(block[0])


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("stronger", "slew"),
        ("another shot", "k against ISMRMRD"),
        ("shorter", "block durations"),
        ("in a band", "readouts in bands"),
    ],
)
def test_a_fault_in_the_last_repetition_alone_is_found_as_if_nothing_were_kept(
    written, tmp_path, monkeypatch, fault, expected
):
    scan, folder = written
    number = with_fault_in_last_readout(folder / "s.seq", tmp_path / "s.seq", fault)
    verdict = read_back(scan, [tmp_path / "s.seq"], folder / "t.mrd", Registry())
    assert {finding.name: finding.where.block for finding in verdict.failures}[expected] == number
    monkeypatch.setattr(Repeats, "once", lambda _, block, measure, *also: measure(block))
    monkeypatch.setattr(tables, "_KEPT_SAMPLES", 0)
    assert read_back(scan, [tmp_path / "s.seq"], folder / "t.mrd", Registry()) == verdict


def test_a_gradient_that_plays_again_is_decoded_once_if_there_is_room(written, monkeypatch):
    def distinct():
        file = PulseqFile(written[1] / "s.seq")
        monkeypatch.setattr(file._events, "gradient", file._events._decode_gradient)  # As in a long series.
        return len({block.gradients[0] for block in file.blocks() if block.adc})

    assert distinct() == 6
    monkeypatch.setattr(tables, "_KEPT_SAMPLES", 0)
    assert distinct() == 6 * 2 * 4


def test_only_the_same_events_with_the_same_duration_and_rotation_are_a_repeat(monkeypatch):
    ramp = Gradient(np.array([0, 10]), np.array([0.0, 1.0]))
    block, known, measured = PlayedBlock(1, 0, 10, None, (ramp, None, None), None, {}), Repeats(), []
    changes = [
        {},
        {"duration": 20},
        {"rotation": np.eye(3)},
        {"rotation": np.eye(3)[::-1]},
        {"gradients": (None, ramp, None)},
        {"gradients": (ramp, ramp, None)},
    ]
    for change in changes * 2:
        known.once(replace(block, **change), measured.append)
    known.once(block, measured.append, "another ADC")
    assert len(measured) == len(changes) + 1
    # Each of these events is lost at once, and the next may take its address.
    monkeypatch.setattr(repeats, "_MOST_BLOCKS", 20)
    for peak in range(50):
        fleeting = replace(block, gradients=(replace(ramp, values=np.array([0.0, peak])), None, None))
        assert known.once(fleeting, lambda block: block.gradients[0].peak) == peak
        del fleeting
    assert len(known._known) <= 20
