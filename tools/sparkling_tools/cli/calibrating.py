"""The commands that calibrate a scanner or a scan: girf and fieldmap."""

from pathlib import Path
from typing import Any

import click

from sparkling_tools.cli.options import PATH, conjugate_option, given, output_options, trajectory_unit_option


@click.group()
def girf() -> None:
    """Measure the gradients' response on a ball phantom."""


@girf.command()
@click.option("--hardware", required=True, metavar="NAME", help="A profile's name or file.")
@output_options("DIR", "The folder to write to.")
@click.option("--offset-mm", type=float, help="Of the slices, which have to lie well inside the phantom. Default: 20.")
@click.option("--tr-ms", type=float, help="Default: 500.")
@click.option("--averages", type=int, help="Each takes 108 TRs. Default: 2.")
def sequence(hardware: str, output: Path, force: bool, **options: Any) -> None:
    """Write and check the sequence that measures it."""
    from sparkling_core import Registry
    from sparkling_core._support.staging import locked
    from sparkling_tools.cli.display import show_verdict
    from sparkling_tools.girf import girf_sequence

    with locked(output):
        made = girf_sequence(Registry().hardware(hardware), output, force=force, **given(options, options))
    show_verdict(made.verdict)
    click.echo(f"Wrote {made.paths[0]} and {made.paths[1]}: {made.readouts} readouts in {made.scan_time_s:.0f} s")


@girf.command()
@click.argument("raw", type=PATH)
@click.option("--sequence", type=PATH, required=True, metavar="DIR", help="What `girf sequence` wrote.")
@output_options("FILE.npz", "A plot goes beside it.")
@conjugate_option
@click.option("--ignore-signature", is_flag=True, help="Accept data that names another sequence.")
def fit(raw: Path, sequence: Path, output: Path, conjugate: bool | None, ignore_signature: bool, force: bool) -> None:
    """Fit the response to that scan's raw data, an ISMRMRD or Siemens .dat file."""
    from sparkling_core._support.staging import locked
    from sparkling_tools.cli.display import add_row, console, table
    from sparkling_tools.girf import fit_response

    with locked(output):
        made = fit_response(
            raw, sequence, output, conjugate=conjugate, check_signature=not ignore_signature, force=force
        )
    response, rows = made.response, table("axis", "delay", "B0 term", "error to 5 kHz", "resonances")
    low = response.hz <= 5e3
    for axis, peaks_hz in enumerate(response.resonances_hz):
        b0 = f"{1e3 * abs(response.transfer[low, 0, axis]).mean():.2f} µT per mT/m"
        peaks = ", ".join(f"{hz:.0f}" for hz in peaks_hz) + " Hz" if peaks_hz else "none"
        add_row(
            rows, "xyz"[axis], f"{response.delays_us[axis]:.2f} µs", b0, f"{made.error[low, axis].max():.1g}", peaks
        )
    console().print(rows)
    click.echo(f"Usable bandwidth: {response.hz[-1] / 1e3:.1f} kHz, from readouts of {made.readout_ms:.0f} ms")
    click.echo(f"Wrote {made.paths[0]} and {made.paths[1]}")


@click.command(short_help="Make a field map in Hz from a merged scan.")
@click.argument("raw", type=PATH, metavar="RAW.mrd")
@output_options("MAP.nii.gz", "A PNG goes beside it.")
@click.option("--voxel-mm", type=float, help="Use the echoes, at this detail. Default: a 64th of the FOV.")
@trajectory_unit_option
@conjugate_option
def fieldmap(raw: Path, output: Path, force: bool, **options: Any) -> None:
    """Make a field map in Hz from a merged scan's reference scan, or else from its echoes, or one late echo."""
    import numpy as np

    from sparkling_core._support.staging import locked
    from sparkling_tools.recon import fieldmap

    with locked(output):
        made = fieldmap(raw, output, force=force, **given(options, options))
    low, high = np.quantile(made.image, [0.01, 0.99])
    click.echo(f"Wrote {made.paths[0]} and {made.paths[1]}: nearly all of it is from {low:.0f} to {high:.0f} Hz")


COMMANDS = (girf, fieldmap)
