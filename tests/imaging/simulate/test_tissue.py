"""Fat, T1 and the file's pulses in `simulate`, against a second Bloch simulation and closed forms."""

import numpy as np
import pytest

from bloch import readout_signals
from references import GAMMA
from scans import designed, direct_sum, read_mrd, relative_error, run_folder
from sparkling_core import Registry
from sparkling_sequences import Module, ModulePlugin, Pulse
from sparkling_tools.simulate import Conditions, simulate

pytestmark = pytest.mark.filterwarnings("ignore:sequence.water_excitation")
MATRIX, FAT_HZ = (48, 35), -3.45e-6 * GAMMA * 2.89
AT_3T = {"hardware": "prisma-3t", "sequence.tr_ms": 60, "sequence.flip_angle_deg": 30}


def spot(matrix=MATRIX, z=0):
    image = np.zeros(matrix)
    image[(*np.array(matrix[:2]) // 2, matrix[-1] // 2 + z)[: len(matrix)]] = np.sqrt(image.size)
    return image


def echoes(folder, conditions, **options):
    """Return each readout's sample at the echo."""
    simulate(folder, folder / "raw.mrd", Conditions(noise=0, concomitant=False, **conditions), force=True, **options)
    return np.array([a.data[0, a.center_sample] for a in read_mrd(folder / "raw.mrd")[1]])


def steady(tr_s, t1_s, flip_deg):
    left, flip = np.exp(-tr_s / t1_s), np.radians(flip_deg)
    return np.sin(flip) * (1 - left) / (1 - left * np.cos(flip))


@pytest.mark.parametrize(
    "suppression", [{}, {"modules.fat-saturation": {}}, {"sequence.water_excitation": True}], ids=str
)
def test_water_and_fat_follow_the_pulses_into_the_steady_state(tmp_path, suppression):
    moved = {"geometry.offset_mm": [0, 0, 30], "hardware.axis_signs": [1, 1, -1], "sequence.slice_thickness_mm": 6}
    folder = run_folder(tmp_path / "run", AT_3T | moved | suppression)
    # Fat recovers from the saturation pulse's peak in one simulation, and from its middle in the other.
    saturated = "modules.fat-saturation" in suppression
    z = -0.03 + np.linspace(-9e-3, 9e-3, 181)
    field = np.linspace(0, 70, 48)[:, None] * np.ones(35)
    for shift_hz, t1_s, images in (
        (0, 0.9, {"image": spot()}),
        (FAT_HZ, 0.38, {"image": 1e-9 * spot(), "fat": spot()}),
    ):
        found = echoes(folder, {"t1_ms": 900}, field_map=field, **images) * steady(0.06, 0.9, 30)
        mxy, _ = readout_signals(
            folder / "sequence.seq", z, 0 * z + shift_hz + field[24, 0], t1_s, ideal_spoiling=True, echo_s=1.285e-3
        )
        assert abs(found - (1j * mxy.sum(1) / 60).conj()).max() < (0.01 if saturated and shift_hz else 0.004)
    assert abs(found[-1]) < 0.1 if suppression else abs(found[-1]) > 0.25


def test_fat_has_its_frequency_during_the_readout(tmp_path):
    folder = run_folder(tmp_path / "run", AT_3T)
    image = np.roll(spot(), (5, -3), (0, 1))
    simulate(folder, tmp_path / "raw.mrd", Conditions(noise=0), image=1e-9 * image, fat=image)
    last = read_mrd(tmp_path / "raw.mrd")[1][-1]
    expected = direct_sum(image, last.traj * MATRIX, FAT_HZ * 1e-5 * np.arange(256)[:, None])
    assert relative_error(last.data[0] / last.data[0, 0], expected / expected[0]) < 2e-3


def test_a_slab_has_its_profile(tmp_path):
    settings = {"sequence.slab_thickness_mm": 48, "sequence.dummy_scans": 400, "geometry.offset_mm": [0, 0, 20]}
    folder = run_folder(tmp_path / "run", settings, designed(3))
    found = [abs(echoes(folder, {"t1_ms": 300}, image=spot((24, 28, 12), z))[-1]) for z in (0, 2, 5)]
    assert found == pytest.approx([1, 1, 0], abs=0.03)


class Inversion(ModulePlugin):
    """A hyperbolic secant, which has no flip angle by its area, and a wait."""

    name = "secant"

    def plan(self, setup):
        secant = 1 / np.cosh(10 * setup.rf_times(1000))
        signal = 900 * secant ** (1 + 5j)
        pulse = Pulse(signal, 360e-6 * abs(signal.sum()), "inversion", 1000, setup.dead_steps, 500)
        blocks = [setup.pulse_block(pulse), setup.lobe_block([0, 0, 3000])]
        return Module(self.name, blocks, every="repetition")


def test_an_inversion_recovers_with_each_voxel_s_t1(tmp_path):
    settings = AT_3T | {"modules.secant": {}, "sequence.flip_angle_deg": 1, "sequence.dummy_scans": 0}
    folder = run_folder(tmp_path / "run", settings, registry=Registry(Inversion))
    for t1_ms in (300, 700):
        t1_map = np.geomspace(t1_ms / 2, t1_ms * 2 ** (23 / 24), 48)[:, None] * np.ones(35)
        found = echoes(folder, {}, image=spot(), t1_map=t1_map).real
        expected = 1 - 2 * np.exp(-(8 + 60 * np.arange(10)) / t1_ms)
        assert found[0] < -0.85
        np.testing.assert_allclose(found, expected, atol=0.03)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--t1-map", "seconds.npy"], "should be in ms"),
        (["--t1-map", "head", "--t1-ms", "900"], "Keep one"),
        (["--t1-ms", "1.2"], "t1_ms"),
        (["--fat", "absent.npy"], "no such file"),
    ],
)
def test_bad_tissue_is_named(sparkling, tmp_path, flags, message):
    np.save("seconds.npy", np.ones(MATRIX))
    assert message in sparkling("simulate", run_folder(tmp_path / "run"), "-o", "raw.mrd", *flags, status=2).stderr
