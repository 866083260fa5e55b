"""Fat saturation and water excitation, by a Bloch simulation of the written file."""

import functools
import re

import numpy as np
import pypulseq as pp
import pytest

from bloch import readout_signals
from references import EXAMPLE_PNS, GAMMA, RASTER, acquisitions, band_share_db, encounters, played, pypulseq_pns
from small import profile, run, slice_protocol, volume_protocol
from sparkling_core import InputError, Protocol, SparklingWarning, design, export
from sparkling_sequences import PulseqFile, plan_sequence

pytestmark = pytest.mark.filterwarnings("ignore:sequence.water_excitation")

SATURATION, WATER_EXCITATION = {"modules.fat-saturation": {}}, {"sequence.water_excitation": True}
FAT_T1_S, WATER_T1_S = 0.35, 1.8
AT_3T = {"hardware": "prisma-3t", "limits.slew_t_per_m_per_s": 150, "readout.shots": 1}
SETTLED = {"sequence.dummy_scans": 60}
SCANS = {
    # All of that preset's timing, which leaves under 2 ms for the module.
    "2d-7t": lambda: Protocol.load("2d-7t", {"readout.shots": 1, "optimizer.steps": 0}),
    "one slice": lambda: slice_protocol(AT_3T | SETTLED | {"sequence.slices": 1, "sequence.tr_ms": 50}),
    "far slices, shortest TR": lambda: slice_protocol(
        AT_3T
        | {"hardware": profile(axis_signs=[1, 1, -1]), "sequence.slices": 3, "sequence.slice_gap_mm": 77}
        | {"sequence.dummy_scans": 20}
    ),
    "slab": lambda: volume_protocol(AT_3T | SETTLED),
    "non-selective, 7 T": lambda: volume_protocol(
        SETTLED | {"hardware": "terra-7t", "readout.shots": 1, "sequence.excitation": "non-selective"}
    ),
}


@functools.cache
def designed(scan):
    return design(SCANS[scan]())


def kept_shares(trajectory, folder, offsets_hz, *, settled):
    """Return the signal of water and of fat, `(2, offsets, outer slices)`, over that with no suppression.

    Unless it is `settled`, this is the first TR, at full magnetisation, and only the file's gradients spoil.
    """
    protocol, timeline = trajectory.protocol, plan_sequence(trajectory)
    slices, fat_hz = timeline.setup.slices, -3.45e-6 * GAMMA * protocol.hardware.b0_t
    outer = sorted({0, len(slices) - 1})
    # Tissue that fades out beyond each slice, which a saturation pulse tips as well.
    across = np.linspace(-2, 2, 161 if settled else 40 * round(4e3 * slices.thickness_m) + 1)[1:-1]
    species, offset, centre, depth = np.meshgrid([0, 1], offsets_hz, slices.positions_m[outer], across, indexing="ij")
    z = (centre + depth * slices.thickness_m) * protocol.hardware.axis_signs[2]
    density = np.cos(np.pi / 2 * (abs(across) - 1).clip(0)) ** 2
    start = {} if settled else {"sequence.dummy_scans": 0}
    bare = {"modules": {}, "sequence.water_excitation": False}
    bare |= {"sequence.tr_ms": timeline.setup.milliseconds(timeline.tr_steps)}
    found = []
    for name, settings in (("with", {}), ("without", bare)):
        [path] = export(trajectory.with_settings(start | settings), folder / f"{name}.seq", force=True).paths
        mxy, labels = readout_signals(
            path, z.ravel(), (species * fat_hz + offset).ravel(), np.where(species, FAT_T1_S, WATER_T1_S).ravel(),
            ideal_spoiling=settled, echo_s=protocol.echo_index * RASTER,
        )  # fmt: skip
        own = [mxy[list(labels).index(number)].reshape(z.shape)[:, :, i] @ density for i, number in enumerate(outer)]
        found.append(abs(np.stack(own, -1)))
    return found[0] / found[1]


@pytest.mark.slow
@pytest.mark.parametrize("scan", SCANS)
def test_saturation_spares_water_and_removes_fat_within_100_hz(scan, tmp_path):
    trajectory = designed(scan).with_settings(SATURATION)
    water, fat = kept_shares(trajectory, tmp_path, np.linspace(-100, 100, 9), settled=True)
    assert water.min() > 0.9
    assert fat.max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("scan", ["2d-7t", "far slices, shortest TR"])
def test_the_crusher_disposes_of_the_fat_that_was_tipped(scan, tmp_path):
    trajectory = designed(scan).with_settings(SATURATION)
    water, fat = kept_shares(trajectory, tmp_path, [-100, 0, 100], settled=False)
    assert water.min() > 0.9
    assert fat.max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("scan", SCANS)
def test_water_excitation_leaves_fat_alone(scan, tmp_path):
    trajectory = designed(scan).with_settings(WATER_EXCITATION | ({"sequence.tr_ms": 560} if scan == "2d-7t" else {}))
    water, fat = kept_shares(trajectory, tmp_path, [0], settled=True)
    assert water.min() > 0.9
    assert fat.max() < 0.15
    # A softer slice profile gains in the steady state. From full magnetisation, the signal measures the thickness.
    fresh, _ = kept_shares(trajectory, tmp_path, [0], settled=False)
    assert fresh == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("b0_t", [0.55, 1.5, 2.89, 7, 11.7])
@pytest.mark.parametrize("tr_ms", ["min", 200])
def test_the_band_that_the_summary_states_holds_at_any_field(b0_t, tr_ms, tmp_path):
    settings = SATURATION | {"hardware": profile(b0_t=b0_t), "sequence.tr_ms": tr_ms, "sequence.dummy_scans": 0}
    trajectory = designed("one slice").with_settings(settings)
    band_hz = float(re.search(r"±(\d+) Hz", plan_sequence(trajectory).modules[0].note)[1])
    assert band_hz >= 0.8e-6 * GAMMA * b0_t
    export(trajectory, tmp_path / "s.seq")
    offsets, z = np.linspace(-band_hz, band_hz, 21), np.zeros(42)
    hz = np.concatenate([offsets, offsets - 3.45e-6 * GAMMA * b0_t])
    [mxy], _ = readout_signals(tmp_path / "s.seq", z, hz, 1e3, ideal_spoiling=True)
    bare = trajectory.with_settings({"modules": {}})
    [plain], _ = readout_signals(export(bare, tmp_path / "b.seq").paths[0], z, hz, 1e3, ideal_spoiling=True)
    water, fat = np.split(abs(mxy / plain), 2)
    assert water.min() > 0.998
    assert fat.max() < 0.14


def test_a_longer_tr_gives_a_sharper_pulse_and_the_one_that_is_offered_works():
    def planned(tr_ms):
        return plan_sequence(designed("one slice").with_settings(SATURATION | {"sequence.tr_ms": tr_ms}))

    with pytest.raises(InputError, match=r"tr_ms = 9 is too short: .* the module fat-saturation takes") as refusal:
        planned(9)
    shortest = float(re.search(r"shortest TR is ([\d.]+) ms", str(refusal.value))[1])
    with pytest.raises(InputError, match="too short"):
        planned(round(shortest - 0.01, 2))
    timelines = [planned(tr_ms) for tr_ms in (shortest, 20, 50)]
    assert [timeline.tr_steps for timeline in timelines] == [round(100 * shortest), 2000, 5000]
    bands = [int(re.search(r"±(\d+)", timeline.modules[0].note)[1]) for timeline in timelines]
    assert 100 <= bands[0] < bands[1] < bands[2]


@pytest.mark.parametrize("pulse_ms", [1, 90])
def test_a_pulse_length_that_cannot_work_is_refused_with_one_that_does(pulse_ms):
    def planned(pulse_ms):
        return plan_sequence(designed("one slice").with_settings({"modules.fat-saturation.pulse_ms": pulse_ms}))

    with pytest.raises(InputError, match=rf"fat-saturation\.pulse_ms = {pulse_ms} is") as refusal:
        planned(pulse_ms)
    for works in (float(re.search(r"Use ([\d.]+)\.$", str(refusal.value))[1]), 12.34):
        assert planned(works).modules[0].outline[0].pulse.steps == round(100 * works)


@pytest.mark.parametrize("settings", [SATURATION, WATER_EXCITATION], ids=str)
def test_another_nucleus_has_no_fat(settings):
    with pytest.raises(InputError, match="is for protons"):
        design(slice_protocol(settings | {"hardware": profile(gamma_mhz_per_t=11.262), "readout.duration_ms": 10}))


@pytest.mark.parametrize("version", ["1.4.1", "1.5"])
@pytest.mark.parametrize("flip_deg", [70, 95])
def test_a_saturation_pulse_is_not_read_as_an_excitation(version, flip_deg, tmp_path):
    settings = {"modules.fat-saturation.flip_angle_deg": flip_deg, "export.pulseq_version": version}
    trajectory = designed("non-selective, 7 T").with_settings(settings | {"sequence.dummy_scans": 2})
    verdict = export(trajectory, tmp_path / "s.seq").verdict
    assert "".join(block.pulse.use for block in PulseqFile(tmp_path / "s.seq").blocks() if block.pulse) == "se" * 3
    sequence = pp.Sequence()
    sequence.read(str(tmp_path / "s.seq"))
    assert verdict.measured["tr_ms"] == pytest.approx((sequence.duration()[0] * 1e3 - 0.1) / 3)


@pytest.mark.parametrize("settings", [SATURATION, WATER_EXCITATION], ids=str)
def test_they_count_in_the_shortest_times_and_in_the_peak_b1(settings, tmp_path):
    protocol = volume_protocol({"hardware": profile(peak_b1_ut=3.2), "sequence.flip_angle_deg": 8} | settings)
    made, plain = run(protocol, tmp_path / "a").verdict, run(volume_protocol(), tmp_path / "b")
    sequence = pp.Sequence()
    sequence.read(str(tmp_path / "a/sequence.seq"))
    peak_hz = max(abs(b.rf.signal).max() for b in map(sequence.get_block, sequence.block_events) if b.rf is not None)
    assert peak_hz / GAMMA * 1e6 == pytest.approx(made["peak B1"].value, rel=1e-4)
    assert peak_hz / GAMMA <= 3.2e-6
    assert made.measured["tr_ms"] > plain.verdict.measured["tr_ms"]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [SATURATION, WATER_EXCITATION, SATURATION | WATER_EXCITATION], ids=str)
@pytest.mark.parametrize("protocol", [slice_protocol, volume_protocol])
def test_they_keep_to_the_pns_budget(protocol, settings, tmp_path):
    protocol = protocol(settings | {"hardware": profile(pns=EXAMPLE_PNS), "readout.duration_ms": 5.12})
    run(protocol, tmp_path / "free")
    run(protocol.replace({"limits.pns_percent": 40}), tmp_path / "held")
    free, held = (pypulseq_pns(played(tmp_path / name / "sequence.seq")[1]).max() for name in ("free", "held"))
    assert held <= 40 < free


def test_the_crusher_avoids_the_forbidden_bands():
    def crusher(avoided):
        protocol = SCANS["one slice"]().replace(SATURATION | {"readout.duration_ms": 10.24})
        [block] = plan_sequence(design(protocol.replace({"limits.avoid_resonances": avoided}))).modules[0].outline
        return block.gradient_samples(RASTER)[None]

    loud, quiet = crusher(False), crusher(True)
    assert all(band_share_db(quiet, *band) < band_share_db(loud, *band) - 10 for band in [(540, 640), (1030, 1250)])


@pytest.mark.parametrize("slices", [1, 2])
def test_water_excitation_is_flow_compensated_and_has_its_te_from_the_middle_subpulse(slices, tmp_path):
    settings = {"limits.flow_compensation": True, "sequence.te_ms": 14, "sequence.dummy_scans": 0}
    protocol = slice_protocol(AT_3T | WATER_EXCITATION | settings | {"sequence.slices": slices})
    run(protocol, tmp_path)
    sequence, gradient = played(tmp_path / "sequence.seq")
    centre = round(encounters(sequence, "rf")[0].mean() / RASTER)
    echo = round(encounters(sequence, "adc")[0, 0] / RASTER) + protocol.echo_index
    assert (echo - centre, acquisitions(tmp_path / "trajectory.mrd")[0].sequenceParameters.TE) == (1400, [14])
    assert abs(GAMMA * RASTER**2 * (np.arange(centre, echo) + 0.5 - echo) @ gradient[centre:echo]).max() < 1e-4


def test_a_narrow_passband_is_announced():
    with pytest.warns(SparklingWarning, match=r"3 half turns .* ±29 Hz only, and not ±87 Hz"):
        design(SCANS["far slices, shortest TR"]().replace(WATER_EXCITATION))
