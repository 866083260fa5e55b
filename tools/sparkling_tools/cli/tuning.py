"""The search for a protocol's density and start."""

from inspect import signature
from pathlib import Path
from typing import Any

import click

from sparkling_tools.cli import options as shared
from sparkling_tools.cli.group import printable, say
from sparkling_tools.cli.headings import LongCommand, under
from sparkling_tools.cli.options import given

#: The rest of the trials are in their file.
_ROWS_SHOWN = 10
_search = under("The search")


@click.command(cls=LongCommand)
@click.argument("protocol")
@shared.output_options("TUNED.toml", "The protocol to write.")
@shared.set_option
@click.option(
    "--image", "images", multiple=True, metavar="FILE",
    help=f"{shared.IMAGE_HELP}; a folder of them; or head. May be repeated. Default: a phantom.",
)  # fmt: skip
@click.option("--budget-min", type=float, help="Minutes for the whole search. Default: 10.")
@_search("--max-trials", type=int, metavar="N", help="Stop after N designs. Default: 60.")
@_search(
    "--hold-out", multiple=True, metavar="FILE",
    help="As --image, to judge the winner on. Default: every third --image, or else the built-in ones.",
)  # fmt: skip
@_search("--max-images", type=int, metavar="N", help="The most to tune on, and to hold out. Default: 4.")
@_search(
    "--start", "starts", multiple=True, metavar="NAME",
    help="An initializer to try. May be repeated. Default: the protocol's, radial and vd-spiral.",
)  # fmt: skip
@_search("--metric", type=click.Choice(["psnr", "ssim"], False), help="What to raise. Default: psnr.")
@shared.signal_options
@shared.signal("--field-map", metavar="FILE|head", help="Off-resonance in Hz, over the FOV.")
@shared.signal(
    "--correct-field/--no-correct-field", default=None,
    help="Whether the reconstruction knows the off-resonance. Default: if the protocol has a reference scan.",
)  # fmt: skip
@shared.gradient_error_options
@shared.gradients(
    "--correct-gradients/--no-correct-gradients", default=None,
    help="Whether the reconstruction knows those two. Default: if they are just the profile's response.",
)  # fmt: skip
@shared.method_options()
@shared.scheduler_option
@shared.long_jobs("--resume", is_flag=True, help="Keep the trials of an earlier search for the same output.")
def tune(protocol: str, output: Path, **options: Any) -> None:
    """Search for the density and start that suit your images."""
    from sparkling_tools.cli.display import add_row, console, table
    from sparkling_tools.tune import tune

    options["conditions"] = shared.given_conditions(options)
    options["settings"] = shared.given_settings(options)
    found = tune(protocol, output, **given(options, signature(tune).parameters))
    shown = table("trial", "design", "tuned on", "held out")
    for rank, trial in enumerate(found.trials):
        if trial.error is None and (rank < _ROWS_SHOWN or trial.held_out):
            add_row(shown, str(trial.number), trial.label, str(trial.tuned_on), str(trial.held_out or ""))
    console().print(shown, "")
    click.echo(printable(found.conclusion))
    click.echo(f"Wrote {found.paths[0]} and {found.paths[1]}")
    if failed := sum(trial.error is not None for trial in found.trials):
        say(f"Warning: {failed} of {len(found.trials)} trials failed. {found.paths[1].name} says why.")


COMMANDS = (tune,)
