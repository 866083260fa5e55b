"""The commands that look at things: check, report, list and hardware."""

import json
from pathlib import Path
from typing import Any

import click

from sparkling_tools.cli.group import LIMIT_BROKEN, print_or_write, say
from sparkling_tools.cli.options import PATH, output_options, plugin_option, rehearse_option


@click.command(short_help="Check any Pulseq file, or a run, against a scanner's profile.")
@click.argument("file", type=PATH)
@click.option("--hardware", metavar="NAME", help="A profile's name or file. Default: a run's or trajectory's own.")
@click.option("--per-axis", is_flag=True, help="Limit each axis and not the norm, for a FOV that will not be rotated.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, as in check.json.")
@plugin_option("a check", metavar="CHECK.KEY=VALUE")
def check(file: Path, hardware: str | None, per_axis: bool, as_json: bool, options: dict[str, Any]) -> None:
    """Check any Pulseq file, a trajectory or a run's folder against a scanner's profile."""
    from sparkling_tools.check import check
    from sparkling_tools.cli.display import show_verdict

    by_check: dict[str, dict[str, Any]] = {}
    for dotted, value in options.items():
        name, _, key = dotted.partition(".")
        if not key:
            raise click.BadParameter(f"{dotted!r} should name a check and its key, as in rf-duty.limit_percent=20")
        by_check.setdefault(name, {})[key] = value
    verdict = check(file, hardware, per_axis=per_axis, options=by_check)
    if as_json:
        click.echo(json.dumps(verdict.as_dict(), indent=2))
    else:
        show_verdict(verdict)
    if not verdict.passed:
        raise click.exceptions.Exit(LIMIT_BROKEN)


@click.command("list")
@click.argument("kind", required=False)
def list_(kind: str | None) -> None:
    """List presets, profiles, and plugins with their options.

    KIND is the heading of one of its tables, such as preset, profile, density or module.
    """
    from sparkling_tools.catalogue import catalogue
    from sparkling_tools.cli.display import add_row, console, table

    for heading, items in catalogue(kind).items():
        rows = table(heading, "")
        for item in items:
            add_row(rows, item.name, " ".join([item.summary, *(f"[{remark}]" for remark in item.remarks)]))
            for option, description in item.options.items():
                add_row(rows, f"    {option}", description)
        console().print(rows, "", sep="\n")


@click.command(short_help="Show a scanner's profile, or make one from the vendor's file.")
@click.argument("source")
@output_options("FILE.toml", "The file to write. Default: stdout.", default=None)
@click.option("--base", metavar="NAME", help="For a vendor's file: the profile that supplies what it does not hold.")
def hardware(source: str, output: Path | None, base: str | None, force: bool) -> None:
    """Show a profile, or make one from a site's Siemens .asc file or GE epiesp.dat.

    SOURCE is a profile's name, a profile's file, or one of those two.
    """
    from sparkling_tools.profiles import profile_text

    print_or_write(profile_text(source, base=base, name=output.stem if output else None), output, force=force)


@click.command()
@click.argument("designs", nargs=-1, required=True, type=PATH)
@output_options("PATH", "The page to write.", default="report.html", show_default=True)
@rehearse_option
def report(designs: tuple[Path, ...], output: Path, force: bool, rehearse: bool) -> None:
    """Write a report on one design, or on several side by side.

    Each of DESIGNS is a run's folder, whose files are checked again, or a trajectory.
    """
    from sparkling_tools.report import report

    verdicts = report(designs, output, force=force, rehearse=rehearse)
    click.echo(f"Wrote {output}")
    if not all(verdict.passed for verdict in verdicts):
        say("A design failed its checks. The report has the details.")
        raise click.exceptions.Exit(LIMIT_BROKEN)


COMMANDS = (check, report, list_, hardware)
