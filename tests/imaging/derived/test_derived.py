"""SWI and R2* on objects whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest

from sparkling_core import InputError
from sparkling_imaging import ScanImage
from sparkling_imaging.derived.r2star import R2Star
from sparkling_imaging.derived.swi import Swi
from sparkling_sequences.mrd.header import ScanHeader

TE_S = np.array([0.005, 0.012, 0.021, 0.03])
X, Y, Z = np.indices((40, 36, 20))


def scan(rate=20.0, hz=0.0, te_s=TE_S, scale=1.0, **header):
    values = scale * np.exp(-np.multiply.outer(rate + 2j * np.pi * hz + 0 * X, te_s)).astype(np.complex64)
    return ScanImage(values[..., None, :], (1.0, 1.0, 2.0), ScanHeader(**header), True, echo_times_s=te_s)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_r2star_is_the_rate_of_decay_at_any_scale(scale):
    found = R2Star().derive(scan(2.0 + 2 * X, Y, scale=scale))["r2star"]
    assert found[..., 0, 0] == pytest.approx(2.0 + 2 * X, abs=0.01)


def test_echoes_in_the_noise_bias_r2star_less_than_in_a_plain_fit():
    image = scan(np.where(X < 20, 150.0, 20))
    noisy = image.values + 0.02 * np.random.default_rng(0).normal(size=(*image.values.shape, 2)) @ [1, 1j]
    plain = -np.polyfit(TE_S, np.log(abs(noisy[:20])).reshape(-1, 4).T, 1)[0].mean()
    assert abs(R2Star().derive(replace(image, values=noisy))["r2star"][:20].mean() - 150) < abs(plain - 150) / 2


@pytest.mark.parametrize("plugin", [R2Star(), Swi()])
def test_an_empty_image_gives_zeros(plugin):
    assert not any(made.any() for made in plugin.derive(scan(scale=0)).values())


@pytest.mark.parametrize("te_s", [TE_S, TE_S[-1:]])
def test_swi_darkens_a_raised_field_and_not_a_lowered_one_or_a_steep_background(te_s):
    raised, lowered = (X == 14) & (Z == 10), (X == 26) & (Z == 10)
    background_hz = 9 * Y + 0.05 * (X - 20) ** 2  # 1.7 radians a voxel.
    made = Swi().derive(scan(0, background_hz + 6 * raised - 6 * lowered, te_s))
    swi, projected = (made[name][:, 18, :, 0, 0] for name in ("swi", "swi-mip"))
    assert swi[14, 10] == pytest.approx((1 - 2 * 6 * 0.03) ** 4, abs=0.03)
    assert np.delete(swi[12:29], 2, 0).min() > 0.9
    assert np.flatnonzero(projected[14] < 0.5).tolist() == [8, 9, 10, 11, 12]


def test_slices_are_filtered_one_by_one():
    jumps_hz = np.random.default_rng(0).uniform(-50, 50, 20)
    assert Swi().derive(replace(scan(0, jumps_hz), is_volume=False))["swi"].min() > 0.999


@pytest.mark.parametrize(
    ("plugin", "image"),
    [
        (R2Star(), scan(te_s=TE_S[:1])),
        (R2Star(), scan(after_spin_echo_ms=(0, 1, 2, 3))),
        (Swi(), scan(ti_ms=(900,))),
        (Swi(), replace(scan(), echo_times_s=None)),
    ],
)
def test_a_scan_that_does_not_suit_is_refused(plugin, image):
    with pytest.raises(InputError, match=f"{plugin.name} needs"):
        plugin.for_scan(image)
