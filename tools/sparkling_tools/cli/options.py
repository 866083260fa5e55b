"""Options that several commands share."""

import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)
IMAGE_HELP = "A .npy, NIfTI or PNG image, axes x, y, z"
UNITS_HELP = "normalised (±0.5), cycles-per-fov, per-m, per-cm, rad-per-m, radians (±π) or kmax (±1)."


class Numbers(click.ParamType):  # type: ignore[type-arg]
    """Numbers with commas between them."""

    name = "numbers"

    def __init__(self, kind: type[float]) -> None:
        self._kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        try:
            return [self._kind(word) for word in str(value).strip("[]() ").split(",")]
        except ValueError:
            whole = "whole " if self._kind is int else ""
            self.fail(f"{value!r} should be {whole}numbers with commas between them.", param, ctx)


def given(options: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Return the options among `keys` that the user has set. The others have their defaults in the library."""
    return {key: options[key] for key in keys if options.get(key) is not None}


def toml_or_text(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def parse_settings(_: click.Context, __: click.Parameter, settings: tuple[str, ...]) -> dict[str, Any]:
    """Read `key=value` pairs. A value is TOML if it can be, and otherwise text."""
    parsed = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise click.BadParameter(f"{setting!r} should look like readout.shots=26")
        parsed[key] = toml_or_text(text)
    return parsed


def parse_grid(_: click.Context, __: click.Parameter, entries: tuple[str, ...]) -> dict[str, list[Any]]:
    """Read `key=a,b,c`. The values are TOML if they can be, and otherwise words."""
    grid = {}
    for entry in entries:
        key, equals, text = (part.strip() for part in entry.partition("="))
        if not (key and equals and text) or key in grid:
            raise click.BadParameter(f"{entry!r} should look like density.cutoff=0.1,0.2 and name its key once")
        values = toml_or_text(f"[{text}]")
        grid[key] = values if isinstance(values, list) else [toml_or_text(word.strip()) for word in text.split(",")]
    return grid


def parse_pulse_uses(_: click.Context, __: click.Parameter, entries: tuple[str, ...]) -> dict[float, str]:
    """Read `flip angle=use`."""
    uses = {}
    for entry in entries:
        if not (found := re.fullmatch(r"\s*(\d{1,5}(?:\.\d*)?)\s*°?\s*=\s*(\w+)\s*", entry)):
            raise click.BadParameter(f"{entry!r} should look like 120=refocusing")
        uses[float(found[1])] = found[2].lower()
    return uses


def plugin_option(owner: str, name: str = "options", metavar: str = "KEY=VALUE") -> Callable[[F], F]:
    return click.option(
        "--option", name, multiple=True, metavar=metavar, callback=parse_settings,
        help=f"An option of {owner}; `sparkling list` shows them. May be repeated.",
    )  # fmt: skip


def _together(*options: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def output_options(metavar: str, help: str = "The file to write.", **settings: Any) -> Callable[[F], F]:
    """Return `--output` with `--force`. It is required, unless it has a `default`."""
    settings["required"] = "default" not in settings
    return _together(click.option("-o", "--output", type=PATH, metavar=metavar, help=help, **settings), force_option)


set_option = click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", callback=parse_settings,
    help="Override a key of the protocol, as in readout.shots=26. May be repeated.",
)  # fmt: skip
force_option = click.option("--force", is_flag=True, help="Replace existing outputs.")
rehearse_option = click.option("--rehearse", is_flag=True, help="Show a simulated image of a head in the report.")
conjugate_option = click.option(
    "--conjugate/--no-conjugate", default=None,
    help="Whether the samples have Siemens' sign, exp(+2πi k·r), and are conjugated for an image. Default: by vendor.",
)  # fmt: skip
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="A Dask scheduler. Default: this machine's cores."
)
concomitant_option = click.option(
    "--concomitant/--no-concomitant", default=None,
    help="Whether to model the concomitant field. Default: in a scan with a reference scan or geometry.offset_mm.",
)  # fmt: skip
noise_and_decay_options = _together(
    click.option("--noise", type=float, help="As a fraction of the image's peak. Default: 0.005."),
    click.option("--t2star-ms", type=float, help="Default: no decay."),
    click.option("--off-resonance-hz", type=float, help="The same everywhere. Default: 0."),
    click.option("--seed", type=int, help="Seeds the noise. Default: 0."),
)
signal_options = _together(
    click.option("--coils", type=int, help="Receive coils. Default: the protocol's [coils], or 1."),
    noise_and_decay_options,
)
condition_options = _together(
    click.option("--image", metavar="FILE", help=f"{IMAGE_HELP}; or head. Default: a phantom."), signal_options
)
gradient_error_options = _together(
    click.option("--gradient-delay-us", type=Numbers(float), metavar="X[,Y,Z]", help="Positive is late. Default: 0."),
    click.option(
        "--girf",
        metavar="FILE|example|low-pass|none",
        help="The gradient response: a file, a made-up one, or the 2019 paper's. Default: the profile's.",
    ),
)
method_options = _together(
    click.option("--method", metavar="NAME", help="cs (the default), cg-sense, gridding, or a plugin's."),
    click.option("--iterations", type=int, help="Default: for cs, until it converges, or 40; 10 for cg-sense."),
    click.option("--regularisation", type=float, help="The weight of cs's penalty. Default: by the noise, or 0.003."),
    plugin_option("the method"),
)
merge_options = _together(
    click.option("--girf", metavar="FILE", help="The gradient response, or none. Default: the profile's."),
    click.option("--gradient-delay-us", type=Numbers(float), metavar="X[,Y,Z]", help="Positive is late."),
    click.option(
        "--sequence", type=PATH, multiple=True, metavar="FILE",
        help="For those two: the .seq, if it is not beside the trajectory.mrd.",
    ),
    click.option("--fov-mm", type=Numbers(float), metavar="X,Y[,Z]", help="For a .seq. Default: its definition."),
    click.option("--matrix", type=Numbers(int), metavar="X,Y[,Z]", help="For a .seq. Default: what its k reaches."),
    click.option("--hardware", metavar="NAME", help="A profile: for its response, or the axis_signs of a .seq."),
    click.option(
        "--pulse-use", "pulse_uses", multiple=True, metavar="DEG=USE", callback=parse_pulse_uses,
        help="For a .seq: the use of a flip angle's pulses, as in 120=refocusing. Default: as stated, or a guess.",
    ),
    click.option("--ignore-signature", is_flag=True, help="Accept data that names another sequence."),
    click.option("--ignore-dwell", is_flag=True, help="Accept data that states another dwell time."),
    click.option("--ignore-counters", is_flag=True, help="Pair by order alone, whatever LIN or SLC the data has."),
)  # fmt: skip
recon_options = _together(
    method_options,
    click.option("--pool", type=int, metavar="N", help="Make one image of each N successive repetitions. Default: 1."),
    click.option(
        "--inversion-model/--no-inversion-model", default=True,
        help="Follow the contrast along an inversion train, and give the image at TI. Default: yes.",
    ),
    click.option(
        "--virtual-coils", type=int, metavar="N", help="Compress to N coils. Default: all, unless the scan is large."
    ),
    click.option("--coil-maps", metavar="NAME", help="An estimator in `sparkling list coil-maps`. Default: espirit."),
    click.option("--sensitivities", type=PATH, metavar="FILE", help="Your own coil maps: x, y, z or slices, coils."),
    click.option("--save-sensitivities", is_flag=True, help="Also write the coil maps, in that form."),
    click.option("--correct-shading", is_flag=True, help="Divide by the smooth gain of the receive array."),
    click.option("--prewhiten/--no-prewhiten", default=True, help="Use the noise scans, if any. Default: yes."),
    click.option("--screening/--no-screening", default=True, help="Drop spikes, zeros and dead coils. Default: yes."),
    click.option("--reference-scan/--no-reference-scan", default=True, help="Use it, if there is one. Default: yes."),
    click.option(
        "--self-navigation/--no-self-navigation", default=True,
        help="Correct each shot for the head's pose and the field, where the shots allow it. Default: yes.",
    ),
    click.option("--field-map", type=PATH, metavar="FILE", help="Off-resonance in Hz. Default: the reference scan's."),
    concomitant_option,
    click.option("--trajectory-unit", metavar="UNIT", help=f"For another group's file: {UNITS_HELP}"),
    conjugate_option,
    click.option("--keep-phase", is_flag=True, help="Write a complex image, and not its magnitude."),
    click.option("--derive", multiple=True, metavar="NAME", help="Also write swi, r2star or a plugin's image."),
    click.option("--format", metavar="NAME", help="nifti (the default), bids, dicom or a plugin's."),
    click.option("--subject", metavar="LABEL", help="For BIDS, such as 07."),
    click.option("--session", metavar="LABEL", help="For BIDS, if a subject has several."),
    click.option("--task", metavar="LABEL", help="For BIDS: that of a time series."),
)  # fmt: skip


def merge_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """Return those of `merge_options` that the user has set, as `merge` takes them."""
    from sparkling_core import Registry

    plain = ("girf", "gradient_delay_us", "sequence", "fov_mm", "matrix", "pulse_uses")
    arguments = {key: options[key] for key in plain if options[key]}
    arguments |= {f"check_{what}": False for what in ("signature", "dwell", "counters") if options[f"ignore_{what}"]}
    return arguments | ({} if options["hardware"] is None else {"hardware": Registry().hardware(options["hardware"])})
