import pytest

from sparkling_core.toolkit import suggest

KNOWN = ["te_ms", "tr_ms", "flip_angle_deg", "fov_mm", "prisma-3t", "terra-7t", "shots", "cutoff-decay", "radial"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *{"te": "te_ms", "te_s": "te_ms", "flip_deg": "flip_angle_deg", "fov_cm": "fov_mm", "shost": "shots"}.items(),
        *{"prisma": "prisma-3t", "prsima-3t": "prisma-3t", "cutoff_decay": "cutoff-decay"}.items(),
        *((other, None) for other in ("ti_ms", "skyra-3t", "prisma-7t", "terra-x-7t", "spiral", "slices", "")),
    ],
)
def test_a_slip_is_corrected_and_another_thing_is_not(typed, meant):
    assert suggest(typed, KNOWN).startswith(f"Did you mean {meant}?" if meant else "Choose from")
