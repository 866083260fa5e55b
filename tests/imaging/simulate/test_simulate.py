import nibabel
import numpy as np
import pytest
from PIL import Image

from scans import blobs, designed, direct_sum, read_mrd, relative_error, run_folder
from small import run, slice_protocol
from sparkling_core import InputError, Registry, SparklingWarning, Trajectory
from sparkling_imaging.files.images import load_image
from sparkling_imaging.simulate import playing
from sparkling_sequences import Module, ModulePlugin
from sparkling_tools.recon import ReconSettings
from sparkling_tools.simulate import Conditions, GradientErrors, phantom, score, simulate

MATRIX = (48, 35)
CLEAN, LINEAR = Conditions(noise=0), ReconSettings(method="gridding")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_folder(tmp_path_factory.mktemp("simulate") / "run")


def samples(folder, path, conditions=CLEAN, **options):
    simulate(folder, path, conditions, force=True, **options)
    return np.array([acquisition.data for acquisition in read_mrd(path)[1]])


def test_the_data_is_the_signal_equation_with_decay_and_off_resonance(folder, tmp_path):
    field = np.linspace(-200, 300, 48)[:, None] * np.ones(35)
    conditions = Conditions(noise=0, t2star_ms=4, off_resonance_hz=70)
    simulate(folder, tmp_path / "raw.mrd", conditions, field_map=field)
    header, acquisitions = read_mrd(tmp_path / "raw.mrd")
    times = header.sequenceParameters.TE[0] / 1e3 + (np.arange(256) - 127.5) * 1e-5
    for acquisition in acquisitions[::4]:
        expected = direct_sum(phantom(MATRIX), acquisition.traj * MATRIX, np.outer(times, field + 70))
        assert relative_error(acquisition.data[0], expected * np.exp(-times / 4e-3)) < 1e-3


def test_noise_has_its_level_and_its_seed(folder, tmp_path):
    path, image = tmp_path / "raw.mrd", 50 * phantom(MATRIX)
    clean = samples(folder, path, Conditions(noise=0, coils=3), image=image)
    noisy = [samples(folder, path, Conditions(noise=0.1, coils=3, seed=s), image=image) for s in (1, 1, 2)]
    assert np.std(noisy[0] - clean) == pytest.approx(5, rel=0.03)
    assert np.array_equal(noisy[0], noisy[1])
    assert not np.array_equal(noisy[0], noisy[2])


def test_noise_follows_the_bandwidth_so_a_shorter_dwell_gains_nothing(tmp_path):
    scores = []
    for dwell_us in (10, 2.5):
        trajectory = Trajectory(designed().k, designed().protocol.replace({"readout.dwell_us": dwell_us}))
        folder = run_folder(tmp_path / str(dwell_us), {"sequence.noise_scans": 8}, trajectory)
        noise = samples(folder, folder / "raw.mrd", Conditions(noise=0.2))[:8]
        assert noise.std() == pytest.approx(0.2 * np.sqrt(10 / dwell_us), rel=0.03)
        scores.append(score(trajectory, conditions=Conditions(noise=0.2), settings=LINEAR).psnr_db)
    assert scores[1] == pytest.approx(scores[0], abs=0.5)


@pytest.mark.parametrize(
    ("settings", "doubt"),
    [
        ({}, ""),
        ({"spoiler_cycles": 0, "rf_spoiling_deg": 0}, "gradients are balanced"),
        ({"rf_spoiling_deg": 0}, "echoes of earlier pulses"),
        ({"dummy_scans": 0, "flip_angle_deg": 12}, "before the steady state"),
    ],
)
def test_it_says_where_its_spoiling_does_not_hold(tmp_path, caplog, settings, doubt):
    settings = {"tr_ms": 12, "flip_angle_deg": 30, "dummy_scans": 150, "excitation": "non-selective"} | settings
    folder = run_folder(tmp_path / "run", {f"sequence.{key}": value for key, value in settings.items()}, designed(3))
    simulate(folder, tmp_path / "raw.mrd")
    assert doubt in caplog.text if doubt else not caplog.text


def test_it_follows_the_sequence_and_not_the_stated_trajectory(folder, tmp_path):
    mirrored = run_folder(tmp_path / "run", trajectory=Trajectory(designed().k * [-1, 1], designed().protocol))
    (mirrored / "trajectory.mrd").write_bytes((folder / "trajectory.mrd").read_bytes())
    simulate(mirrored, tmp_path / "raw.mrd", CLEAN)
    acquisition = read_mrd(tmp_path / "raw.mrd")[1][3]
    assert relative_error(acquisition.data[0], direct_sum(phantom(MATRIX), acquisition.traj * [-48, 35])) < 1e-3


def test_axis_signs_split_files_and_batches_leave_the_data_alone(folder, tmp_path, monkeypatch):
    expected = samples(folder, tmp_path / "raw.mrd")
    other = run_folder(tmp_path / "run", {"hardware.axis_signs": [-1, 1, -1], "export.max_file_mb": 0.09})
    assert not (other / "sequence.seq").exists()
    monkeypatch.setattr(playing, "_BATCH_SAMPLES", 600)
    assert relative_error(samples(other, tmp_path / "raw.mrd"), expected) < 1e-3
    max(other.glob("*.seq")).unlink()
    with pytest.raises(InputError, match="part missing"):
        samples(other, tmp_path / "raw.mrd")


def test_a_late_gradient_gives_the_samples_of_earlier_times(folder, tmp_path):
    prompt = samples(folder, tmp_path / "raw.mrd")
    late = samples(folder, tmp_path / "raw.mrd", gradient_errors=GradientErrors.of(delay_us=20))
    assert relative_error(late[..., 2:], prompt[..., :-2]) < 1e-3 < 0.1 < relative_error(late, prompt)
    (tmp_path / "girf.csv").write_text("time_us,x,y,z\n18,0,0,0\n20,7,7,7\n22,0,0,0\n")
    errors = GradientErrors.of(response=tmp_path / "girf.csv")
    assert relative_error(samples(folder, tmp_path / "raw.mrd", gradient_errors=errors), late) < 5e-3


def test_the_low_pass_averages_k_over_twenty_steps_and_a_delay_is_per_axis(folder, tmp_path):
    errors = GradientErrors.of(response="low-pass", delay_us=[0, 10, 0])
    simulate(folder, tmp_path / "raw.mrd", CLEAN, gradient_errors=errors)
    acquisition = read_mrd(tmp_path / "raw.mrd")[1][2]
    window = np.r_[0.5, np.ones(19), 0.5] / 20
    x, y = (np.convolve(axis, window, "valid") for axis in (acquisition.traj * MATRIX).T)
    expected = direct_sum(phantom(MATRIX), np.stack([x[1:], y[:-1]], 1))
    assert relative_error(acquisition.data[0, 11:-10], expected) < 0.01


def test_images_are_read_with_the_axes_x_and_y(tmp_path):
    image = np.round(255 * blobs(MATRIX) / blobs(MATRIX).max())
    np.save(tmp_path / "a.npy", image)
    nibabel.save(nibabel.Nifti1Image(image[..., None], np.eye(4)), tmp_path / "a.nii.gz")
    Image.fromarray(np.rot90(image).astype(np.uint8)).save(tmp_path / "a.png")
    for name in ("a.npy", "a.nii.gz", "a.png"):
        np.testing.assert_array_equal(load_image(tmp_path / name, MATRIX)[0], image)
    with pytest.warns(SparklingWarning, match="stretched"):
        assert load_image(image, (24, 35)).shape == (1, 24, 35)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--image", "volume.npy"], "needs the axes x and y"),
        (["--image", "nan.npy"], "not finite"),
        (["--image", "zero.npy"], "zero everywhere"),
        (["--image", "absent.npy"], "no such file"),
        (["--coils", "0"], "coils"),
        (["--noise", "nan"], "noise"),
        (["--gradient-delay-us", "1,2"], "one value or three"),
        (["--girf", "zero.npy"], "impulse response"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(sparkling, folder, tmp_path, flags, message):
    np.save("volume.npy", np.ones((4, 4, 4)))
    np.save("nan.npy", np.full(MATRIX, np.nan))
    np.save("zero.npy", np.zeros(MATRIX))
    assert message in sparkling("simulate", folder, "-o", "raw.mrd", *flags, status=2).stderr
    assert not (tmp_path / "raw.mrd").exists()


def test_the_run_is_never_overwritten(sparkling, folder):
    assert "also an input" in sparkling("simulate", folder, "-o", folder / "trajectory.mrd", "--force", status=2).stderr


def test_it_says_that_it_makes_no_spin_echo(tmp_path, caplog):
    class Refocusing(ModulePlugin):
        """A refocusing pulse ahead of each excitation."""

        name = "refocusing"

        def plan(self, setup):
            pulse = setup.pulse(np.ones_like(setup.rf_times(200)), 180, "refocusing")
            return Module(self.name, [setup.pulse_block(pulse)])

    for warnings, keys in enumerate(({}, {"modules.refocusing": True})):
        protocol = slice_protocol().replace(keys | {"export.pulseq_version": "1.5"})
        run(protocol, folder := tmp_path / str(warnings), registry=Registry(Refocusing))
        simulate(folder, folder / "raw.mrd")
        assert caplog.text.count("do not refocus off-resonance") == warnings
