"""The commands of the reconstruction hand-off."""

from pathlib import Path
from typing import Any, Literal

import click

from sparkling_tools.cli.frame import PATH, force_option, plugin_option, say, set_option
from sparkling_tools.cli.options import (
    CONDITIONS,
    SETTINGS,
    UNITS_HELP,
    Numbers,
    condition_options,
    conjugate_option,
    given,
    method_options,
    parse_grid,
    parse_pulse_uses,
)

#: The rest of a sweep's ranking is in its file.
_ROWS_SHOWN = 30


@click.command("import")
@click.argument("file", type=PATH)
@click.option("--protocol", required=True, metavar="PROTOCOL", help="Supplies all that the file does not say.")
@click.option("-o", "--output", type=PATH, required=True, metavar="FILE.npz", help="The file to write.")
@click.option("--unit", metavar="UNIT", help=f"Of k: {UNITS_HELP}")
@click.option("--shots", type=int, help="How many shots the file holds, if it is one list of points.")
@click.option("--variable", metavar="NAME", help="The array, if the file holds several.")
@click.option(
    "--points", type=click.Choice(["raster", "adc"]),
    help="Whether k is on the gradient raster or at the ADC's samples. Default: raster, but adc for a .cfl.",
)  # fmt: skip
@click.option("--format", "name", metavar="NAME", help="An importer in `sparkling list`. Default: by the suffix.")
@plugin_option("the importer")
@click.option("--project", is_flag=True, help="Move it to the nearest trajectory that can be played.")
@set_option
@force_option
def import_(
    file: Path, protocol: str, output: Path, unit: str | None, shots: int | None, variable: str | None,
    points: Literal["raster", "adc"] | None, name: str | None, options: dict[str, Any], project: bool,
    overrides: dict[str, Any], force: bool,
) -> None:  # fmt: skip
    """Take in a trajectory: .npy, .npz, .mat, .cfl, NeuroSpin .bin, CSV, or a plugin's format."""
    from sparkling_core import Protocol
    from sparkling_tools.importing import import_trajectory

    imported = import_trajectory(
        file, Protocol.load(protocol, overrides), output,
        unit=unit, shots=shots, variable=variable, points=points, project=project, force=force,
        format=name, options=options,
    )  # fmt: skip
    k, verdict = imported.trajectory.k, imported.verdict
    click.echo(f"Wrote {output}: {len(k)} shots of {k.shape[1]} points")
    click.echo(f"Peaks: {verdict['gradient'].value:.1f} mT/m and {verdict['slew'].value:.1f} T/m/s")
    if project:
        click.echo(
            f"The projection moved the points by {imported.moved_rms_pixels:.3g} k-space pixels RMS, "
            f"and {imported.moved_max_pixels:.3g} at most"
        )
    for finding in verdict.failures:
        say(f"Warning: it cannot be exported until --project mends this. {finding}")


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("-o", "--output", type=PATH, required=True, metavar="RAW.mrd", help="The file to write.")
@condition_options
@click.option("--field-map", type=PATH, metavar="FILE", help="Off-resonance in Hz, over the FOV.")
@click.option("--gradient-delay-us", type=Numbers(float), metavar="X[,Y,Z]", help="Positive is late. Default: 0.")
@click.option(
    "--girf", metavar="low-pass|FILE",
    help="The gradients' impulse response: the 2019 paper's, or rows of time in µs and 1 or 3 values.",
)  # fmt: skip
@force_option
def simulate(folder: Path, output: Path, force: bool, **options: Any) -> None:
    """Make raw data by playing a run's sequence on an image."""
    from sparkling_core.staging import claimed
    from sparkling_tools.simulate import Conditions, GradientErrors, simulate

    delay_us, response = options["gradient_delay_us"], options["girf"]
    errors = GradientErrors.of(delay_us=delay_us or 0, response=response) if delay_us or response else None
    with claimed(output):
        made = simulate(
            folder, output, Conditions.parse(given(options, CONDITIONS)),
            image=options["image"], field_map=options["field_map"], gradient_errors=errors, force=force,
        )  # fmt: skip
    click.echo(f"Wrote {made.path}: readouts {made.readouts}, coils {made.coils}")


@click.command()
@click.argument("raw", type=PATH, nargs=-1, required=True)
@click.option(
    "--trajectory", type=PATH, multiple=True, required=True, metavar="FILE",
    help="A trajectory.mrd, or a .seq. Repeat it for the parts of a split .seq.",
)  # fmt: skip
@click.option("-o", "--output", type=PATH, required=True, metavar="OUT.mrd", help="The file to write.")
@click.option("--fov-mm", type=Numbers(float), metavar="X,Y[,Z]", help="For a .seq. Default: its definition.")
@click.option("--matrix", type=Numbers(int), metavar="X,Y[,Z]", help="For a .seq. Default: what its k reaches.")
@click.option("--hardware", metavar="NAME", help="For a .seq: the profile whose axis_signs it was written with.")
@click.option(
    "--pulse-use", "pulse_uses", multiple=True, metavar="DEG=USE", callback=parse_pulse_uses,
    help="For a .seq: what its pulses of a flip angle are for, as in 120=refocusing. Default: as stated, or a guess.",
)  # fmt: skip
@conjugate_option
@click.option("--ignore-signature", is_flag=True, help="Accept data that names another sequence.")
@click.option("--ignore-dwell", is_flag=True, help="Accept data that states another dwell time.")
@click.option("--ignore-counters", is_flag=True, help="Pair by order alone, whatever LIN or SLC the data has.")
@force_option
def merge(
    raw: tuple[Path, ...], trajectory: tuple[Path, ...], output: Path, fov_mm: list[float] | None,
    matrix: list[int] | None, hardware: str | None, pulse_uses: dict[float, str], conjugate: bool | None,
    ignore_signature: bool, ignore_dwell: bool, ignore_counters: bool, force: bool,
) -> None:  # fmt: skip
    """Join a scanner's data with its trajectory.

    RAW is an ISMRMRD or Siemens .dat file; for a split sequence, one for each part, in order.
    """
    from sparkling_core import Registry
    from sparkling_core.staging import claimed
    from sparkling_tools.merge import merge

    with claimed(output):
        made = merge(
            raw, trajectory, output, fov_mm=fov_mm, matrix=matrix, check_counters=not ignore_counters,
            hardware=None if hardware is None else Registry().hardware(hardware), force=force,
            check_signature=not ignore_signature, check_dwell=not ignore_dwell,
            pulse_uses=pulse_uses, conjugate=conjugate,
        )  # fmt: skip
    click.echo(f"Wrote {made.path}: readouts {made.readouts}, coils {made.coils}, noise scans {made.noise_scans}")


@click.command()
@click.argument("raw", type=PATH, metavar="RAW.mrd")
@click.option("-o", "--output", type=PATH, required=True, metavar="IMAGE.nii.gz", help="A PNG goes beside it.")
@method_options
@click.option("--virtual-coils", type=int, metavar="N", help="Compress to N coils. Default: keep all.")
@click.option("--prewhiten/--no-prewhiten", default=True, help="Use the noise scans, if any. Default: yes.")
@click.option("--field-map", type=PATH, metavar="FILE", help="Off-resonance in Hz over the FOV, to correct for.")
@click.option("--trajectory-unit", metavar="UNIT", help=f"For another group's file: {UNITS_HELP}")
@conjugate_option
@click.option("--keep-phase", is_flag=True, help="Write a complex image, and not its magnitude.")
@force_option
def recon(raw: Path, output: Path, force: bool, **options: Any) -> None:
    """Reconstruct an image, as NIfTI with a PNG preview."""
    from sparkling_core.staging import claimed
    from sparkling_tools.recon import ReconSettings, recon

    with claimed(output):
        made = recon(
            raw, output, ReconSettings.parse(given(options, SETTINGS)), force=force,
            **given(options, ("field_map", "trajectory_unit", "keep_phase", "conjugate")),
        )  # fmt: skip
    shape, voxel = " × ".join(map(str, made.image.shape)), " × ".join(f"{side:.4g}" for side in made.voxel_mm)
    click.echo(f"Wrote {made.paths[0]} and {made.paths[1]}: {shape} voxels of {voxel} mm")


@click.command()
@click.argument("protocol")
@click.option(
    "--vary", "grid", multiple=True, required=True, metavar="KEY=A,B,...", callback=parse_grid,
    help="A key and its values, as in density.cutoff=0.1,0.2,0.3. May be repeated.",
)  # fmt: skip
@click.option("-o", "--output", type=PATH, required=True, metavar="DIR", help="The folder to write to.")
@condition_options
@method_options
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler. Default: this machine's cores.")
@set_option
@force_option
@click.option("--resume", is_flag=True, help="Keep the points that an earlier sweep into DIR has scored.")
def sweep(protocol: str, grid: dict[str, list[Any]], output: Path, overrides: dict[str, Any], **options: Any) -> None:
    """Score a grid of designs on an image, and rank them."""
    from sparkling_core import Protocol
    from sparkling_core.staging import claimed
    from sparkling_tools.cli.display import add_row, console, table
    from sparkling_tools.recon import ReconSettings
    from sparkling_tools.simulate import Conditions
    from sparkling_tools.sweep import sweep
    from sparkling_tools.sweep.grid import POINTS
    from sparkling_tools.sweep.results import table_rows

    with claimed(output, lock_in=output / POINTS):
        found = sweep(
            Protocol.load(protocol, overrides), grid, output,
            conditions=Conditions.parse(given(options, CONDITIONS)),
            settings=ReconSettings.parse(given(options, SETTINGS)),
            **given(options, ("image", "scheduler", "resume", "force")),
        )  # fmt: skip
    header, *rows = table_rows(found.points)
    shown = table(*header)
    for row in rows[:_ROWS_SHOWN]:
        add_row(shown, *row)
    console().print(shown)
    click.echo(f"Wrote {found.paths[0]} and {found.paths[1]}")
    if failed := sum(point.error is not None for point in found.points):
        say(f"Warning: {failed} of {len(found.points)} points failed. {found.paths[0].name} says why.")


COMMANDS = (import_, simulate, merge, recon, sweep)
