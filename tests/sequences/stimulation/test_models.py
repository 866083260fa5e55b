"""GE's model of nerve stimulation, and models as plugins."""

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from references import EXAMPLE_PNS, GAMMA, played
from small import profile, slice_protocol
from sparkling_core import InputError, Protocol, Registry, Trajectory, design, export
from sparkling_core.toolkit import PnsModel
from sparkling_sequences import ImpulseResponse, PnsPlugin, check_readouts, check_sequence, stimulation_models
from sparkling_tools.conformance import ConformanceError, check_plugin
from sparkling_tools.plots import plot_pns

MR750 = {"model": "chronaxie", "chronaxie_us": 334, "rheobase_t_per_s": 23.4, "length_m": 0.333}


def convolved_percent(gradient, raster, weights=(1, 1, 1)):
    """The MR750's response, sampled ten times in each step and summed term by term. `gradient` is in T/m."""
    slew = np.diff(gradient, axis=0, prepend=0) / raster
    times = (np.arange(10 * round(20 * 334e-6 / raster)) + 0.5) * raster / 10
    response = (0.333 / 23.4 * 334e-6 / (334e-6 + times) ** 2).reshape(-1, 10).mean(1) * raster
    return 100 * np.linalg.norm([w * np.convolve(s, response) for w, s in zip(weights, slew.T, strict=True)], axis=0)


@pytest.fixture(scope="module")
def trajectory():
    return design(slice_protocol({"hardware": "prisma-3t"}))


@pytest.fixture(scope="module")
def sequence(trajectory, tmp_path_factory):
    return export(trajectory, tmp_path_factory.mktemp("pns") / "s.seq").paths[0]


@pytest.mark.parametrize("name", ["mr750-3t", "premier-3t", "uhp-3t"])
def test_a_ramp_follows_the_strength_duration_curve(name):
    hardware = profile(name)
    keys, time_us = hardware.pns.options, 4 * np.arange(1, 1001)
    expected = 100 * keys["length_m"] / (keys["rheobase_t_per_s"] * (1 + keys["chronaxie_us"] / time_us))
    found = stimulation_models(hardware)["PNS"].by_axis(np.full((1000, 3), -100.0))
    np.testing.assert_allclose(found, np.repeat(expected[:, None], 3, 1), rtol=1e-9)


@pytest.mark.parametrize(("name", "percent"), [("mr750-3t", 59), ("uhp-3t", 55), ("premier-3t", 40)])
def test_the_authors_readouts(public_data, name, percent):
    k = loadmat(public_data / "samples_SPARKLING_N512_nc34x3073_OS1.mat")["samples"].reshape(34, 3073, 2)
    found = check_readouts(Trajectory(k, Protocol.load("2d-7t")), profile(name))
    assert found["PNS"].value == pytest.approx(percent, abs=2)


@pytest.mark.parametrize("weights", [(1, 1, 1), (0.8, 0.5, 1)])
def test_the_check_is_a_direct_convolution_across_the_pieces(sequence, weights, monkeypatch):
    monkeypatch.setattr("sparkling_sequences.checks.stream.PIECE_SAMPLES", 97)
    verdict, gradient = check_sequence(sequence, profile(pns=MR750 | {"axis_weights": weights})), played(sequence)[1]
    assert verdict["PNS"].value == pytest.approx(convolved_percent(gradient, 1e-5, weights).max(), rel=1e-4)
    turns = Rotation.random(40, 0).as_matrix()
    tried = max(convolved_percent(gradient @ turn, 1e-5, weights).max() for turn in turns)
    assert 0.9999 * tried <= verdict["PNS, worst rotation"].value <= 1.02 * tried


@pytest.mark.parametrize(("percent", "status"), [(79, "passed"), (81, "warning"), (99, "warning"), (101, "failed")])
def test_the_normal_mode_ends_at_80_percent(sequence, percent, status):
    rheobase = 23.4 * convolved_percent(played(sequence)[1], 1e-5).max() / percent
    assert check_sequence(sequence, profile(pns=MR750 | {"rheobase_t_per_s": rheobase}))["PNS"].status == status


@pytest.mark.parametrize("pns", [EXAMPLE_PNS, MR750], ids=["safe", "chronaxie"])
def test_memory_decay_and_the_forms_for_design(pns):
    model = stimulation_models(profile(pns=pns))["PNS"]
    slew = np.pad(np.full((4000, 3), 50.0), ((0, model.memory_steps + 1), (0, 0)))
    after = np.linalg.norm(model.by_axis(slew)[3999:], axis=1)
    assert (after <= after[0] * model.decay(np.arange(len(after))) + 1e-9).all()
    assert after[model.memory_steps] < 1e-8 * after[0] < after[model.memory_steps // 2]
    k = 300 * np.sin(np.arange(2048)[:, None] / [60, 90, 150]) * np.hanning(2048)[:, None]
    fine = model.for_design(1 / (GAMMA * 1e-10))
    expected = model.by_axis(np.diff(k, 2, axis=0) / (GAMMA * 1e-10))
    np.testing.assert_allclose(fine.by_axis(np.diff(k, 2, axis=0)), expected, atol=1e-12)
    np.testing.assert_allclose(fine.coarsened(4).by_axis(np.diff(k[::4], 2, axis=0)).max(0), expected.max(0), rtol=0.01)


def test_a_kernel_that_the_projectors_cannot_follow_is_refused():
    with pytest.raises(InputError, match="exponentials miss its kernel"):
        ImpulseResponse(np.random.default_rng(0).uniform(size=300)).coarsened(2)


class Averaged(PnsModel):
    """It is of no built-in kind, and y is twice as sensitive as the others."""

    def by_axis(self, slew):
        total = np.cumsum(slew, axis=-2)
        total[..., 20:, :] -= total[..., :-20, :].copy()
        return abs(total / 20) * np.array([1, 2, 1])[: slew.shape[-1]] / 500


class Averaging(PnsPlugin):
    """The mean slew over 20 steps."""

    name = "averaging"

    def model(self, raster_s):
        return Averaged()


def test_a_stranger_s_model_is_checked_and_plotted(trajectory, sequence):
    hardware, registry = profile(pns={"model": " Averaging"}), Registry(Averaging)
    gradient = np.pad(played(sequence)[1], ((20, 20), (0, 0)))
    mean_slew = (gradient[20:] - gradient[:-20]) / 20e-5
    verdict = check_sequence(sequence, hardware, registry=registry)
    assert verdict["PNS"].value == pytest.approx(np.linalg.norm(mean_slew * [1, 2, 1], axis=1).max() / 5, rel=1e-4)
    assert verdict["PNS, worst rotation"].value == pytest.approx(
        np.linalg.norm(mean_slew, axis=1).max() / 2.5, rel=5e-3
    )
    assert plot_pns(trajectory.with_settings({"hardware": hardware}), registry=registry).axes


def test_a_stranger_s_model_is_checked_in_a_neurospin_export(trajectory, tmp_path):
    own, registry = trajectory.with_settings({"hardware": profile(pns={"model": "averaging"})}), Registry(Averaging)
    found = export(own, tmp_path / "k.bin", "neurospin", registry=registry).verdict["PNS"]
    assert found.value == pytest.approx(check_readouts(own, registry=registry)["PNS"].value, rel=1e-4)


def test_a_trajectory_opens_without_its_model_which_is_then_not_checked(trajectory, tmp_path):
    hardware = profile(pns={"model": "absent", "gain": [1, 2]})
    trajectory.with_settings({"hardware": hardware}).save(tmp_path / "t.npz")
    loaded = Trajectory.load(tmp_path / "t.npz")
    assert loaded.protocol.hardware == hardware
    found = check_readouts(loaded)["PNS"]
    assert found.status == "not checked"
    assert "'absent'" in found.note
    with pytest.raises(InputError, match="PNS model 'absent', whose plugin is not installed"):
        design(loaded.protocol.replace({"limits.pns_percent": 80}))


@pytest.mark.parametrize("kind", ["averaging", "safe", "chronaxie"])
def test_models_conform(kind):
    options = {"safe": EXAMPLE_PNS, "chronaxie": profile("mr750-3t").pns.options}.get(kind, {})
    check_plugin(Registry(Averaging).find(PnsPlugin, kind).parse(options))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"by_axis": lambda _, slew: (slew / 200) ** 2}, "proportional"),
        ({"by_axis": lambda _, slew: slew / 200}, "≥ 0"),
        ({"by_axis": lambda _, slew: abs(np.roll(slew, -1, -2)) / 200}, "before they come"),
        ({"memory_steps": 5}, "left after `memory_steps`"),
        ({"for_design": lambda _, factor: ImpulseResponse(np.array([factor / 5000]))}, "gives less than the model"),
    ],
)
def test_a_faulty_model_does_not_conform(changes, complaint):
    class Faulty(Averaging):
        """It has one fault."""

        def model(self, raster_s):
            return type("Model", (Averaged,), changes)()

    with pytest.raises(ConformanceError, match=complaint):
        check_plugin(Faulty())
