"""Images at the scanner's console."""

from inspect import signature
from pathlib import Path
from typing import Any

import click

from sparkling_tools.cli import options as shared
from sparkling_tools.cli.headings import LongCommand, under
from sparkling_tools.cli.options import PATH, given

_limits = under("Limits")


@click.command(cls=LongCommand, short_help="Take scans as an MRD stream, and send their images back.")
@click.argument("folder", type=PATH)
@click.option("--port", type=int, help="Default: 9002.")
@click.option("--host", metavar="ADDRESS", help="Default: 127.0.0.1, which only this machine can reach.")
@click.option("-o", "--output", type=PATH, metavar="DIR", help="Where scans are stored. Default: FOLDER/received.")
@shared.scan_method_options
@shared.method("--virtual-coils", type=int, metavar="N", help="Compress to N coils. Default: as `recon` does.")
@click.option("--derive", multiple=True, metavar="NAME", help="Also send an image of `sparkling list derived`.")
@_limits("--max-scan-gb", type=float, help="The most that one client may send. Default: 64.")
@_limits("--min-free-gb", type=float, help="The room on the disk that raw data may not take. Default: 1.")
@_limits("--max-idle-s", type=float, help="How long a client may neither send nor read. Default: 600.")
@_limits("--max-queue", type=int, help="Scans in reconstruction or waiting. More are only stored. Default: 4.")
@_limits("--max-recon-s", type=float, help="How long a reconstruction may take. Default: 7200.")
def serve(folder: Path, **options: Any) -> None:
    """Reconstruct scans that arrive as an MRD stream, and send their images back.

    FOLDER is a run; or it holds runs and .seq files, of which each scan's signature picks one. The protocol has no
    authentication. Ctrl-C stops the server.
    """
    from sparkling_tools.serve import serve

    serve(folder, shared.given_settings(options), **given(options, signature(serve).parameters))


COMMANDS = (serve,)
