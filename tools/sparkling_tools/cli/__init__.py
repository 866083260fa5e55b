"""The `sparkling` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc

import click

from sparkling_tools.cli import calibrating, comparing, designing, inspecting, reconstructing, serving, tuning
from sparkling_tools.cli.group import Commands

_HEADINGS = {
    "From a protocol to the scanner": ("init", "run", "place", "check", "report"),
    "From raw data to images": ("recon", "batch", "serve", "merge", "fieldmap"),
    "Try a protocol without a scanner": ("compare", "simulate", "tune", "sweep"),
    "Scanners and plugins": ("list", "hardware", "girf"),
    "A trajectory alone": ("design", "import", "export"),
}
_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


@click.group(cls=Commands, headings=_HEADINGS, context_settings=_SETTINGS)
@click.version_option(package_name="sparkling-mri")
def main() -> None:
    """Design SPARKLING trajectories, and export them as checked Pulseq and ISMRMRD files.

    PROTOCOL is a TOML file or a preset's name. Start with: sparkling run 2d-7t -o out

    Exit status: 0 done; 1 a limit is broken; 2 bad input.
    """
    # Python's last search for garbage, through all that was imported, takes 0.4 s and frees nothing that matters.
    atexit.register(gc.freeze)
    # Its searches during the imports take as long again.
    gc.set_threshold(100_000)


for _module in (designing, inspecting, reconstructing, serving, tuning, comparing, calibrating):
    for _command in _module.COMMANDS:
        main.add_command(_command)
