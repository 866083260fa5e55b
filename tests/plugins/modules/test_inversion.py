"""The inversion module, by a Bloch simulation of the written file."""

import re

import numpy as np
import pytest

from bloch import readout_signals
from references import acquisitions
from second_parser import Played
from small import profile, run, slice_protocol, volume_protocol
from sparkling_core import InputError, design
from sparkling_sequences import existing_parts

TI_S, PERIOD_S, TR_S, TRAIN, FLIP_DEG = 0.5, 1.4, 0.02, 12, 12
INVERSION = {"ti_ms": 1e3 * TI_S, "period_ms": 1e3 * PERIOD_S, "train": TRAIN}


def mprage(overrides=None):
    settings = {"sequence.excitation": "non-selective", "sequence.tr_ms": 1e3 * TR_S, "modules.inversion": INVERSION}
    return volume_protocol(settings | {"sequence.flip_angle_deg": FLIP_DEG, "optimizer.steps": 2} | (overrides or {}))


def recursion(t1_s, trains):
    """Return Mz before each excitation, from equilibrium."""
    first_s, mz, found = TI_S - TRAIN // 2 * TR_S, np.ones_like(t1_s), []
    for _ in range(trains):
        mz = 1 - (1 + mz) * np.exp(-first_s / t1_s)
        for _ in range(TRAIN):
            found.append(mz)
            mz = 1 + (mz * np.cos(np.radians(FLIP_DEG)) - 1) * np.exp(-TR_S / t1_s)
        mz = 1 + (mz - 1) * np.exp(-(PERIOD_S - first_s - TRAIN * TR_S) / t1_s)
    return np.array(found)


@pytest.mark.parametrize(("peak_b1_ut", "hz"), [(None, 0), (9, 0), (None, 150)])
def test_mz_follows_the_recursion(tmp_path, peak_b1_ut, hz):
    run(mprage({"hardware": profile(peak_b1_ut=peak_b1_ut), "readout.shots": 36}), tmp_path)
    t1_s = np.array([0.8, 1.3, 4.0, 1e-9])
    signals, _ = readout_signals(tmp_path / "sequence.seq", np.zeros(4), np.full(4, hz), t1_s, ideal_spoiling=True)
    # The last spin is at equilibrium at every pulse, so its signal gives the phase.
    mz = (signals[:, :3] * np.exp(-1j * np.angle(signals[:, 3:]))).real / np.sin(np.radians(FLIP_DEG))
    expected = recursion(t1_s[:3], 4)[TRAIN:]
    assert np.ptp(expected) > 0.3
    assert abs(mz - expected).max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("hardware", ["prisma-3t", "premier-3t", "umr790-3t"])
@pytest.mark.parametrize("slices", [None, 3])
def test_ti_and_the_period_are_as_asked_and_as_the_mrd_states(tmp_path, hardware, slices):
    settings = {"hardware": profile(hardware, peak_b1_ut=12), "readout.dwell_us": 4, "readout.shots": 20}
    protocol = mprage(settings)
    if slices:
        protocol = slice_protocol(settings | {"sequence.slices": slices, "modules.inversion": INVERSION})
    run(protocol.replace({"modules.trigger": {"action": "wait", "every": "tr"}, "optimizer.steps": 2}), tmp_path)
    played = Played(tmp_path / "sequence.seq", (protocol.hardware.segment_gap_us or 0) / 1e6)
    header, stored = acquisitions(tmp_path / "trajectory.mrd")
    centres = np.array([pulse.start + pulse.event.shape_dur / 2 for pulse in played.pulses])
    inverts = np.array([np.ptp(np.sin(np.angle(pulse.event.signal))) > 1.9 for pulse in played.pulses])
    assert abs(played.pulses[0].event.signal).max() / 42.576 <= 12
    np.testing.assert_allclose(np.diff(centres[inverts]), [PERIOD_S] * 2, atol=played.raster / 2)
    since_s = [centres[centres < a.start][-1] - centres[inverts & (centres < a.start)][-1] for a in played.adcs]
    np.testing.assert_allclose([a.user_float[1] for a in stored], 1e3 * np.array(since_s), atol=1e-3)
    [ti_ms] = header.sequenceParameters.TI
    assert ti_ms == pytest.approx(1e3 * since_s[TRAIN * (slices or 1) // 2])
    assert round(abs(1e3 * ti_ms - 1e6 * TI_S)) <= protocol.hardware.gradient_raster_us / 2
    assert len(stored) == 20 * (slices or 1)


def test_each_part_holds_whole_trains(tmp_path):
    run(mprage({"readout.shots": 96, "export.max_file_mb": 0.5}), tmp_path)
    counts = [len(Played(path).adcs) for path in existing_parts(tmp_path / "sequence.seq")]
    assert len(counts) > 1
    assert (sum(counts), {count % TRAIN for count in counts}) == (96, {0})


@pytest.mark.parametrize(("key", "name"), [("ti_ms", "TI"), ("period_ms", "period")])
def test_a_time_that_is_too_short_is_refused_with_one_that_works(key, name):
    with pytest.raises(InputError, match=f"modules.inversion.{key} = 100 is too short") as refusal:
        design(mprage({"modules.inversion": INVERSION | {key: 100}}))
    shortest = float(re.search(rf"shortest {name} is ([\d.]+) ms", str(refusal.value))[1])
    design(mprage({"modules.inversion": INVERSION | {key: shortest}}))
    with pytest.raises(InputError, match="too short"):
        design(mprage({"modules.inversion": INVERSION | {key: shortest - 0.01}}))


@pytest.mark.parametrize(("b1_ut", "message"), [(30, "Use 20 or less"), (2, "needs 4 µT or more")])
def test_a_b1_that_cannot_be_played_or_cannot_invert_is_refused(b1_ut, message):
    with pytest.raises(InputError, match=message):
        design(mprage({"hardware": profile(peak_b1_ut=20), "modules.inversion": INVERSION | {"b1_ut": b1_ut}}))
