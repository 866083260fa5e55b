import numpy as np
import pytest

from references import energy, peak_gradient, peak_slew
from small import slice_protocol, volume_protocol
from sparkling_core import InputError, Job, Protocol, Registry, Sampling, SparklingWarning, Target, design
from sparkling_core._support.threads import parallel_map
from sparkling_core.designing.levels import Level
from sparkling_core.designing.preflight import preflight
from sparkling_plugins.optimizers import Fast, Published


def distance_to_target(protocol):
    job = Job(protocol, Registry())
    target = job.target(job.sampling(), (32, 32))
    axes = [(np.arange(32) + 0.5) * k / 16 - k for k in target.kmax]
    centres = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)
    masses = target.masses.ravel()
    own = masses @ np.linalg.norm(centres[:, None] - centres, axis=-1) @ masses / 2
    return energy(design(protocol).k.reshape(-1, 2), target) - own


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"backend.boundary": "open"},
        {"backend.name": "direct"},
        {"backend.kernel": "euclidean"},
        {"optimizer.method": "published"},
        {"optimizer.method": "published", "backend.name": "direct"},
        {"optimizer.method": "published", "backend.kernel": "coulomb", "projector.name": "admm"},
    ],
    ids=str,
)
def test_the_descent_takes_the_papers_energy_far_below_that_of_spokes(overrides):
    protocol = slice_protocol({"readout.shots": 4, "optimizer.steps": 40} | overrides)
    assert distance_to_target(protocol) < 0.1 * distance_to_target(protocol.replace({"optimizer.steps": 0}))


@pytest.mark.parametrize("preset", ["2d-7t", "2d-7t-uniform", "2d-7t-spiral"])
def test_the_2d_presets_use_their_limits_and_keep_to_them(preset):
    trajectory = design(Protocol.load(preset))
    assert trajectory.k.shape[1:] == (3073, 2)
    assert 0.99 * 200 < peak_slew(trajectory.k) <= 200
    # At 10 µs, a pixel from sample to sample binds before 40 mT/m does.
    assert 0.99 < peak_gradient(trajectory.k) * 42.576e6 * 10e-6 * 0.2 <= 1


def test_the_seed_decides_the_result_and_the_thread_count_does_not(monkeypatch):
    monkeypatch.setattr("sparkling_core._support.threads.POINTS_PER_THREAD", 1)
    protocol, results = volume_protocol({"readout.shots": 50}), []
    for threads in ("1", "3"):
        monkeypatch.setenv("SPARKLING_THREADS", threads)
        results.append(design(protocol).k)
    np.testing.assert_array_equal(*results)
    assert abs(design(protocol.replace({"optimizer.seed": 1})).k - results[0]).max() > 1


@pytest.mark.parametrize("strategy", ["full-3d", "vd-stack"])
def test_progress_rises_to_one(strategy):
    seen = []
    trajectory = design(volume_protocol({"strategy.name": strategy}), progress=seen.append)
    fractions = [state.fraction for state in seen]
    assert fractions == sorted(fractions)
    assert fractions[-1] == pytest.approx(1)
    assert len(seen) == sum(len(level.movement_per_m) for level in trajectory.history)


def interrupt_at(fraction):
    def progress(state):
        if state.fraction > fraction:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("overrides", [{}, {"strategy.name": "vd-stack"}, {"optimizer.method": "published"}], ids=str)
def test_a_resumed_design_equals_an_unbroken_one(tmp_path, overrides):
    protocol, steps_unbroken, steps_resumed = volume_protocol(overrides), [], []
    unbroken = design(protocol, progress=steps_unbroken.append)
    with pytest.raises(KeyboardInterrupt):
        design(protocol, checkpoint=tmp_path / "c", progress=interrupt_at(0.6))
    resumed = design(protocol, checkpoint=tmp_path / "c", resume=True, progress=steps_resumed.append)
    np.testing.assert_array_equal(resumed.k, unbroken.k)
    assert resumed.history == unbroken.history
    assert len(steps_resumed) < 0.7 * len(steps_unbroken)


def test_a_checkpoint_of_another_protocol_or_a_damaged_one_is_refused(tmp_path):
    np.save(tmp_path / "d.npy", np.ones((4, 4)))
    protocol = slice_protocol({"density.name": "file", "density.path": str(tmp_path / "d.npy")})
    design(protocol, checkpoint=tmp_path / "c")
    with pytest.raises(InputError, match=r"differs in optimizer\.seed"):
        design(protocol.replace({"optimizer.seed": 1}), checkpoint=tmp_path / "c", resume=True)
    next((tmp_path / "c").glob("task-*")).write_bytes(b"PK\x03\x04 cut")
    with pytest.raises(InputError, match="damaged"):
        design(protocol, checkpoint=tmp_path / "c", resume=True)
    np.save(tmp_path / "d.npy", np.eye(4))
    with pytest.raises(InputError, match=r"differs in density\.path"):
        design(protocol, checkpoint=tmp_path / "c", resume=True)


def test_a_folder_of_the_user_s_is_never_taken_for_a_checkpoint(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for _ in range(2):
        design(slice_protocol(), checkpoint=tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_quadratic_backend_on_a_large_job_warns_with_an_estimate(monkeypatch):
    monkeypatch.setattr("sparkling_core._support.memory.available_bytes", lambda: 10**12)
    registry = Registry()
    with pytest.warns(SparklingWarning, match=r"'direct' would take roughly [\d,]+ (days|hours) for 8,392,704"):
        preflight(Job(Protocol.load("full-3d-3t", {"backend.name": "direct"}), registry), registry)


@pytest.mark.parametrize(("steps", "echo"), [(128, 64), (131, 37), (200, 0), (77, 77)])
@pytest.mark.parametrize("mask", [Fast.subdivision, Published.subdivision])
def test_subdivision_keeps_a_straight_line_and_its_echo(steps, echo, mask):
    sampling = Sampling(1, steps, echo, steps, (8, 8), np.ones(2), 1.0, 1.0)
    coarse = Level(sampling, 2)
    k = ((np.arange(coarse.length) - coarse.echo_index) * 4.0)[None, :, None] * [1, -2]
    for halvings in (1, 0):
        k = Level(sampling, halvings).refine(k, mask)
    np.testing.assert_allclose(k[0], (np.arange(steps + 1) - echo)[:, None] * [1, -2], atol=1e-12)


def test_cubic_subdivision_keeps_both_limits():
    level = Level(Sampling(3, 200, 100, 200, (8, 8), np.ones(2), 1.0, 1.0), 0)
    coarse = np.random.default_rng(0).normal(size=(3, 101, 2))
    fine = level.refine(coarse, Fast.subdivision)
    assert peak_gradient(fine) <= peak_gradient(coarse) / 2
    assert peak_slew(fine) <= peak_slew(coarse) / 4 * (1 + 1e-12)


def test_resampling_a_target_shares_mass_by_overlap():
    target = Target.of(np.array([[1.0, 0], [0, 0], [0, 3]]), np.ones(2)).resampled((2, 1))
    np.testing.assert_allclose(target.masses, [[0.25], [0.75]])


def test_an_error_on_any_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("SPARKLING_THREADS", "3")
    assert parallel_map(lambda x: x * x, range(50)) == [x * x for x in range(50)]
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda x: 1 / (x - 20), range(50))
