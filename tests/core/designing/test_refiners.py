"""What a refiner is handed, and what is asked of its result. The constraints are measured on the shots themselves."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from references import EXAMPLE_PNS, band_share_db, peak_gradient, peak_slew
from second_parser import Played
from small import profile, run, slice_protocol, volume_protocol
from sparkling_core import InputError, Protocol, Refiner, Registry, Strategy, Trajectory, design
from sparkling_core.errors import PluginError
from sparkling_tools.conformance import ConformanceError, check_plugin

EXAMPLE = Path(__file__).parents[3] / "examples/plugin"
Outwards = runpy.run_path(str(EXAMPLE / "sparkling_example_refiner.py"))["Outwards"]
CENTRE = {"strategy.cartesian_centre": True, "readout.shots": 40}
BANDS = {"hardware": "prisma-3t", "limits": {"avoid_resonances": True}, "readout.duration_ms": 5.12}
PNS = {"hardware": profile(pns=EXAMPLE_PNS), "limits": {"pns_percent": 40}}


class Jolts(Refiner):
    """Moves every point at random, in a few steps."""

    name = "jolts"

    def refine(self, job, design):
        k, rng = design.k, np.random.default_rng(job.frame)
        for step in range(3):
            k = design.project_step(k + rng.normal(0, 2, k.shape) + rng.normal(0, 2, (len(k), 1, k.shape[2])), None)
            design.progress(step / 3)
        return design.project(k)


def refined(protocol, refine, **keywords):
    """Design with a refiner that is a function of the `Design`."""

    class Given(Refiner):
        name = "given"

        def refine(self, job, design):
            return refine(design)

    return design(protocol.replace({"refiner.name": "given"}), registry=Registry(Given), **keywords)


@pytest.mark.parametrize(
    ("protocol", "overrides", "fixed_axes"),
    [
        (slice_protocol, {"limits.centre_passes": [0.1], "limits.end": "rest", "readout.frames": 2}, []),
        (slice_protocol, {"initializer.name": "cartesian", "limits.start": "initial"}, []),
        (slice_protocol, {"limits.flow_compensation": True}, []),
        (slice_protocol, PNS, []),
        (volume_protocol, {"strategy.name": "stack", "strategy.rotation": "golden"} | BANDS, [2]),
        pytest.param(volume_protocol, {"strategy.name": "vd-stack"} | PNS, [2], marks=pytest.mark.slow),
        (volume_protocol, {"strategy.name": "cones"}, []),
        (volume_protocol, {"strategy.name": "poisson-lines", "initializer": {}}, [0, 1]),
        (volume_protocol, CENTRE | {"strategy.centre_spacing": [2, 1], "readout.frames": 2}, []),
        pytest.param(volume_protocol, CENTRE | PNS, [], marks=pytest.mark.slow),
    ],
    ids=["passes", "ends", "flow", "pns", "stack", "vd-stack", "cones", "lines", "centre", "centre and pns"],
)
def test_moved_shots_keep_all_that_the_design_had(protocol, overrides, fixed_axes, tmp_path):
    protocol = protocol(overrides)
    before = design(protocol)
    made = run(protocol.replace({"refiner.name": "jolts"}), tmp_path, registry=Registry(Jolts))
    k, limits = made.trajectory.k, before.protocol.limits
    assert made.verdict.passed
    assert all(np.ptp(shot - old) > 0.1 for shot, old in zip(k, before.k, strict=True))
    assert peak_gradient(k) <= limits.gradient_mt_per_m / 1e3
    assert peak_slew(k) <= limits.slew_t_per_m_per_s
    fractions = [protocol.readout.echo_fraction, *limits.centre_passes, *[0] * (limits.start != "free")]
    pins = [round(fraction * protocol.steps) for fraction in (*fractions, *[1] * (limits.end != "free"))]
    np.testing.assert_array_equal(k[:, pins], before.k[:, pins])
    np.testing.assert_array_equal(k[..., fixed_axes], before.k[..., fixed_axes])
    if limits.avoid_resonances:
        assert band_share_db(np.diff(k, axis=1), 1030, 1250) < -40
    if limits.pns_percent:
        assert made.verdict["PNS"].value <= 40
    if limits.flow_compensation:  # With k = 0 at the echo, the first moment there is the area under k before it.
        played = Played(tmp_path / "sequence.seq")
        pulse, adc = played.pulses[-1], played.adcs[-1]
        start, echo = pulse.at + pulse.event.shape_dur / 2, adc.at + adc.event.num_samples * adc.event.dwell / 2
        path = (played.area(np.linspace(start, echo, 2000)) - played.area(start))[:, :2]
        assert abs(path.mean(0)).max() < 2e-3 * abs(path).mean()
    if "strategy.cartesian_centre" in overrides:
        np.testing.assert_array_equal(made.trajectory.cartesian_centre.lines, before.cartesian_centre.lines)
        assert made.trajectory.cartesian_centre.half_s == before.cartesian_centre.half_s


def test_pins_that_a_strategy_gives_only_to_its_task_hold():
    class Pinning(Strategy):
        name, dims = "pinning", 2

        def design(self, job):
            task = job.task("all", job.sampling())
            pins = (*task.constraints.pins, 32)
            constraints = replace(task.constraints, pins=pins, pinned=task.initial[:, list(pins)].astype(float))
            return job.descend([replace(task, constraints=constraints)])[0]

    protocol, registry = slice_protocol().replace({"strategy.name": "pinning"}), Registry(Pinning, Jolts)
    before, after = (design(protocol.replace(keys), registry=registry).k for keys in ({}, {"refiner.name": "jolts"}))
    assert ((before == after).all((0, 2)).nonzero()[0] == [32, 128]).all()


@pytest.mark.parametrize(
    ("protocol", "refine", "complaint"),
    [
        (slice_protocol(), lambda design: design.k[1:], "shape"),
        (slice_protocol(), lambda design: None, "shape"),
        (slice_protocol(), lambda design: design.k * np.nan, "finite"),
        (slice_protocol(), lambda design: design.k * 1.5, "times constraints"),
        (slice_protocol(), lambda design: design.k * 0.9 + 1, "pins"),
        (volume_protocol(CENTRE), lambda design: design.k * [0.9, 1, 1], "pins"),
        (volume_protocol(BANDS), lambda design: 0.5 * design.k + 1e-4 * design.k**2, "constraints.null"),
        (
            volume_protocol({"strategy.name": "stack"}),
            lambda design: design.constraints.enforce(design.k + design.k[..., ::-1] * [0, 0, 0.01]),
            "out of their planes",
        ),
    ],
)
def test_a_result_that_breaks_a_constraint_is_blamed_on_the_refiner(protocol, refine, complaint):
    with pytest.raises(PluginError, match=f"the refiner 'given' .*{complaint}"):
        refined(protocol, refine)


def test_a_refiner_may_keep_the_design_and_progress_rises_through_both_stages():
    protocol, seen = slice_protocol({"readout.frames": 2}), []
    kept = refined(protocol, lambda design: design.progress(0.5) or design.k, progress=seen.append)
    np.testing.assert_array_equal(kept.k, design(protocol).k)
    fractions = [state.fraction for state in seen]
    assert fractions == sorted(fractions)
    assert [state.fraction for state in seen if state.task == "given"] == [0.625, 0.75, 0.875, 1]


def test_only_a_protocol_with_a_refiner_stores_one(tmp_path):
    design(slice_protocol()).save(tmp_path / "plain.npz")
    with np.load(tmp_path / "plain.npz") as file:
        stored = json.loads(str(file["metadata"]))["protocol"]
    assert "refiner" not in stored
    assert "method_options" not in stored["optimizer"]
    design(slice_protocol().replace({"refiner.name": "outwards"}), registry=Registry(Outwards)).save(tmp_path / "r.npz")
    loaded = Trajectory.load(tmp_path / "r.npz")
    assert (loaded.protocol.refiner.name, loaded.protocol.refiner.options) == ("outwards", {"power": 0.8})
    with pytest.raises(InputError, match=r"refiner\.power needs a new design"):
        loaded.with_settings({"refiner.power": 0.5})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"name": "outward"}, "no refiner named 'outward'. Did you mean outwards"),
        ({"power": 1}, r"refiner\.name is missing"),
        ({"name": "outwards", "power": 2}, r"refiner\.power = 2"),
    ],
)
def test_a_bad_table_is_named_before_any_step(table, message):
    with pytest.raises(InputError, match=message):
        design(slice_protocol().replace({"refiner": table}), registry=Registry(Outwards), progress=pytest.fail)


def test_the_example_moves_samples_outwards_and_its_projection_keeps_the_centre_and_the_bands():
    registry = Registry(Outwards)
    protocol = Protocol.load(EXAMPLE / "refined.toml", registry=registry)
    before, after = design(protocol.replace({"refiner": {}})), design(protocol, registry=registry)
    radius_before, radius = (np.linalg.norm(t.k / protocol.geometry.kmax, axis=-1) for t in (before, after))
    assert np.median(radius) > 1.05 * np.median(radius_before)
    unprojected = before.k * radius_before.clip(0.01, 1)[..., None] ** (0.6 - 1)
    assert Trajectory(unprojected, protocol).cartesian_centre is None
    half = round(before.cartesian_centre.half_s / 10e-6)
    np.testing.assert_array_equal(after.k[:, 256 - half : 257 + half], before.k[:, 256 - half : 257 + half])
    share, without = (band_share_db(np.diff(k, axis=1), 1030, 1250) for k in (after.k, unprojected))
    assert share < -40 < without


def test_conformance_passes_the_example_and_finds_a_refiner_that_knows_only_the_protocol_s_limits():
    class Shrinks(Refiner):
        """Playable, but off any Cartesian lines."""

        name = "shrinks"

        def refine(self, job, design):
            return design.k * 0.9

    check_plugin(Outwards())
    with pytest.raises(ConformanceError, match="Shrinks: the refiner 'shrinks' breaks the constraints"):
        check_plugin(Shrinks())
