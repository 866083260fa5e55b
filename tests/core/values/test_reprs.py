"""What a plugin's author sees of the values that a plugin is handed."""

import numpy as np

from sparkling_core import Job, Protocol, Registry, Target, design, export
from sparkling_sequences import Lobe, PulseqFile, Scanner, Shot, Trapezoid, plan_sequence


def test_a_large_array_is_described_and_a_default_left_out():
    target = Target.of(np.ones((30, 20)), np.array([80, 62.5]))
    assert repr(target) == "Target(masses=<float32 array (30, 20)>, kmax=[80, 62.5])"
    lobe = Trapezoid(Lobe(2, 3), np.array([0, 0, 1 / 3]))
    assert repr(lobe) == "Trapezoid(lobe=Lobe(rise=2, flat=3), area_per_m=[0, 0, 0.333333])"


def test_the_values_of_a_whole_scan_fit_in_a_few_lines(tmp_path):
    protocol = Protocol.load("2d-7t", {"readout.shots": 2, "sequence.slices": 1, "optimizer.steps": 0})
    job, trajectory = Job(protocol, Registry()), design(protocol)
    task, timeline = job.task("all shots", job.sampling()), plan_sequence(trajectory)
    file = PulseqFile(export(trajectory, tmp_path / "s.seq").paths[0])
    [turn] = timeline.turns(Shot(0, trajectory.k[0], timeline.setup))
    values = [job, job.registry, task, task.sampling, task.constraints, timeline, timeline.setup, timeline.slot, turn]
    values += [file, Scanner.of_protocol(protocol), *file.blocks()]
    values += [block for module in timeline.modules for block in module.blocks(turn)]
    assert [text for text in map(repr, values) if len(text) > 600 or "\n" in text or " at 0x" in text] == []
    assert "TE 30 ms, TR 550 ms" in repr(timeline)
