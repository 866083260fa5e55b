"""Methods that see a whole series: what they are given, the built-in one, and the example's."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pytest

from scans import blobs, changed, coil_maps, direct_sum, read_mrd, relative_error, run_folder, write_mrd
from small import slice_protocol
from sparkling_imaging.methods.temporal_tv import _total_variation_step
from sparkling_imaging.simulate.head import head_water
from sparkling_mri import (
    Conditions,
    InputError,
    RawScan,
    ReconSettings,
    Registry,
    SeriesMethod,
    design,
    phantom,
    recon,
    simulate,
)

MATRIX = (48, 48)
SCAN = {"geometry.matrix": MATRIX, "readout.shots": 3, "sequence.slices": 1}


@functools.cache
def framed():
    return design(slice_protocol(SCAN | {"readout.frames": 4}))


def image_of(raw, registry=None, **settings):
    made = recon(raw, raw.with_name("i.nii"), ReconSettings(**settings), force=True, registry=registry)
    return made.image[:, :, 0]


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """Two slices, four repetitions and two echoes."""
    settings = {"sequence.slices": 2, "sequence.repetitions": 4, "sequence.echoes": 2, "sequence.tr_ms": 60}
    folder = run_folder(tmp_path_factory.mktemp("series") / "run", settings | {"modules.reference-scan": {}}, framed())
    return simulate(folder, folder / "raw.mrd", Conditions(coils=3), image="head", field_map="head").path


def test_a_method_is_given_each_slice_whole(raw, tmp_path):
    given = []

    class Spy(SeriesMethod):
        name = "spy"

        def solve(self, series):
            given.append(series)
            return series.gridded

    made = recon(raw, tmp_path / "i.nii", ReconSettings(method="spy"), registry=Registry(Spy), keep_phase=True)
    alone = recon(raw, tmp_path / "j.nii", ReconSettings(method="gridding"), keep_phase=True)
    assert relative_error(made.image, alone.image) < 1e-5
    header, (series, _), scan = read_mrd(raw)[0], given, RawScan(raw)
    assert series.shape == series.gridded.shape == (4, 2, *MATRIX)
    assert list(1e3 * series.echo_times_s) == pytest.approx(header.sequenceParameters.TE)
    assert series.interval_s == pytest.approx(3 * 0.06)
    frame, images = series.frames[3][1], np.broadcast_to(blobs(MATRIX), series.shape)
    np.testing.assert_array_equal(frame.data, scan.frame(1, 3, 1).data)
    phase = np.outer(frame.times_s, series.field_hz)
    expected = np.array(
        [direct_sum(map_ * images[3, 1], frame.positions * MATRIX, phase) for map_ in series.sensitivities]
    )
    assert relative_error(series.encoding(3, 1).forward(images[3, 1]), expected) < 5e-3
    assert relative_error(series.normal(images)[3, 1], series.problem(3, 1).normal(images[3, 1])) < 1e-5
    assert np.vdot(images, series.normal(images)).real < series.norm() * np.vdot(images, images).real


def test_a_wrong_answer_names_the_method(raw, tmp_path):
    class First(SeriesMethod):
        name = "first"

        def solve(self, series):
            return series.gridded[0, 0]

    with pytest.raises(InputError, match=r"'first' returned no finite image of the shape \(4, 2, 48, 48\)"):
        recon(raw, tmp_path / "i.nii", ReconSettings(method="first"), registry=Registry(First))


def test_an_interruption_loses_only_the_slice_in_hand(raw, tmp_path):
    def progress(state):
        if state.level > 1 and state.task.startswith("iteration"):
            raise KeyboardInterrupt

    settings, states = ReconSettings(method="temporal-tv", iterations=2), []
    with pytest.raises(KeyboardInterrupt):
        recon(raw, tmp_path / "i.nii", settings, progress=progress)
    resumed = recon(raw, tmp_path / "i.nii", settings, progress=states.append)
    assert [state.fraction for state in states if state.task.startswith("iteration")] == [0.5, 0.75]
    np.testing.assert_array_equal(resumed.image, recon(raw, tmp_path / "j.nii", settings).image)


@pytest.mark.slow
def test_a_cluster_makes_the_same_series(raw, tmp_path, cluster):
    settings = ReconSettings(method="temporal-tv", iterations=3)
    there = recon(raw, tmp_path / "i.nii", settings, scheduler=cluster.scheduler.address)
    assert relative_error(there.image, recon(raw, tmp_path / "j.nii", settings).image) < 1e-3


def test_the_step_over_time_is_that_of_a_convex_solver():
    import cvxpy as cp

    course = (np.random.default_rng(0).normal(size=(12, 2)) @ [1, 1j]).astype(np.complex64)
    x, dual = cp.Variable(12, complex=True), np.zeros(11, np.complex64)
    cp.Problem(cp.Minimize(cp.sum_squares(x - course) / 2 + 0.6 * cp.norm1(x[1:] - x[:-1]))).solve(cp.CLARABEL)
    *_, found = (_total_variation_step(course, 0.6, dual) for _ in range(40))
    assert relative_error(found, x.value) < 1e-3 < 0.3 < relative_error(course, x.value)


@pytest.mark.slow
def test_over_time_beats_each_frame_and_keeps_a_change_that_a_pool_blurs(tmp_path):
    patch, maps = np.s_[28:34, 12:18], coil_maps(MATRIX, 4)
    truth = np.repeat(phantom(MATRIX)[..., None], 8, -1)
    for repetition in range(8):
        truth[12 + repetition : 16 + repetition, 32:36, repetition] = 1
    truth[(*patch, 5)] += 0.4
    header, readouts = read_mrd(run_folder(tmp_path / "run", {"sequence.repetitions": 8}, framed()) / "trajectory.mrd")
    readouts = read_mrd(simulate(tmp_path / "run", tmp_path / "raw.mrd", Conditions(coils=4)).path)[1]
    seen = [np.array([direct_sum(m * truth[..., a.idx.repetition], a.traj * MATRIX) for m in maps]) for a in readouts]
    raw = write_mrd(tmp_path / "moving.mrd", header, list(map(changed, readouts, seen)))
    alone, pooled, joint = image_of(raw), image_of(raw, pool=4).repeat(4, -1), image_of(raw, method="temporal-tv")
    assert relative_error(joint, truth) < 0.7 * relative_error(alone, truth)
    kept = [(each[patch].mean((0, 1))[5] - each[patch].mean((0, 1))[:4].mean()) / 0.4 for each in (pooled, joint)]
    assert kept[0] < 0.4 < 0.7 < kept[1] < 1.1


@pytest.mark.slow
def test_the_example_that_joins_echoes_beats_each_echo_alone(tmp_path):
    example = runpy.run_path(Path(__file__).parents[3] / "examples/plugin/sparkling_example_recon.py")
    settings = {"sequence.echoes": 6, "modules.reference-scan": {}}
    folder = run_folder(tmp_path / "run", settings, design(slice_protocol(SCAN | {"readout.shots": 8})))
    conditions = Conditions(coils=4, t2star_ms=40, noise=0.05)
    raw = simulate(folder, tmp_path / "raw.mrd", conditions, image="head", field_map="head").path
    truth = head_water(MATRIX)[..., None] * np.exp(-RawScan(raw).echo_times_s / 0.04)
    joint = image_of(raw, Registry(example["JointEchoes"]), method="joint-echoes")
    assert relative_error(joint, truth) < 0.85 * relative_error(image_of(raw, regularisation=3e-3), truth)
