"""The commands of the reconstruction hand-off."""

import inspect
import os
from collections import Counter
from pathlib import Path
from typing import Any, Literal

import click

from sparkling_tools.cli import options as shared
from sparkling_tools.cli.group import BAD_INPUT, printable, say
from sparkling_tools.cli.headings import LongCommand, under
from sparkling_tools.cli.options import PATH, UNITS_HELP, given, merge_arguments, parse_grid

#: The rest of a sweep's ranking is in its file.
_ROWS_SHOWN = 30
_layout, _tissue, _subject = under("What the file holds"), under("Tissue and field"), under("The subject")


@click.command("import", cls=LongCommand, short_help="Take in a trajectory that was made elsewhere.")
@click.argument("file", type=PATH)
@click.option("--protocol", required=True, metavar="PROTOCOL", help="Supplies all that the file does not say.")
@shared.output_options("FILE.npz")
@_layout("--unit", metavar="UNIT", help=f"Of k: {UNITS_HELP}")
@_layout("--shots", type=int, help="How many shots the file holds, if it is one list of points.")
@_layout("--variable", metavar="NAME", help="The array, if the file holds several.")
@_layout(
    "--points", type=click.Choice(["raster", "adc"]),
    help="Whether k is on the gradient raster or at the ADC's samples. Default: raster, but adc for a .cfl.",
)  # fmt: skip
@_layout("--format", "name", metavar="NAME", help="An importer in `sparkling list`. Default: by the suffix.")
@shared.plugin_option("the importer", declare=_layout)
@click.option("--project", is_flag=True, help="Move it to the nearest trajectory that can be played.")
@shared.set_option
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


@click.command(cls=LongCommand, short_help="Make raw data by playing a run's sequence on an image.")
@click.argument("folder", type=PATH, metavar="DIR")
@shared.output_options("RAW.mrd")
@shared.image_option
@shared.signal_options
@_tissue("--field-map", metavar="FILE|head", help="Off-resonance in Hz, over the FOV.")
@_tissue("--fat", metavar="FILE|head", help="An image of fat, on the scale of --image.")
@_tissue("--t1-ms", type=float, help="Of water. With a T1, fat or an inversion, the pulses are followed.")
@_tissue("--t1-map", metavar="FILE|head", help="The T1 of water in ms, over the FOV.")
@_tissue("--fat-t1-ms", type=float, help="Default: 380.")
@_tissue("--t2star-map", metavar="FILE|head", help="T2* in ms, over the FOV.")
@_tissue("--drift-hz-per-min", type=float, help="Default: 0.")
@_subject("--motion", metavar="FILE|head", help="A table of poses and fields, as recon or fMRIPrep writes it.")
@_subject("--breathing-hz", type=float, help="The amplitude of the frequency at the centre. Default: 0.")
@_subject("--activation-percent", type=float, help="Of a task, in the cortex of --image head. Default: 0.")
@_subject("--patient-position", metavar="HFS|FFS|...", help="For patient coordinates. Default: none.")
@shared.gradient_error_options
@shared.concomitant_option(shared.gradients)
def simulate(folder: Path, output: Path, force: bool, **options: Any) -> None:
    """Make raw data by playing a run's sequence on an image, or that of `girf sequence` on a ball."""
    from sparkling_core._support.staging import locked
    from sparkling_imaging.simulate.playing import errors_for
    from sparkling_tools.cli.display import progress_bar
    from sparkling_tools.simulate import simulate

    errors = errors_for(folder, output, options["girf"], options["gradient_delay_us"])
    conditions = shared.given_conditions(options)
    with locked(output), progress_bar(lambda _: "Simulating") as progress:
        made = simulate(
            folder, output, conditions, gradient_errors=errors, force=force, progress=progress,
            **given(options, ("image", "field_map", "fat", "t1_map", "t2star_map", "motion")),
        )  # fmt: skip
    click.echo(f"Wrote {made.path}: readouts {made.readouts}, coils {made.coils}")


@click.command(cls=LongCommand)
@click.argument("raw", type=PATH, nargs=-1, required=True)
@click.option(
    "--trajectory", type=PATH, multiple=True, required=True, metavar="FILE",
    help="A trajectory.mrd or its folder, or a .seq. Repeat it for the parts of a split .seq.",
)  # fmt: skip
@shared.output_options("OUT.mrd")
@shared.merge_options
def merge(
    raw: tuple[Path, ...],
    trajectory: tuple[Path, ...],
    output: Path,
    conjugate: bool | None,
    force: bool,
    **options: Any,
) -> None:
    """Join a scanner's data with its trajectory.

    RAW is an ISMRMRD or Siemens .dat file; for a split sequence, one for each part, in order.
    """
    from sparkling_core._support.staging import locked
    from sparkling_tools.merge import merge

    with locked(output):
        made = merge(raw, trajectory, output, conjugate=conjugate, force=force, **merge_arguments(options))
    click.echo(f"Wrote {made.path}: readouts {made.readouts}, coils {made.coils}, noise scans {made.noise_scans}")
    if made.correction:
        click.echo(printable(f"k is corrected for the gradients' {made.correction}"))


@click.command(cls=LongCommand)
@click.argument("raw", type=PATH, nargs=-1, required=True)
@click.option(
    "--trajectory", type=PATH, multiple=True, metavar="FILE",
    help="The run that was scanned, as for `merge`. Of a folder of runs, RAW picks its own.",
)  # fmt: skip
@shared.output_options("IMAGE.nii.gz", "A PNG goes beside it. For BIDS and DICOM, a folder.")
@shared.recon_options
@shared.long_jobs("--resume", is_flag=True, help="Go on from finished images, as without --force, or say why not.")
def recon(raw: tuple[Path, ...], output: Path, trajectory: tuple[Path, ...], **options: Any) -> None:
    """Reconstruct an image, as NIfTI with a PNG preview, BIDS or DICOM.

    RAW is a merged ISMRMRD file; or with --trajectory, the scanner's own data.
    """
    from sparkling_tools.recon import recon

    with _image_progress() as progress:
        made = recon(raw, output, trajectory=trajectory or None, progress=progress, **_recon_arguments(options))
    shape, voxel = " × ".join(map(str, made.image.shape)), " × ".join(f"{side:.4g}" for side in made.voxel_mm)
    if output.is_dir():
        click.echo(f"Wrote {len(made.paths)} files in {output}: {shape} voxels of {voxel} mm")
        further = [path for path in made.paths if path.suffix == ".html"]
    else:
        click.echo(f"Wrote {' and '.join(map(str, made.paths[:2]))}: {shape} voxels of {voxel} mm")
        further = list(made.paths[2:])
    for path in further:
        click.echo(f"Wrote {path}")
    # The warnings come once more, as they may lie far up in a log.
    for heading, items in {"Corrected for": made.corrections, "Needs a look": made.doubts}.items():
        for number, item in enumerate(items or ["nothing"]):
            click.echo(printable(f"{'' if number else heading:15}{item}"))


@click.command(cls=LongCommand)
@click.argument("raw", type=PATH, nargs=-1, required=True)
@click.option("--trajectory", type=PATH, metavar="FOLDER", help="The runs, of which each scan picks its own.")
@shared.output_options("DIR", "The folder to write to.")
@shared.recon_options
def batch(raw: tuple[Path, ...], output: Path, trajectory: Path | None, **options: Any) -> None:
    """Reconstruct many scans, and list what needs a look.

    RAW are files, or folders of them. Those that are done are skipped. For BIDS, their paths hold the labels, as in
    raw/sub-07/task-motor.dat.
    """
    from sparkling_tools.batch import batch
    from sparkling_tools.cli.display import add_row, console, table

    with _image_progress() as progress:
        shown = {} if options["scheduler"] else {"progress": progress}
        scans = batch(raw, output, trajectory=trajectory, **shown, **_recon_arguments(options))
    rows, root = table("scan", "status", "needs a look"), os.path.commonpath([scan.raw[0].parent for scan in scans])
    for scan in scans:
        add_row(rows, str(scan.raw[0].relative_to(root)), scan.status, "\n".join(scan.doubts))
    console().print(rows)
    counts = Counter(scan.status for scan in scans)
    click.echo(f"\n{', '.join(f'{count} {status}' for status, count in counts.items())}, in {output}")
    if counts["failed"]:
        raise click.exceptions.Exit(BAD_INPUT)


def _image_progress() -> Any:
    from sparkling_tools.cli.display import progress_bar

    return progress_bar(lambda state: f"Image {state.level} of {state.levels}, {state.task}")


def _recon_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that the user has set, as `recon` takes them."""
    from sparkling_tools.recon import recon

    own = given(options, inspect.signature(recon).parameters)
    return own | {"settings": shared.given_settings(options), "merge_options": merge_arguments(options)}


@click.command(cls=LongCommand)
@click.argument("protocol")
@click.option(
    "--vary", "grid", multiple=True, required=True, metavar="KEY=A,B,...", callback=parse_grid,
    help="A key and its values, as in density.cutoff=0.1,0.2,0.3. May be repeated.",
)  # fmt: skip
@shared.output_options("DIR", "The folder to write to.")
@shared.set_option
@shared.image_option
@shared.signal_options
@shared.method_options()
@shared.scheduler_option
@shared.long_jobs("--resume", is_flag=True, help="Keep the points that an earlier sweep into DIR has scored.")
def sweep(protocol: str, grid: dict[str, list[Any]], output: Path, overrides: dict[str, Any], **options: Any) -> None:
    """Score a grid of designs on an image, and rank them."""
    from sparkling_core import Protocol
    from sparkling_core._support.staging import locked
    from sparkling_tools.cli.display import add_row, console, table
    from sparkling_tools.search.ranking import table_rows
    from sparkling_tools.search.sweep import POINTS
    from sparkling_tools.sweep import sweep

    with locked(output, lock_in=output / POINTS):
        found = sweep(
            Protocol.load(protocol, overrides), grid, output,
            conditions=shared.given_conditions(options),
            settings=shared.given_settings(options),
            **given(options, ("image", "scheduler", "resume", "force")),
        )  # fmt: skip
    header, *rows = table_rows(found.points)
    shown = table(*header)
    for cells in rows[:_ROWS_SHOWN]:
        add_row(shown, *cells)
    console().print(shown)
    click.echo(f"Wrote {found.paths[0]} and {found.paths[1]}")
    if failed := sum(point.error is not None for point in found.points):
        say(f"Warning: {failed} of {len(found.points)} points failed. {found.paths[0].name} says why.")


COMMANDS = (import_, simulate, merge, recon, batch, sweep)
