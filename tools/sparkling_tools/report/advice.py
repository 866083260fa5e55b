"""What a real head would do to a scan that lacks a correction."""

from collections.abc import Collection

from sparkling_core import Protocol
from sparkling_sequences.fat import FAT_PPM, is_proton

#: What a shim leaves in a head.
_FIELD_PPM = 0.5
#: Fat is smeared once it turns by the first during a readout, and water blurred from the second on, in cycles.
_SMEARED, _BLURRED = 1.0, 0.25


def advice(protocol: Protocol, played: Collection[str]) -> dict[str, str]:
    """Return the harm and its remedy, by each correction that a long readout needs and no module `played` makes."""
    hardware, duration_ms, found = protocol.hardware, protocol.readout.duration_ms, {}
    cycles_per_ppm = hardware.gamma_mhz_per_t * hardware.b0_t * duration_ms / 1e3
    suppressed = {"fat-saturation", "water excitation"} & {*played}
    if is_proton(hardware) and not suppressed and (cycles := -FAT_PPM * cycles_per_ppm) > _SMEARED:
        found["No fat suppression"] = (
            f"fat turns {cycles:.1f} times in a readout of {duration_ms:g} ms, and is smeared over "
            "the image. Add [modules.fat-saturation], or set sequence.water_excitation."
        )
    if "reference-scan" not in played and (cycles := _FIELD_PPM * cycles_per_ppm) > _BLURRED:
        found["No field map"] = (
            f"{_FIELD_PPM} ppm is {cycles:.1f} cycles in a readout of {duration_ms:g} ms, which blurs "
            "the image. Add [modules.reference-scan], or give `recon` a map."
        )
    return found
