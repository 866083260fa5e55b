"""Where fat resonates."""

from sparkling_core import Hardware, InputError

#: Of its main peak, against water.
FAT_PPM = -3.45
PROTON_HZ_PER_T = 42.576e6


def is_proton(hardware: Hardware) -> bool:
    return abs(hardware.gamma_hz_per_t / PROTON_HZ_PER_T - 1) <= 0.01


def fat_offset_hz(hardware: Hardware, key: str) -> float:
    """Return fat's frequency less that of water, or refuse the protocol's `key` for another nucleus."""
    if not is_proton(hardware):
        raise InputError(
            f"{key} is for protons, and {hardware.name} has gamma_mhz_per_t = {hardware.gamma_mhz_per_t:g}. Remove it."
        )
    return FAT_PPM * hardware.gamma_mhz_per_t * hardware.b0_t
