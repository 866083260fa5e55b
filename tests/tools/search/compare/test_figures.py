"""The parts of a comparison, each against something independent."""

import numpy as np
import pytest

from small import run, slice_protocol, volume_protocol
from sparkling_core import Registry, design
from sparkling_imaging import Coils, Nufft
from sparkling_tools.recon import ReconSettings
from sparkling_tools.search.compare import cartesian
from sparkling_tools.search.compare.measuring import measured
from sparkling_tools.search.compare.scaling import Timing, scaled_down
from sparkling_tools.search.compare.scene import Acquisition, Scene
from sparkling_tools.search.compare.scoring import Scored, scored, tuned
from sparkling_tools.simulate import Conditions

MATRIX, REGISTRY = (36, 36), Registry()
SENSE = ReconSettings(method="cg-sense", iterations=200)
FULL = cartesian.fully_sampled(MATRIX)


def scene_of(overrides=None, coils=8, image="head", **conditions):
    protocol = slice_protocol({"geometry.matrix": MATRIX} | (overrides or {}))
    conditions = Conditions(coils=coils, **{"noise": 0.05} | conditions)
    return Scene.of(protocol, protocol, image, conditions, ReconSettings(), REGISTRY)


def figures(shots, scene, replicas=12, settings=SENSE):
    return measured(Scored(shots, settings, 0, None), replicas, scene, REGISTRY)


def test_the_g_factor_is_that_of_the_closed_form():
    """g² = [(SᴴS)⁻¹]ᵢᵢ · [SᴴS]ᵢᵢ over the voxels that fold onto each other."""
    scene, factor = scene_of(), 4
    folded = scene.maps.reshape(8, 36, factor, 36 // factor).transpose(1, 3, 0, 2).astype(complex)
    gram = folded.conj().swapaxes(2, 3) @ folded
    squares = np.einsum("xyii,xyii->xiy", np.linalg.pinv(gram, 1e-9), gram).real
    exact = np.sqrt(squares.reshape(MATRIX).clip(0))[scene.inside]
    [lines] = cartesian.accelerated(MATRIX, factor)
    found = figures(lines, scene).g_map[scene.inside]
    assert exact.mean() > 1.3
    assert np.mean(found**2) == pytest.approx(np.mean(exact**2), rel=0.08)
    assert np.corrcoef(found, exact)[0, 1] > 0.8


def test_the_snr_goes_with_the_root_of_the_time():
    scene = scene_of(coils=1)
    once = figures(FULL, scene)
    assert once.g_mean == pytest.approx(1, rel=0.03)
    # A sample lasts 2560 / 36 µs, and the noise is stated for 10.
    assert once.snr == pytest.approx(abs(scene.reference)[scene.inside].mean() / 0.05 * (256 / 36) ** 0.5, rel=0.03)
    [four_times] = cartesian.lattices(MATRIX, 4 * 36, 1)
    for longer in (
        figures(four_times, scene),
        figures(FULL, scene_of({"readout.duration_ms": 10.24}, 1)),
        figures(FULL, scene_of({"sequence.averages": 4}, 1)),
    ):
        assert longer.snr == pytest.approx(2 * once.snr, rel=0.04)
        assert longer.g_mean == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("dwell_us", [5, 20])
def test_shots_and_lines_have_the_same_signal_and_noise_in_a_unit_of_time(dwell_us):
    changes = {"geometry.matrix": MATRIX, "readout.dwell_us": dwell_us, "optimizer.steps": 0}
    scene = scene_of(changes)
    shots, lines = (Acquisition(each, scene, REGISTRY) for each in (design(slice_protocol(changes)), FULL))
    assert np.var(shots.noise(0)) * dwell_us == pytest.approx(np.var(lines.noise(0)) * 2560 / 36, rel=0.06)
    assert abs(shots.signal).max() == pytest.approx(abs(lines.signal).max(), rel=0.1)


def test_the_width_of_a_point_is_that_of_a_sinc():
    scene = scene_of(coils=1)
    [half] = cartesian.lattices(MATRIX, 18, 1)
    assert figures(FULL, scene, 2).fwhm_voxels == pytest.approx((1.21, 1.21), rel=0.02)
    assert figures(half, scene, 2).fwhm_voxels == pytest.approx((1.21, 2.42), rel=0.04)


def test_a_full_scan_gives_the_reference_and_a_given_image_keeps_its_detail():
    image = 1 + np.random.default_rng(0).random(MATRIX)
    scene = scene_of(coils=1, image=image, noise=1e-5, off_resonance_hz=200)
    np.testing.assert_allclose(figures(FULL, scene, 2).image, image / image.max(), atol=1e-3)


@pytest.mark.parametrize("matrix", [(15, 20), (12, 16, 10)])
def test_every_pattern_has_the_lines_asked_for_and_its_fast_operator_is_the_plain_one(matrix):
    rng, count = np.random.default_rng(0), cartesian.line_count(matrix) // 3
    image, *maps = rng.standard_normal((3, *matrix, 2), np.float32).view(np.complex64)[..., 0]
    found = cartesian.lattices(matrix, count, 8)
    variants = cartesian.variants(found[-1])
    assert len(variants) >= 2
    for lines in found + variants:
        assert lines.positions().shape == (count, max(matrix), len(matrix))
        assert abs(lines.positions()).max() <= 0.5
        encoding = Nufft(lines.positions().reshape(-1, len(matrix)), matrix) @ Coils(np.array(maps))
        plain = encoding.adjoint(lines.weights().repeat(max(matrix)) * encoding.forward(image))
        np.testing.assert_allclose(lines.normal(np.array(maps), lines.weights(), image), plain, atol=0.03)


@pytest.mark.parametrize("acceleration", [2, 4, 6, 9])
def test_the_first_lattice_keeps_the_aliases_furthest_apart(acceleration):
    def nearest_alias(lines):
        mask = np.zeros((72, 72))
        mask[*lines.steps.T] = 1
        response, away = abs(np.fft.ifft2(mask)), np.fft.fftfreq(72)
        return np.sort(np.hypot(*np.ix_(away, away))[response > 0.9 * response.max()])[1]

    first, *others = cartesian.accelerated((80, 72, 72), acceleration)
    assert len(first.steps) == pytest.approx(np.pi / 4 * 72**2 / acceleration, rel=0.02)
    assert nearest_alias(first) >= max(map(nearest_alias, others))
    assert nearest_alias(first) >= 0.9 / acceleration**0.5


def test_the_best_regularisation_is_found_from_either_side_and_a_given_one_stays():
    scene = scene_of(noise=0.2)
    given = [scored(FULL, ReconSettings(regularisation=1e-3 * 2**n), scene, REGISTRY) for n in range(10)]
    assert tuned(given[0], scene, REGISTRY) is given[0]
    best = max(scan.psnr_db for scan in given)
    for start in (given[2], given[-1]):
        assert start.psnr_db < best - 1
        free = Scored(FULL, start.settings, start.psnr_db, "regularisation")
        assert tuned(free, scene, REGISTRY).psnr_db == pytest.approx(best, abs=0.03)


@pytest.mark.filterwarnings("ignore:The ADC has")
@pytest.mark.parametrize(
    "changes",
    [
        {"export.max_file_mb": 0.2, "sequence.dummy_scans": 9},
        {"modules.inversion": {"ti_ms": 200, "train": 7}, "sequence.averages": 2, "sequence.repetitions": 2},
    ],
)
def test_times_are_those_of_the_real_files_also_from_a_smaller_design(tmp_path, changes):
    changes = changes | {"geometry.matrix": [32, 36, 20], "readout.shots": 60, "optimizer.steps": 2}
    protocol = volume_protocol(changes)
    played, timing = run(protocol, tmp_path / "real"), Timing.of(protocol, REGISTRY)
    small, seconds = scaled_down(protocol, 8000, REGISTRY), played.verdict.measured["scan_time_s"]
    assert small.readout.shots < 40
    assert timing.scan_time_s(design(small)) == timing.scan_time_s(played.trajectory) == pytest.approx(seconds)
    if "export.max_file_mb" in changes:
        assert len(list((tmp_path / "real").glob("*.seq"))) > 1
    else:
        longer = run(protocol.replace({"readout.shots": 90}), tmp_path / "longer")
        assert seconds + timing.longer_s(90) == pytest.approx(longer.verdict.measured["scan_time_s"])


def test_a_smaller_protocol_keeps_its_voxel_acceleration_array_and_snr():
    changes = {"geometry.matrix": [128, 128], "readout.shots": 16, "coils.count": 4}
    small = scaled_down(protocol := slice_protocol(changes), 32**2, REGISTRY)
    assert (small.geometry.matrix, small.readout.shots, small.coils.count) == ((32, 32), 4, 4)
    np.testing.assert_allclose(small.geometry.kmax, protocol.geometry.kmax)
    assert small.max_speed_per_m_per_s == pytest.approx(protocol.max_speed_per_m_per_s)
    real, scaled = (Scene.of(protocol, p, "head", Conditions(), ReconSettings(), REGISTRY) for p in (protocol, small))
    assert len(scaled.maps) == 4
    full_snr = [figures(cartesian.fully_sampled(s.reference.shape), s, 4).snr for s in (real, scaled)]
    assert full_snr[1] == pytest.approx(full_snr[0], rel=0.15)


def test_a_smaller_stack_has_as_many_shots_on_each_plane():
    stack = volume_protocol({"geometry.matrix": [48, 48, 40], "strategy.name": "stack", "readout.shots": 200})
    small = scaled_down(stack, 12_000, REGISTRY)
    assert small.geometry.matrix[2] == 20
    assert small.readout.shots in (40, 60)
