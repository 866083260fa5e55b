"""What other people's readers and interpreters need of our files."""

import re

import numpy as np
import pytest

from scans import read_mrd
from small import run, slice_protocol, volume_protocol
from sparkling_core import InputError
from sparkling_sequences import PulseqFile

GE = {"hardware": "mr750-3t", "limits.slew_t_per_m_per_s": 120}
CONES = {"geometry.fov_mm": [192, 192, 96], "geometry.matrix": [24, 24, 12], "strategy.name": "cones"}


def versions(folder):
    return [re.search(r"minor (\d)\nrevision (\d)", path.read_text()).groups() for path in sorted(folder.glob("*.seq"))]


def test_ge_gets_version_1_5_and_its_noise_scans_last(tmp_path):
    made = run(slice_protocol(GE | {"sequence.noise_scans": 2}), tmp_path)
    assert versions(tmp_path) == [("5", "0")]
    assert [not a.trajectory_dimensions for a in read_mrd(tmp_path / "trajectory.mrd")[1]] == [False] * 12 + [True] * 2
    assert "receive gain" not in made.verdict.named("warning")


def test_ge_is_told_which_adc_first_has_the_echo(tmp_path):
    made = run(volume_protocol(GE | {"strategy.name": "stack", "readout.dwell_us": 4}), tmp_path)
    first = next(n for n, a in enumerate(read_mrd(tmp_path / "trajectory.mrd")[1], 1) if not a.traj[:, 2].any())
    assert f"by number {first}: set pislquant" in made.verdict["receive gain"].note


@pytest.mark.parametrize("trigger", [{"channel": "physio2"}, {"action": "send"}])
def test_a_trigger_that_ge_drops_is_refused(tmp_path, trigger):
    with pytest.raises(InputError, match="only wait for physio1"):
        run(slice_protocol(GE | {"modules.trigger": trigger}), tmp_path)
    assert run(slice_protocol(GE | {"modules.trigger": {"channel": "physio1"}}), tmp_path).verdict.passed


def test_all_parts_have_one_version_and_no_rotated_block_has_labels(tmp_path):
    run(volume_protocol(CONES | {"readout.shots": 60, "export.rotations": True, "export.max_file_mb": 0.09}), tmp_path)
    assert len(found := versions(tmp_path)) > 1
    assert set(found) == {("5", "1")}
    for text in (path.read_text() for path in tmp_path.glob("*.seq")):
        rows = [row.split() for row in re.search(r"\[EXTENSIONS\]\n(.*?)\n\n", text, re.DOTALL)[1].splitlines()]
        kind = re.search(r"extension ROTATIONS (\d+)|$", text)[1]
        assert all(row[3] == "0" and row[0] not in [other[3] for other in rows] for row in rows if row[1] == kind)


def test_a_long_pulse_has_a_coarser_regular_raster(tmp_path):
    run(slice_protocol({"modules.inversion": {"ti_ms": 300, "train": 3, "period_ms": 900}}), tmp_path)
    pulses = {b.pulse.envelope for b in PulseqFile(tmp_path / "sequence.seq").blocks() if b.pulse}
    longest = max(pulses, key=lambda envelope: envelope.duration)
    assert longest.duration > 8192e3 >= 1e3 * len(longest.signal)
    assert set(np.diff(longest.times)) == {2000}
