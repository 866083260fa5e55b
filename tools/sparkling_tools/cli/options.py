"""Options that several commands share."""

import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sparkling_tools.cli.headings import Declare, F, under

if TYPE_CHECKING:
    from sparkling_imaging.recon.settings import ReconSettings
    from sparkling_imaging.simulate.conditions import Conditions

PATH = click.Path(path_type=Path)
IMAGE_HELP = "A .npy, NIfTI or PNG image, axes x, y, z"
UNITS_HELP = "normalised (±0.5), cycles-per-fov, per-m, per-cm, rad-per-m, radians (±π) or kmax (±1)."

# Each is a `click.option` with a heading.
method = under("Method")
corrections = under("Corrections")
coils = under("Coils")
bids = under("BIDS")
gradients = under("Gradient errors")
foreign = under("Other groups' sequences and files")
mismatch = under("Data that does not match its sequence")
signal = under("Signal and noise")
long_jobs = under("Long jobs")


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


def given_conditions(options: dict[str, Any]) -> "Conditions":
    from sparkling_imaging.simulate.conditions import Conditions

    return Conditions.parse(given(options, Conditions.model_fields))


def given_settings(options: dict[str, Any]) -> "ReconSettings":
    from sparkling_imaging.recon.settings import ReconSettings

    return ReconSettings.parse(given(options, ReconSettings.model_fields))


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


def plugin_option(owner: str, metavar: str = "KEY=VALUE", declare: Declare = click.option) -> Callable[[F], F]:
    return declare(
        "--option", "options", multiple=True, metavar=metavar, callback=parse_settings,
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
conjugate_option = foreign(
    "--conjugate/--no-conjugate", default=None,
    help="Whether the samples have Siemens' sign, exp(+2πi k·r), and are conjugated for an image. Default: by vendor.",
)  # fmt: skip
trajectory_unit_option = foreign("--trajectory-unit", metavar="UNIT", help=f"For another group's file: {UNITS_HELP}")
scheduler_option = long_jobs("--scheduler", metavar="ADDRESS", help="A Dask scheduler. Default: this machine's cores.")
image_option = click.option("--image", metavar="FILE", help=f"{IMAGE_HELP}; or head. Default: a phantom.")
noise_and_decay_options = _together(
    signal("--noise", type=float, help="As a fraction of the image's peak. Default: 0.005."),
    signal("--t2star-ms", type=float, help="Default: no decay."),
    signal("--off-resonance-hz", type=float, help="The same everywhere. Default: 0."),
    signal("--seed", type=int, help="Seeds the noise. Default: 0."),
)
signal_options = _together(
    signal("--coils", type=int, help="Receive coils. Default: the protocol's [coils], or 1."),
    noise_and_decay_options,
)
gradient_error_options = _together(
    gradients("--gradient-delay-us", type=Numbers(float), metavar="X[,Y,Z]", help="Positive is late. Default: 0."),
    gradients(
        "--girf",
        metavar="FILE|example|low-pass|none",
        help="The gradient response: a file, a made-up one, or the 2019 paper's. Default: the profile's.",
    ),
)
merge_options = _together(
    gradients("--girf", metavar="FILE", help="The gradient response, or none. Default: the profile's."),
    gradients("--gradient-delay-us", type=Numbers(float), metavar="X[,Y,Z]", help="Positive is late."),
    gradients(
        "--sequence", type=PATH, multiple=True, metavar="FILE",
        help="For those two: the .seq, if it is not beside the trajectory.mrd.",
    ),
    foreign("--fov-mm", type=Numbers(float), metavar="X,Y[,Z]", help="For a .seq. Default: its definition."),
    foreign("--matrix", type=Numbers(int), metavar="X,Y[,Z]", help="For a .seq. Default: what its k reaches."),
    foreign("--hardware", metavar="NAME", help="A profile: for its response, or the axis_signs of a .seq."),
    foreign(
        "--pulse-use", "pulse_uses", multiple=True, metavar="DEG=USE", callback=parse_pulse_uses,
        help="For a .seq: the use of a flip angle's pulses, as in 120=refocusing. Default: as stated, or a guess.",
    ),
    conjugate_option,
    mismatch("--ignore-signature", is_flag=True, help="Accept data that names another sequence."),
    mismatch("--ignore-dwell", is_flag=True, help="Accept data that states another dwell time."),
    mismatch("--ignore-counters", is_flag=True, help="Pair by order alone, whatever LIN or SLC the data has."),
)  # fmt: skip


def concomitant_option(declare: Declare) -> Callable[[F], F]:
    return declare(
        "--concomitant/--no-concomitant", default=None,
        help="Whether to model the concomitant field. Default: with a reference scan or geometry.offset_mm.",
    )  # fmt: skip


def method_options(default: str = "cs") -> Callable[[F], F]:
    return _together(
        method("--method", metavar="NAME", help=f"One of `sparkling list recon`. Default: {default}."),
        method("--iterations", type=int, help="Default: for cs, until it converges, or 40; 10 for cg-sense."),
        method("--regularisation", type=float, help="The weight of cs's penalty. Default: by the noise, or 0.003."),
        plugin_option("the method", declare=method),
    )


scan_method_options: Callable[[Any], Any] = method_options("cs; for several echoes, cs-echoes")
recon_options = _together(
    click.option("--format", metavar="NAME", help="nifti (the default), bids, dicom or a plugin's."),
    click.option("--derive", multiple=True, metavar="NAME", help="Also write swi, r2star or a plugin's image."),
    click.option("--report", is_flag=True, help="Also write a page with the image, and what needs a look."),
    click.option("--keep-phase", is_flag=True, help="Write a complex image, and not its magnitude."),
    bids("--subject", metavar="LABEL", help="Such as 07."),
    bids("--session", metavar="LABEL", help="If a subject has several."),
    bids("--task", metavar="LABEL", help="That of a time series."),
    scan_method_options,
    method("--pool", type=int, metavar="N", help="Make one image of each N successive repetitions. Default: 1."),
    corrections(
        "--self-navigation/--no-self-navigation", default=True,
        help="Correct each shot for the head's pose and the field, where the shots allow it. Default: yes.",
    ),
    corrections("--reference-scan/--no-reference-scan", default=True, help="Use it, if there is one. Default: yes."),
    corrections("--field-map", type=PATH, metavar="FILE", help="Off-resonance in Hz. Default: the reference scan's."),
    concomitant_option(corrections),
    corrections(
        "--inversion-model/--no-inversion-model", default=True,
        help="Follow the contrast along an inversion train, and give the image at TI. Default: yes.",
    ),
    corrections("--screening/--no-screening", default=True, help="Drop spikes, zeros and dead coils. Default: yes."),
    corrections("--correct-shading", is_flag=True, help="Divide by the smooth gain of the receive array."),
    coils("--virtual-coils", type=int, metavar="N", help="Compress to N coils. Default: only in a large scan."),
    coils("--coil-maps", metavar="NAME", help="An estimator in `sparkling list coil-maps`. Default: espirit."),
    coils("--sensitivities", type=PATH, metavar="FILE", help="Your own coil maps: x, y, z or slices, coils."),
    coils("--save-sensitivities", is_flag=True, help="Also write the coil maps, in that form."),
    coils("--prewhiten/--no-prewhiten", default=True, help="Use the noise scans, if any. Default: yes."),
    merge_options,
    trajectory_unit_option,
    scheduler_option,
)  # fmt: skip


def merge_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """Return those of `merge_options` that the user has set, as `merge` takes them."""
    from sparkling_core import Registry

    plain = ("girf", "gradient_delay_us", "sequence", "fov_mm", "matrix", "pulse_uses")
    arguments = {key: options[key] for key in plain if options[key]}
    arguments |= {f"check_{what}": False for what in ("signature", "dwell", "counters") if options[f"ignore_{what}"]}
    return arguments | ({} if options["hardware"] is None else {"hardware": Registry().hardware(options["hardware"])})
