"""What `[limits]` asks of a design, measured on the played sequence by independent means."""

import json
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from references import (
    EXAMPLE_PNS,
    GAMMA,
    RASTER,
    acquisitions,
    band_share_db,
    encounters,
    played,
    pypulseq_pns,
)
from small import profile, run, slice_protocol, volume_protocol
from sparkling_core import InputError, LimitError, Protocol, SparklingWarning, Trajectory, design, export
from sparkling_sequences import check_readouts, check_sequence
from sparkling_tools.check import check

BANDS = [(540, 640), (1030, 1250)]
WITH_PNS = profile(pns=EXAMPLE_PNS)
STRATEGIES = ["2d", "stack", "golden stack", "vd-stack", "cones", "full-3d"]


def protocol_for(strategy, overrides):
    overrides = {"hardware": "prisma-3t", "readout.duration_ms": 5.12, "readout.dwell_us": 5} | overrides
    if strategy == "2d":
        return slice_protocol(overrides)
    overrides |= {"geometry.matrix": [48, 56, 6], "readout.shots": 12, "strategy.name": strategy.split()[-1]}
    return volume_protocol(overrides | ({"strategy.rotation": "golden"} if "golden" in strategy else {}))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_forbidden_bands_are_nulled_in_the_readout(strategy):
    protocol = protocol_for(strategy, {"readout.duration_ms": 20.48})
    loud, quiet = (np.diff(design(protocol.replace({"limits.avoid_resonances": on})).k, axis=1) for on in (False, True))
    for band in BANDS:
        for window in (None, np.hanning):
            assert band_share_db(quiet, *band, window) < band_share_db(loud, *band, window) - 30


@pytest.mark.slow
def test_the_lobes_avoid_the_bands_too(tmp_path):
    settings = {"hardware": "prisma-3t", "readout.shots": 2, "sequence.tr_ms": "min", "sequence.dummy_scans": 0}
    levels = []
    for on in (False, True):
        run(Protocol.load("2d-7t", settings | {"limits.avoid_resonances": on}), tmp_path, force=True)
        gradient = played(tmp_path / "sequence.seq")[1][None]
        levels.append([band_share_db(gradient, *band) + 10 * np.log10((gradient**2).sum()) for band in BANDS])
    assert (np.subtract(*levels) > 25).all()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_whole_sequence_stays_under_its_pns_budget(strategy, tmp_path):
    protocol = protocol_for(strategy, {"sequence.echoes": 2})
    run(protocol, tmp_path / "free")
    run(protocol.replace({"hardware": WITH_PNS, "limits.pns_percent": 45}), tmp_path / "held")
    free, held = (pypulseq_pns(played(tmp_path / name / "sequence.seq")[1]).max() for name in ("free", "held"))
    assert 40 < held <= 45 < free


def test_only_the_sensitive_axis_is_slowed():
    pns = {
        axis: EXAMPLE_PNS["x"] | {"limit_t_per_m_per_s": limit}
        for axis, limit in zip("xyz", (300, 10, 300), strict=True)
    }
    free = protocol_for("2d", {"hardware": profile(pns=pns), "optimizer.steps": 40})
    free = free.replace({"limits.start": "rest", "limits.end": "rest"})
    before, after = (
        np.diff(design(p).k, 2, axis=1).std((0, 1)) for p in (free, free.replace({"limits.pns_percent": 80}))
    )
    assert after[0] > 0.9 * before[0]
    assert after[1] < 0.75 * before[1]


def first_moments(folder, protocol):
    """From the pulse's centre up to the echo, and about the echo, in s/m."""
    sequence, gradient = played(folder / "sequence.seq")
    centres, found = np.round(encounters(sequence, "rf").mean(1) / RASTER).astype(int), []
    for start in np.round(encounters(sequence, "adc")[:, 0] / RASTER).astype(int):
        part = gradient[centres[centres < start][-1] : start + protocol.echo_index]
        found.append(GAMMA * RASTER**2 * (np.arange(len(part)) + 0.5 - len(part)) @ part)
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "overrides"),
    [
        *((strategy, {}) for strategy in STRATEGIES),
        ("2d", {"initializer.name": "cartesian", "sequence.te_ms": 15}),
        ("2d", {"readout.echo_fraction": 0}),
    ],
    ids=str,
)
def test_flow_compensation_nulls_the_first_moment_on_all_axes(strategy, overrides, tmp_path):
    protocol = protocol_for(strategy, overrides)
    run(protocol, tmp_path / "plain")
    run(protocol.replace({"limits.flow_compensation": True}), tmp_path / "nulled")
    # 10⁻⁴ s/m is 0.04° of phase at 1 m/s.
    assert (
        abs(first_moments(tmp_path / "nulled", protocol)).max()
        < 1e-4
        < 0.01
        < abs(first_moments(tmp_path / "plain", protocol)).max()
    )


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_shots_pass_through_the_centre_where_asked(strategy):
    k = design(protocol_for(strategy, {"limits.centre_passes": [0.25], "limits.end": "centre"})).k
    assert not k[:, [128, 256, 512], :2].any()
    assert np.linalg.norm(k[:, 384], axis=-1).mean() > 20


def test_a_start_can_stay_where_the_initializer_puts_it():
    k = design(protocol_for("2d", {"limits.start": "initial"})).k
    np.testing.assert_allclose(k[:, 0] @ [1, 1j], -160 * np.exp(1j * np.pi * np.arange(6) / 6), atol=1e-9)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_per_axis_limits_are_used_and_marked(strategy, tmp_path):
    protocol = protocol_for(strategy, {"limits.per_axis": True, "limits.slew_t_per_m_per_s": 200})
    assert "per axis" in run(protocol, tmp_path).verdict["slew"].note
    slews = np.diff(played(tmp_path / "sequence.seq")[1], axis=0) / RASTER
    assert abs(slews).max() <= 200
    assert check_sequence(tmp_path / "sequence.seq", protocol.hardware, per_axis=True).passed
    assert "GradientLimits per-axis" in (tmp_path / "sequence.seq").read_text()
    assert "per-axis" in {
        p.value for p in acquisitions(tmp_path / "trajectory.mrd")[0].userParameters.userParameterString
    }
    if strategy != "cones":  # Their shots are designed for any direction.
        assert check_sequence(tmp_path / "sequence.seq", protocol.hardware)["slew"].status == "failed"


def test_all_constraints_hold_together(tmp_path):
    limits = {"avoid_resonances": True, "pns_percent": 60, "flow_compensation": True, "end": "centre"}
    protocol = protocol_for(
        "2d",
        {f"limits.{key}": value for key, value in limits.items()}
        | {"hardware": WITH_PNS, "readout.duration_ms": 20.48, "optimizer.steps": 40},
    )
    k = run(protocol, tmp_path).trajectory.k
    assert pypulseq_pns(played(tmp_path / "sequence.seq")[1]).max() <= 60
    assert abs(first_moments(tmp_path, protocol)).max() < 1e-4
    assert max(band_share_db(np.diff(k, axis=1), *band) for band in BANDS) < -50
    assert not k[:, -1].any()
    assert np.quantile(np.linalg.norm(k, axis=-1), 0.99) > 0.9 * 160


def test_a_nulled_moment_is_not_taken_on_trust_at_export(tmp_path):
    trajectory = design(protocol_for("2d", {"limits.flow_compensation": True}))
    with pytest.raises(LimitError, match="first moment"):
        export(replace(trajectory, k=design(protocol_for("2d", {})).k), tmp_path / "s.seq")


def test_bands_cannot_be_claimed_or_swapped_after_the_design():
    with pytest.raises(InputError, match="avoid_resonances needs a new design"):
        design(protocol_for("2d", {})).with_settings({"limits.avoid_resonances": True})
    with pytest.raises(InputError, match="forbidden_bands needs a new design"):
        design(protocol_for("2d", {"limits.avoid_resonances": True})).with_settings({"hardware": "terra-7t"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"limits.pns_percent": 45, "limits.flow_compensation": True, "readout.dwell_us": 10},
        {"limits.pns_percent": 60, "readout.duration_ms": 2, "geometry.matrix": [128, 128]},
        {"limits.pns_percent": 70, "readout.duration_ms": 1.6, "readout.echo_fraction": 0},
        {"readout.duration_ms": 2.4},
    ],
    ids=str,
)
def test_a_readout_that_is_too_short_for_the_bands_is_refused_with_one_that_works(settings):
    protocol = protocol_for("2d", {"hardware": WITH_PNS, "limits.avoid_resonances": True, "optimizer.steps": 40})
    with pytest.raises(InputError, match=r"too short for limits\.avoid_resonances") as refusal:
        design(protocol.replace(settings), progress=pytest.fail)
    longer = float(re.search(r"Use readout.duration_ms = ([\d.]+\d)", str(refusal.value))[1])
    made = design(protocol.replace(settings | {"readout.duration_ms": longer}))
    assert made.shrinkage < 0.001
    assert np.quantile(np.linalg.norm(made.k / made.protocol.geometry.kmax, axis=-1), 0.99) > 0.9


def test_constraints_that_would_ruin_the_shots_are_an_error(monkeypatch):
    monkeypatch.setattr("sparkling_plugins.projectors.admm.MAX_ROUNDS", 1)
    monkeypatch.setattr("sparkling_plugins.projectors.admm.ROUND_SWEEPS", 3)
    with pytest.raises(LimitError, match="hard to meet together"):
        design(protocol_for("2d", {"optimizer.steps": 0, "initializer.name": "spiral", "initializer.turns": 8}))


@pytest.mark.slow
@pytest.mark.parametrize("hardware", [WITH_PNS, profile("mr750-3t")], ids=["SAFE", "GE"])
@pytest.mark.parametrize("strategy", ["2d", "full-3d"])
def test_a_pns_limit_costs_no_more_time_than_a_lower_slew_rate(hardware, strategy, tmp_path):
    protocol = protocol_for(strategy, {"hardware": hardware, "hardware.pns_percent": None, "readout.dwell_us": 4})
    for slew in (60, 110):
        lowered = run(protocol.replace({"limits.slew_t_per_m_per_s": slew}), tmp_path, force=True).verdict
        held = run(protocol.replace({"limits.pns_percent": lowered["PNS"].value}), tmp_path, force=True).verdict
        assert held["PNS"].value <= lowered["PNS"].value
        assert held.measured["te_ms"][0] <= lowered.measured["te_ms"][0]
        assert held.measured["tr_ms"] <= lowered.measured["tr_ms"]


#: Slow filters, as a cardiac model has: it follows the amplitude more than the slew.
HEART = {"tau_ms": [3, 2.5, 1], "weights": [0.7, 0.2, 0.1], "limit_t_per_m_per_s": 10, "scale": 0.35}
CARDIAC = {"x": HEART, "y": HEART, "z": HEART}


def cardiac_percent(gradient):
    """By pypulseq's SAFE model."""
    from pypulseq.utils.safe_pns_prediction import safe_pns_model

    axis = SimpleNamespace(tau1=3, tau2=2.5, tau3=1, a1=0.7, a2=0.2, a3=0.1, stim_limit=10, g_scale=0.35)
    slew = np.diff(gradient, axis=0, prepend=0) / RASTER
    return np.linalg.norm([safe_pns_model(column, RASTER, axis) for column in slew.T], axis=0).max()


@pytest.mark.slow
@pytest.mark.parametrize(("strategy", "size"), [("2d", {"geometry.matrix": [192, 192]}), ("cones", {})], ids=str)
def test_the_cardiac_model_is_checked_and_designed_for(strategy, size, tmp_path):
    both = profile(pns=EXAMPLE_PNS, cardiac=CARDIAC)
    protocol = protocol_for(strategy, {"hardware": WITH_PNS, "limits.pns_percent": 60})
    protocol = protocol.replace({"readout.dwell_us": 2.5, "readout.duration_ms": 10.24} | size)
    run(protocol, tmp_path / "nerves")
    found = check_sequence(tmp_path / "nerves/sequence.seq", both)["cardiac stimulation"].value
    assert found == pytest.approx(cardiac_percent(played(tmp_path / "nerves/sequence.seq")[1]), rel=1e-4)
    assert found > 65
    shots = [
        Trajectory.load(tmp_path / "nerves/trajectory.npz"),
        run(protocol.replace({"hardware": both}), tmp_path / "both").trajectory,
    ]
    before, after = (check_readouts(trajectory, both)["cardiac stimulation"].value for trajectory in shots)
    assert 45 < after <= 60 < before
    gradient = played(tmp_path / "both/sequence.seq")[1]
    assert cardiac_percent(gradient) <= 60
    assert pypulseq_pns(gradient).max() <= 60


@pytest.mark.parametrize("form", ["pulseq", "ismrmrd", "neurospin"])
def test_nulled_bands_are_not_taken_on_trust_at_export(form, tmp_path):
    claimed = replace(design(protocol_for("2d", {})), protocol=protocol_for("2d", {"limits.avoid_resonances": True}))
    with pytest.raises(LimitError, match="readouts in bands") as refusal:
        export(claimed, tmp_path / "out", form)
    assert "avoid_resonances" not in str(refusal.value)
    assert not list(tmp_path.iterdir())
    found = check_readouts(claimed)["readouts in bands"]
    shot = np.diff(claimed.k[[found.where.shot]], axis=1)
    share = sum(10 ** (band_share_db(shot, *band, np.hanning) / 10) for band in BANDS)
    assert found.value == pytest.approx(100 * np.sqrt(share), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("avoided", [False, True])
def test_run_and_check_give_one_verdict_on_one_file(avoided, tmp_path):
    protocol = protocol_for("2d", {"hardware": WITH_PNS, "limits.pns_percent": 80, "limits.avoid_resonances": avoided})
    protocol = protocol.replace({"readout.duration_ms": 20.48})
    ran, checked = run(protocol, tmp_path).verdict, check_sequence(tmp_path / "sequence.seq", WITH_PNS)
    assert {f.name: f.status for f in checked.findings}.items() <= {f.name: f.status for f in ran.findings}.items()
    assert check(tmp_path) == ran
    assert [f.status for f in check(tmp_path, WITH_PNS).findings] == [f.status for f in checked.findings]
    for verdict in (ran, checked):
        assert ("avoid_resonances" in str(verdict.as_dict())) != avoided
        assert ("readouts in bands" in verdict.named("passed")) == avoided


def test_a_design_that_had_to_shrink_says_so_wherever_it_is_judged(tmp_path, monkeypatch):
    protocol = protocol_for("2d", {"optimizer.steps": 0, "initializer.name": "spiral", "initializer.turns": 3.2})
    assert "shots shrunk" not in str(run(protocol, tmp_path / "whole").verdict)
    monkeypatch.setattr("sparkling_plugins.projectors.admm.MAX_ROUNDS", 1)
    monkeypatch.setattr("sparkling_plugins.projectors.admm.ROUND_SWEEPS", 3)
    monkeypatch.setattr("sparkling_plugins.projectors.admm.RUINOUS", 1)
    with pytest.warns(SparklingWarning, match="shrink"):
        made = run(protocol, tmp_path / "run", report=True)
    reach = np.linalg.norm(made.trajectory.k, axis=-1).max(1).min() / protocol.geometry.kmax[0]
    [row] = [r for r in json.loads((tmp_path / "run/check.json").read_text())["checks"] if r["name"] == "shots shrunk"]
    assert (row["status"], row["value"]) == ("warning", pytest.approx(100 * (1 - reach), abs=5))
    assert "shots shrunk" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert check(tmp_path / "run/trajectory.npz")["shots shrunk"].value == row["value"]
