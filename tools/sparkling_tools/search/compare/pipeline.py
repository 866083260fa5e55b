"""Whether a protocol is better than the usual scan."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from sparkling_core import InputError, Protocol, Registry, SparklingWarning, Trajectory
from sparkling_core._support.arguments import is_count, naming_wrong_types
from sparkling_core._support.staging import require_writable, staged
from sparkling_core.designing.limits import shortcomings
from sparkling_core.errors import log, warn
from sparkling_core.toolkit import argument, error_context, require_memory, thread_count
from sparkling_imaging import SeriesMethod
from sparkling_imaging.files.images import ImageSource
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS
from sparkling_imaging.simulate.conditions import DEFAULT_CONDITIONS
from sparkling_imaging.simulate.scoring import require_signal
from sparkling_plugins.coil_array import USUAL_COILS
from sparkling_tools.recon import ReconSettings
from sparkling_tools.report.advice import advice
from sparkling_tools.search.compare import cartesian
from sparkling_tools.search.compare.cartesian import Lines, line_count
from sparkling_tools.search.compare.matching import fewest_shots
from sparkling_tools.search.compare.measuring import Measured, measured
from sparkling_tools.search.compare.page import caveats, render
from sparkling_tools.search.compare.scaling import Timing, scaled_down, with_shots
from sparkling_tools.search.compare.scene import Scene
from sparkling_tools.search.compare.scoring import Scored
from sparkling_tools.search.compare.table import (
    CARTESIAN,
    FEWEST,
    FULL,
    PROTOCOL,
    SPIRAL,
    TARGET,
    ComparedScan,
    file_rows,
    verdict,
)
from sparkling_tools.search.compare.trials import Trials, rank, required, trials
from sparkling_tools.search.ranking import write_rows
from sparkling_tools.simulate import Conditions
from sparkling_tools.text import counted, duration, sides

PAGE, TABLE = "comparison.html", "comparison.csv"
MOST_ACCELERATION = 64
#: The spirals to try, by the number of axes: each strategy, in words.
_SPIRALS = {2: {"2d": "interleaved"}, 3: {"full-3d": "each in a plane of its own", "vd-stack": "in a stack"}}
#: A spiral sweeps through all frequencies, so that nulling the forbidden bands would leave a poor one.
_PLAIN_SPIRAL = {
    "initializer": {"name": "vd-spiral"},
    "density": {"name": "auto"},
    "refiner": {"name": "none"},
    "optimizer.steps": 0,
    "limits.avoid_resonances": False,
}


@dataclass(frozen=True)
class Comparison:
    """What `compare` found."""

    #: The table's rows, the protocol's first. Each has its `name`, the other columns up to `g_max`, `fwhm_mm`,
    #: `description` and `reconstruction`; and `image`, `error_map`, `snr_map` and `g_map` on the simulated matrix.
    scans: tuple[ComparedScan, ...]
    #: How the protocol stands against the others, in words.
    conclusion: str
    #: What the reader should know of this comparison, such as that it was scaled down.
    notes: tuple[str, ...]
    #: The page, and the table.
    paths: tuple[Path, ...]

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.scans)} scans. {self.conclusion}>"


@naming_wrong_types
def compare(
    protocol: Protocol,
    folder: str | Path,
    *,
    image: ImageSource = "head",
    conditions: Conditions = DEFAULT_CONDITIONS,
    settings: ReconSettings = DEFAULT_SETTINGS,
    match_cartesian: int | None = None,
    match_psnr_db: float | None = None,
    replicas: int = 6,
    max_voxels: int = 65_536,
    scheduler: str | None = None,
    force: bool = False,
    registry: Registry | None = None,
) -> Comparison:
    """Simulate a protocol beside a Cartesian scan and a spiral of the same duration, and a fully sampled scan.

    All have its TR, its readout time, the same noise in a unit of time and the same coil maps. The Cartesian scan is
    the best of several patterns, and each scan gets the λ that suits it best.

    Args:
        protocol: What to design and compare.
        folder: Gets `comparison.html` and `comparison.csv`.
        image: The object at TE: an array or a file with the axes x, y, z, which is stretched over the FOV; "head"; or
            "phantom".
        conditions: The noise, T2* and off-resonance. Unless they set the coils, those are the protocol's `[coils]`, or
            else a head array of 32.
        settings: The reconstruction's `method`, `options` and `coil_maps`. An `iterations` or a `regularisation` that
            is set holds for all scans.
        match_cartesian: Also find the fewest shots that reach the PSNR of a Cartesian scan with this acceleration R, at
            the full resolution.
        match_psnr_db: Or those that reach this PSNR.
        replicas: The reconstructions of each scan, with fresh noise, that give its SNR and g-factor.
        max_voxels: A larger matrix is scaled down to about this size.
        scheduler: A Dask scheduler's address. Default: this machine's cores.
        force: Replace the files.
        registry: The plugins on this machine. Default: the installed ones.

    Returns:
        The `scans` with their figures and maps, a `conclusion`, `notes`, and the `paths`.

    Raises:
        InputError: An argument cannot be used, or the protocol cannot be played.
    """
    folder, registry, protocol = Path(folder), registry or Registry(), protocol.oversampled()
    outputs = (folder / PAGE, folder / TABLE)
    require_writable(outputs, [image], force=force)
    _require_sound(protocol, conditions, match_cartesian, match_psnr_db, replicas, max_voxels)
    if isinstance(method := settings.plugin(registry), SeriesMethod):
        raise InputError(f"the method {method.name!r} is for a series, and one image is compared.", remedy="Use cs.")
    timing, small = Timing.of(protocol, registry), scaled_down(protocol, max_voxels, registry)
    _require_room(small, conditions)
    scene = Scene.of(protocol, small, image, conditions, settings, registry)
    notes, matched = caveats(protocol, small, scene, image), ""
    lacks = advice(protocol, timing.timeline.notes).items()
    notes += [f"{lack}: {remedy} That harm is not simulated." for lack, remedy in lacks]
    if small is not protocol:
        log.info("Scaled down to %s, with %s", sides(small.geometry.matrix), counted(small.readout.shots, "shot"))

    # The protocol's own warnings have been given. Those of its variants would name keys that the user has not set.
    with warnings.catch_warnings(action="ignore", category=SparklingWarning):
        if small is not protocol:
            with error_context(
                f"scaled down to {sides(small.geometry.matrix)} by {argument('max_voxels', max_voxels)}"
            ):
                Timing.of(small, registry)
        with trials(scene, settings, registry, scheduler) as pool:
            best, failure = _best(small, len(scene.coils), match_cartesian, pool)
            if (wanted := best[TARGET].psnr_db if match_cartesian else match_psnr_db) is not None:
                if (fewest := fewest_shots(small, best[PROTOCOL], wanted, pool, registry)).psnr_db >= wanted:
                    best[FEWEST] = fewest
                else:
                    matched = f" No number of shots reaches {wanted:.1f} dB: the best gave {fewest.psnr_db:.1f} dB."
            log.info("Measuring noise and resolution, by %d reconstructions of each scan", replicas + 1)
            figures = pool.results([partial(measured, scan, replicas) for scan in best.values()])
        scans = _rows(best, dict(zip(best, figures, strict=True)), timing, protocol, registry)
    if isinstance(own := best[PROTOCOL].shots, Trajectory):
        notes += [f"The protocol's design: {each.note}." for each in shortcomings(own) if each.status == "warning"]
    if failure:
        notes.append(f"The spiral is left out: {failure}")
        warn(notes[-1])
    if FEWEST in best:
        goal = f"the Cartesian scan of {duration(scans[-2].scan_time_s)}" if match_cartesian else f"{wanted:g} dB"
        matched = f" It reaches {goal} with {counted(scans[-1].shots, 'shot')}, in {duration(scans[-1].scan_time_s)}."
    conclusion = verdict(scans) + matched
    with staged(folder, force=force, replaces=outputs) as scratch:
        write_rows(scratch / TABLE, file_rows(scans))
        page = render(scans, conclusion, notes, timing.timeline, scene, replicas)
        (scratch / PAGE).write_text(page, encoding="utf-8", errors="replace")
    return Comparison(scans, conclusion, tuple(notes), outputs)


def _best(protocol: Protocol, coils: int, acceleration: int | None, pool: Trials) -> tuple[dict[str, Scored], str]:
    """Return each rival's best scan with its best reconstruction, slowest first; and why there is no spiral, if so."""
    matrix = protocol.geometry.matrix
    rivals: dict[str, list[Any]] = {
        PROTOCOL: [protocol],
        SPIRAL: [protocol.replace(_PLAIN_SPIRAL | {"strategy": {"name": name}}) for name in _SPIRALS[len(matrix)]],
        CARTESIAN: cartesian.lattices(matrix, protocol.readout.shots, coils)[::-1],
        FULL: [cartesian.fully_sampled(matrix)],
    }
    if acceleration:
        rivals[TARGET] = cartesian.accelerated(matrix, acceleration)
    log.info("Designing, and trying %s", counted(len(rivals[CARTESIAN]), "Cartesian lattice"))
    first = {name: outcomes[0] for name, outcomes in pool.ranked(rivals).items()}
    failure = "" if isinstance(first[SPIRAL], Scored) else str(first.pop(SPIRAL))
    best = {name: required(outcome) for name, outcome in first.items()}
    lattice = best.pop(CARTESIAN)
    assert isinstance(lattice.shots, Lines)
    log.info("Trying variants of the best, %s", lattice.shots)
    others = pool.ranked({CARTESIAN: cartesian.variants(lattice.shots)})[CARTESIAN]
    log.info("Finding each scan's best reconstruction")
    return pool.tuned({CARTESIAN: min([lattice, *map(required, others)], key=rank)} | best), failure


def _rows(
    best: dict[str, Scored], figures: dict[str, Measured], timing: Timing, protocol: Protocol, registry: Registry
) -> tuple[ComparedScan, ...]:
    """Give each scan its shots and its time at the real size."""
    own, geometry, rows = best[PROTOCOL].shots, protocol.geometry, []
    assert isinstance(own, Trajectory)
    own_s, voxel_mm = timing.scan_time_s(own), 500 / geometry.kmax
    for name in filter(best.get, (PROTOCOL, CARTESIAN, SPIRAL, FULL, TARGET, FEWEST)):
        scan, shots, seconds = best[name].shots, protocol.readout.shots, own_s
        if isinstance(scan, Lines):
            if name == FULL:
                shots = line_count(geometry.matrix)
            elif name == TARGET:
                real = cartesian.accelerated(geometry.matrix, scan.acceleration)
                shots = len(next(lines for lines in real if lines.name == scan.name).steps)
            description, seconds = str(scan), own_s + timing.longer_s(shots)
        elif name == SPIRAL:
            description = f"variable density, {_SPIRALS[geometry.dims][str(scan.protocol.strategy.name)]}"
            description += ", through the forbidden bands" * protocol.limits.avoid_resonances
        else:
            used = scan.protocol
            description = f"{used.strategy.name}, density {used.density.name}, start {used.initializer.name}"
            if name == FEWEST:
                fewer = with_shots(protocol, shots * len(scan.k) / len(own.k), registry)
                shots, seconds = fewer.readout.shots, Timing.of(fewer, registry).scan_time_s(scan)
        rows.append(
            ComparedScan(
                **vars(figures[name]), name=name, description=description, shots=shots, scan_time_s=seconds,
                fwhm_mm=tuple((voxel_mm * figures[name].fwhm_voxels).tolist()),
                reconstruction=best[name].reconstruction,
            )
        )  # fmt: skip
    return tuple(rows)


def _require_sound(
    protocol: Protocol, conditions: Conditions, acceleration: Any, psnr_db: Any, replicas: Any, max_voxels: Any
) -> None:
    def refuse(name: str, value: object, wanted: str) -> None:
        raise InputError(f"{argument(name, value)} will not do: it should be {wanted}.")

    most = min(line_count(protocol.geometry.matrix) // 2, MOST_ACCELERATION)
    if acceleration is not None and not (is_count(acceleration) and acceleration <= most):
        refuse("match_cartesian", acceleration, f"the acceleration R, a whole number from 1 to {most}")
    if psnr_db is not None and not (isinstance(psnr_db, Real) and 0 < float(psnr_db) < math.inf):
        refuse("match_psnr_db", psnr_db, "a number above 0")
    if None not in (acceleration, psnr_db):
        raise InputError(f"give {argument('match_cartesian')} or {argument('match_psnr_db')}, and not both.")
    if not (is_count(replicas, 2) and replicas <= 10_000):
        refuse("replicas", replicas, "a whole number from 2 to 10,000")
    if not is_count(max_voxels, 1024):
        refuse("max_voxels", max_voxels, "the voxels of the whole matrix, a whole number from 1024 on")
    if not conditions.noise:
        raise InputError(f"SNR and g-factor need some noise, and {argument('noise', 0, of='Conditions')} leaves none.")
    readout = protocol.readout
    require_signal(conditions, readout.duration_ms * max(readout.echo_fraction, 0.5))


def _require_room(protocol: Protocol, conditions: Conditions) -> None:
    """Each thread holds a scan's signal, its noise and their sum, and some images."""
    readout, voxels = protocol.readout, math.prod(protocol.geometry.matrix)
    samples = max(readout.shots * readout.duration_ms * 1e3 / readout.dwell_us, voxels)
    coils = conditions.coils if "coils" in conditions.model_fields_set else protocol.coils.count or USUAL_COILS
    needed = 8 * (coils * voxels + thread_count() * (5 * coils * samples + 80 * voxels))
    require_memory(needed, f"comparing scans of {sides(protocol.geometry.matrix)}", f"Lower {argument('max_voxels')}.")
