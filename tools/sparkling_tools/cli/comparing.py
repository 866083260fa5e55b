"""A protocol beside the usual scans."""

from inspect import signature
from pathlib import Path
from typing import Any

import click

from sparkling_tools.cli import options as shared
from sparkling_tools.cli.group import printable
from sparkling_tools.cli.headings import LongCommand
from sparkling_tools.cli.options import given

#: A terminal has no room for these columns.
_ONLY_IN_FILES = ("with corners", "SSIM")


@click.command(cls=LongCommand)
@click.argument("protocol")
@shared.output_options("DIR", "The folder to write to.")
@shared.set_option
@click.option("--image", metavar="FILE", help=f"{shared.IMAGE_HELP}; or phantom. Default: a made-up head.")
@click.option(
    "--match-cartesian", type=int, metavar="R",
    help="Also find the fewest shots that are as good as a Cartesian scan with this acceleration.",
)  # fmt: skip
@click.option("--match-psnr-db", type=float, metavar="DB", help="Or those that reach this PSNR.")
@shared.signal("--coils", type=int, help="Those of a generic head array. Default: the protocol's [coils], or 32.")
@shared.noise_and_decay_options
@shared.method_options()
@shared.long_jobs("--replicas", type=int, metavar="N", help="Images with fresh noise, for SNR and g. Default: 6.")
@shared.long_jobs("--max-voxels", type=int, metavar="N", help="A larger matrix is scaled down. Default: 65536.")
@shared.scheduler_option
def compare(protocol: str, output: Path, overrides: dict[str, Any], **options: Any) -> None:
    """Simulate a protocol beside Cartesian scans and a spiral."""
    from sparkling_core import Protocol
    from sparkling_core._support.staging import locked
    from sparkling_tools.cli.display import add_row, console, table
    from sparkling_tools.search.compare import compare
    from sparkling_tools.search.compare.table import shown_rows

    options["conditions"] = shared.given_conditions(options)
    options["settings"] = shared.given_settings(options)
    with locked(output, lock_in=output):
        found = compare(Protocol.load(protocol, overrides), output, **given(options, signature(compare).parameters))
    columns = (column for column in zip(*shown_rows(found.scans), strict=True) if column[0] not in _ONLY_IN_FILES)
    header, *rows = zip(*columns, strict=True)
    shown = table(*header)
    for cells in rows:
        add_row(shown, *cells)
    console().print(shown, "", *map(printable, (found.conclusion, *found.notes)), sep="\n")
    click.echo(printable(f"Wrote {found.paths[0]} and {found.paths[1]}"))


COMMANDS = (compare,)
