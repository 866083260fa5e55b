"""Making a profile from the `.asc` files that describe a Siemens gradient system. No figure is ever guessed."""

import warnings
from pathlib import Path
from typing import Any

from sparkling_core import Hardware, InputError, Registry, SparklingWarning
from sparkling_core.toolkit import argument, error_context
from sparkling_profiles.asc_text import COMPANION, AscValues

#: The keys of a profile that such a file can give, and what they are called.
_FIGURES = {"pns": "PNS parameters", "cardiac": "cardiac model", "forbidden_bands": "forbidden bands"}


def read_asc(path: str | Path, base: Hardware | str | Path | None) -> Hardware:
    """Make a profile with the PNS and cardiac models and the forbidden bands of a Siemens `.asc` file.

    Args:
        path: The file. Those that it includes, and its `_GSWD_SAFETY` companion, have to lie beside it.
        base: The profile, or its name or file, that supplies all else. None is refused, as the file has no limits.

    Returns:
        `base` with what the file gives, named after the file.

    Raises:
        InputError: The file is incomplete or contradicts itself, or there is no `base`.
    """
    path, base = Path(path), Registry().hardware(base) if isinstance(base, str | Path) else base
    with error_context(path):
        values = AscValues(path)
        found = dict(zip(_FIGURES, (*_models(values), _bands(values)), strict=True))
        found = {key: value for key, value in found.items() if value}
        if not found:
            raise InputError("has neither PNS parameters (flGSWDTauX…) nor acoustic resonances.")
        if base is None:
            raise InputError(
                "gives PNS parameters and resonances, but field strength and gradient limits have to come from a "
                "profile.",
                remedy=f"Name the nearest one, as in {argument('base', 'prisma-3t')}, and edit the result.",
            )
        sources = base.sources | dict.fromkeys(found, " and ".join(file.name for file in values.files))
        hardware = Hardware.parse(base.model_dump() | found | {"name": values.files[0].stem, "sources": sources})
    if "pns" not in found:
        _warn(f"{path} has no PNS parameters. On newer systems, put {path.stem}{COMPANION}.asc beside it.")
    for key, name in _FIGURES.items():
        if key not in found and getattr(base, key):
            _warn(f"{path} gives no {name}. The profile keeps that of {base.name}, which may be another coil's.")
    return hardware


def _warn(message: str) -> None:
    warnings.warn(message, SparklingWarning, stacklevel=3)


def _models(values: AscValues) -> list[dict[str, Any] | None]:
    """Return the PNS and the cardiac model. Old systems have the keys at the top level, and new ones in a group."""
    keys = values.keys(r"(.*)flGSWD(?:(?:Tau|A)[XYZ]\[\d+\]|StimulationLimit[XYZ])")
    prefixes, models = dict.fromkeys(key[1] for key in keys if values[key[0]]), []
    for cardiac in (False, True):
        found = {prefix: _model(values, prefix) for prefix in prefixes if ("carns" in prefix) == cardiac}
        models.append(first := next(iter(found.values()), None))
        if any(model != first for model in found.values()):
            places = " and ".join(prefix.rstrip(".") or "the top level" for prefix in found)
            raise InputError(
                f"has different stimulation models under {places}.", remedy="Keep the one that the system uses."
            )
    return models


def _model(values: AscValues, prefix: str) -> dict[str, Any]:
    return {
        axis.lower(): {
            "tau_ms": [values[f"{prefix}flGSWDTau{axis}[{i}]"] for i in range(3)],
            "weights": [values[f"{prefix}flGSWDA{axis}[{i}]"] for i in range(3)],
            "limit_t_per_m_per_s": values[f"{prefix}flGSWDStimulationLimit{axis}"],
            "scale": _scale(values, axis),
        }
        for axis in "XYZ"
    }


def _scale(values: AscValues, axis: str) -> float:
    """Both models share it. Of a system with several amplifiers, the first one's counts."""
    keys = [key[0] for key in values.keys(rf"(?!asGPAParameters\[[1-9]).*GScaleFactor{axis}")]
    if not (scales := {scale for key in keys if (scale := values[key])}):
        main = values.files[0]
        advice = "Without it the stimulation is unknown."
        if main.stem.upper().endswith(COMPANION):
            advice = f"It is in the main file: put {main.stem[: -len(COMPANION)]}{main.suffix} beside this one."
        raise InputError(f"lacks the scale factor flGScaleFactor{axis} (flGCGScaleFactor{axis} if old).", remedy=advice)
    if len(scales) > 1:
        raise InputError(f"gives {' and '.join(keys)} different values: {sorted(scales)}.", remedy="Keep one.")
    return scales.pop()


def _bands(values: AscValues) -> list[dict[str, float]]:
    """A zero entry is unused."""
    found = set()
    for key in values.keys(r"(.*afl(?:GC)?AcousticResonance)(Frequency|Bandwidth)(\[\d+\])"):
        if values[key[0]]:
            found.add(tuple(values[f"{key[1]}{part}{key[3]}"] for part in ("Frequency", "Bandwidth")))
    for centre, width in sorted(found):
        if centre and not width:
            _warn(f"The resonance at {centre:g} Hz has a width of 0, and is left out of the forbidden bands.")
    return [{"centre_hz": centre, "width_hz": width} for centre, width in sorted(found) if centre and width]
