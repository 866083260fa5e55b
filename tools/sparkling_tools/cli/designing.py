"""The commands that make files: run, place, design, export and init."""

from pathlib import Path
from typing import Any

import click

from sparkling_tools.cli.group import print_or_write, printable
from sparkling_tools.cli.options import (
    PATH,
    Numbers,
    output_options,
    parse_settings,
    plugin_option,
    rehearse_option,
    set_option,
)

resume_option = click.option("--resume", is_flag=True, help="Go on from the checkpoint of an interrupted design.")


@click.command()
@click.argument("protocol")
@output_options("DIR", "The folder to write to.")
@set_option
@resume_option
@click.option("--report/--no-report", default=True, help="Whether to write report.html.")
@rehearse_option
def run(protocol: str, output: Path, overrides: dict[str, Any], **flags: bool) -> None:
    """Design, export and check: the main job."""
    from sparkling_core import Protocol, Registry, SparklingError
    from sparkling_core.toolkit import error_context
    from sparkling_tools.cli.display import progress_bar, show_summary
    from sparkling_tools.run import run

    registry = Registry()
    loaded = Protocol.load(protocol, overrides, registry=registry)
    with error_context(protocol), progress_bar() as progress:
        try:
            made = run(loaded, output, registry=registry, progress=progress, **flags)
        except SparklingError as error:
            if error.kept:
                command = f"sparkling export {error.kept} --format pulseq -o sequence.seq --set KEY=VALUE"
                error.remedy += f" To export it with other settings: {command}, and the same with --format ismrmrd."
            raise
    show_summary(made.trajectory, made.verdict, made.paths, read_back=True)


@click.command(short_help="Move a run's FOV for a subject.")
@click.argument("folder", metavar="RUN", type=PATH)
@click.option(
    "--offset-mm", type=Numbers(float), required=True, metavar="X,Y,Z", help="The FOV's centre, from the isocentre."
)
@output_options("DIR", "The folder to write to.")
def place(folder: Path, offset_mm: list[float], output: Path, force: bool) -> None:
    """Move a run's FOV for a subject, with a new sequence only if a pulse changes."""
    from sparkling_tools.cli.display import show_summary
    from sparkling_tools.place import place

    placed = place(folder, output, offset_mm=offset_mm, force=force)
    names = ", ".join(path.name for path in placed.paths if path.suffix == ".seq")
    if placed.verdict is None:
        lines = [f"Wrote {path}" for path in placed.paths]
        lines += [f"No pulse changes: the scanner's copy of {names} from {folder} serves."]
    else:
        show_summary(placed.trajectory, placed.verdict, placed.paths, read_back=True)
        lines = [f"The sequence is NEW: copy {names} from {output} to the scanner."]
    lines += [f"Leave the console's FOV at the isocentre, and reconstruct with --trajectory {output}"]
    click.echo(printable("\n".join(lines)))


@click.command()
@click.argument("protocol")
@output_options("FILE.npz")
@set_option
@resume_option
def design(protocol: str, output: Path, overrides: dict[str, Any], force: bool, resume: bool) -> None:
    """Design the trajectory alone."""
    from sparkling_core import Protocol, Registry, check_trajectory
    from sparkling_core._support.staging import require_writable
    from sparkling_core.toolkit import error_context
    from sparkling_tools.cli.display import progress_bar, show_summary
    from sparkling_tools.run import design_to_file

    require_writable([output], [protocol], force=force)
    registry = Registry()
    loaded = Protocol.load(protocol, overrides, registry=registry)
    with error_context(protocol), progress_bar() as progress:
        trajectory = design_to_file(loaded, output, force=force, resume=resume, registry=registry, progress=progress)
    show_summary(trajectory, check_trajectory(trajectory), [output], read_back=False)


@click.command()
@click.argument("file", type=PATH)
@click.option("--format", "name", required=True, metavar="NAME", help="pulseq, ismrmrd, or any in `sparkling list`.")
@output_options("PATH")
@click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", callback=parse_settings,
    help="Override the hardware, a limit, or a key of the sequence and its files, as in sequence.te_ms=25.",
)  # fmt: skip
@plugin_option("the exporter")
def export(
    file: Path, name: str, output: Path, overrides: dict[str, Any], options: dict[str, Any], force: bool
) -> None:
    """Write a designed trajectory in another format."""
    from sparkling_core import Trajectory, export
    from sparkling_core._support.staging import locked, require_writable
    from sparkling_core.toolkit import error_context
    from sparkling_tools.cli.display import show_summary

    require_writable([output], [file], force=force)
    with error_context(file), locked(output):
        trajectory = Trajectory.load(file).with_settings(overrides)
        exported = export(trajectory, output, name, force=force, options=options)
    show_summary(trajectory, exported.verdict, exported.paths, read_back=exported.read_back)


@click.command()
@click.argument("preset")
@output_options("FILE.toml", "The file to write. Default: stdout.", default=None)
def init(preset: str, output: Path | None, force: bool) -> None:
    """Write a preset as a commented protocol to edit."""
    from sparkling_tools.template import protocol_template

    print_or_write(protocol_template(preset), output, force=force)


COMMANDS = (run, place, design, export, init)
