"""Where fat resonates."""

from sparkling_core import Hardware, InputError
from sparkling_core.values.hardware import PROTON_MHZ_PER_T

#: Of its main peak, against water.
FAT_PPM = -3.45
PROTON_HZ_PER_T = PROTON_MHZ_PER_T * 1e6


def is_proton(hardware: Hardware) -> bool:
    return abs(hardware.gamma_hz_per_t / PROTON_HZ_PER_T - 1) <= 0.01


def fat_offset_hz(hardware: Hardware, key: str) -> float:
    """Return the frequency of fat's main peak less that of water, in Hz. It lies at −3.45 ppm.

    Args:
        hardware: It gives the field strength and the nucleus.
        key: The protocol's key that needs it, for the error's message.

    Raises:
        InputError: For another nucleus than the proton.
    """
    if not is_proton(hardware):
        raise InputError(
            f"{key} is for protons, and {hardware.name} has gamma_mhz_per_t = {hardware.gamma_mhz_per_t:g}.",
            key=key,
            remedy="Remove it.",
        )
    return FAT_PPM * hardware.gamma_mhz_per_t * hardware.b0_t
