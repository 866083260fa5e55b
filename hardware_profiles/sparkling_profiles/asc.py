"""Making a profile from the `.asc` files that describe a Siemens gradient system."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

from sparkling_core import Hardware, InputError, SparklingWarning
from sparkling_core.toolkit import blaming, read_text

MAX_BYTES = 20_000_000
COMPANION = "_GSWD_SAFETY"

#: Older systems have the keys at the top level, and newer ones under these.
_PNS_PREFIXES = ("", "GradPatSup.Phys.PNS.")
_COIL = "asGPAParameters[0].sGCParameters."
_BANDS = ("aflGCAcousticResonance", f"{_COIL}aflAcousticResonance", f"{_COIL}aflGCAcousticResonance")
_MAX_BANDS = 32


def read_asc(path: str | Path, base: Hardware | None) -> Hardware:
    """Return `base` with the PNS parameters and forbidden bands of an `.asc` file and its companion."""
    path = Path(path)
    with blaming(path):
        files = _with_companion(path)
        values = _Values(files)
        pns, bands = _pns(values), _bands(values)
        if pns is None and not bands:
            raise InputError("has neither PNS parameters (flGSWDTauX…) nor acoustic resonances.")
        if base is None:
            raise InputError(
                "gives PNS parameters and resonances, but field strength and gradient limits have to come from "
                "a profile. Name the nearest one, as in --base prisma-3t, and edit the result."
            )
        if pns is None:
            message = f"{path} has no PNS parameters. On newer systems, put {path.stem}{COMPANION}.asc beside it."
            warnings.warn(message, SparklingWarning, stacklevel=2)
        found = {key: value for key, value in (("pns", pns), ("forbidden_bands", bands)) if value}
        sources = base.sources | dict.fromkeys(found, " and ".join(file.name for file in files))
        return Hardware.parse(base.model_dump() | found | {"name": files[0].stem, "sources": sources})


def _with_companion(path: Path) -> list[Path]:
    """Return the main file and its safety file, as far as they exist, given either one."""
    stem = re.sub(f"{COMPANION}$", "", path.stem, flags=re.IGNORECASE).lower()
    if not path.is_file():
        return [path]
    beside = {file.name.lower(): file for file in path.parent.iterdir()} | {path.name.lower(): path}
    names = [f"{stem}{part}{path.suffix}".lower() for part in ("", COMPANION)]
    return [beside[name] for name in names if name in beside]


class _Values:
    """The `dotted.key[i] = value` lines of some files. Only the values that are asked for have to be numbers."""

    def __init__(self, files: list[Path]) -> None:
        self._texts: dict[str, list[str]] = {}
        for file in files:
            for line in read_text(file, max_bytes=MAX_BYTES).split("\n"):
                key, equals, text = line.partition("#")[0].partition("=")
                if equals:
                    self._texts.setdefault("".join(key.split()).lower(), []).append(text.strip().strip('"').strip())

    def get(self, key: str) -> float | None:
        numbers = {_number(key, text) for text in self._texts.get(key.lower(), ())}
        if len(numbers) > 1:
            raise InputError(f"gives {key} different values: {sorted(numbers)}. Keep one.")
        return next(iter(numbers), None)

    def __getitem__(self, key: str) -> float:
        if (number := self.get(key)) is None:
            raise InputError(f"lacks {key}. It may be truncated.")
        return number

    def has(self, prefix: str) -> bool:
        return any(key.startswith(prefix.lower()) for key in self._texts)


def _number(key: str, text: str) -> float:
    try:
        number = float(int(text, 16) if "0x" in text.lower() else text.replace(",", "."))
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"has {key} = {text!r:.40}, which is not clearly a number.")
    return number


def _pns(values: _Values) -> dict[str, Any] | None:
    prefix = next((p for p in _PNS_PREFIXES if values.has(f"{p}flGSWDTau") or values.has(f"{p}flGSWDAX")), None)
    if prefix is None:
        return None
    # Either the file has all three scale factors, or the model's default holds for all.
    scaled = values.has(f"{_COIL}flGScaleFactor")
    return {
        axis.lower(): {
            "tau_ms": [values[f"{prefix}flGSWDTau{axis}[{i}]"] for i in range(3)],
            "weights": [values[f"{prefix}flGSWDA{axis}[{i}]"] for i in range(3)],
            "limit_t_per_m_per_s": values[f"{prefix}flGSWDStimulationLimit{axis}"],
            "scale": values[f"{_COIL}flGScaleFactor{axis}"] if scaled else 1 / math.pi,
        }
        for axis in "XYZ"
    }


def _bands(values: _Values) -> list[dict[str, float]]:
    """A zero entry is unused."""
    found = {
        (centre, values[f"{prefix}Bandwidth[{i}]"])
        for prefix in _BANDS
        for i in range(_MAX_BANDS)
        if (centre := values.get(f"{prefix}Frequency[{i}]"))
    }
    return [{"centre_hz": centre, "width_hz": width} for centre, width in sorted(found) if width]
