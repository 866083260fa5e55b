"""From a protocol and images to a tuned protocol."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from sparkling_core import InputError, Job, Protocol, Registry
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.staging import locked, require_writable, write_text
from sparkling_core.designing.preflight import preflight
from sparkling_core.errors import OutputError, log
from sparkling_core.toolkit import argument
from sparkling_core.trajectory import package_versions
from sparkling_imaging.files.images import ImageSource
from sparkling_imaging.memory import coils_that_fit, require_room
from sparkling_imaging.recon.settings import DEFAULT_SETTINGS
from sparkling_imaging.simulate.conditions import DEFAULT_CONDITIONS, NOISE_DWELL_US, with_array
from sparkling_imaging.workers import workers
from sparkling_sequences import Adc
from sparkling_tools.girf import GradientResponse
from sparkling_tools.recon import ReconSettings
from sparkling_tools.search.tune.images import Images
from sparkling_tools.search.tune.protocol_file import ProtocolFile
from sparkling_tools.search.tune.scene import Scene, load_errors, load_field
from sparkling_tools.search.tune.schedule import Journal, Schedule
from sparkling_tools.search.tune.starts import starts_for
from sparkling_tools.search.tune.trials import GIVEN, Evaluation, Metric, Trial, evaluate
from sparkling_tools.simulate import Conditions

#: The model's time grows as the cube of the trials.
MAX_TRIALS = 500


@dataclass(frozen=True)
class Tuned:
    """What `tune` found."""

    #: The protocol as it was written, which is the winner's or the given one.
    protocol: Protocol
    #: Whether it is the winner's.
    changed: bool
    #: The trial of the untouched protocol.
    given: Trial
    #: The best on the images that were tuned on. It may be `given`.
    winner: Trial
    #: All trials, best first. Those that failed come last.
    trials: tuple[Trial, ...]
    #: The outcome in words, as it also heads the file.
    conclusion: str
    #: The protocol's file, and the record of the trials.
    paths: tuple[Path, Path]

    def __repr__(self) -> str:
        return f"<Tuned in {self.paths[0]}, after {len(self.trials)} trials. {self.conclusion}>"


@naming_wrong_types
def tune(
    protocol: Protocol | str | Path,
    output: str | Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    images: ImageSource | Sequence[ImageSource] = (),
    hold_out: ImageSource | Sequence[ImageSource] = (),
    max_images: int = 4,
    conditions: Conditions = DEFAULT_CONDITIONS,
    settings: ReconSettings = DEFAULT_SETTINGS,
    field_map: ImageSource | None = None,
    correct_field: bool | None = None,
    girf: str | Path | GradientResponse | None = None,
    gradient_delay_us: float | Sequence[float] | None = None,
    correct_gradients: bool | None = None,
    starts: Sequence[str] = (),
    metric: Metric = "psnr",
    budget_min: float = 10,
    max_trials: int = 60,
    scheduler: str | None = None,
    resume: bool = False,
    force: bool = False,
    registry: Registry | None = None,
) -> Tuned:
    """Search for the density and start that image best, and write the protocol with them.

    Each trial designs and scores a start with a cutoff and two decays. The next is where a Gaussian process expects the
    largest improvement (Jones, Schonlau and Welch, J Global Optim 13:455, 1998).

    The winner replaces the given `[density]` and `[initializer]` only if its sequence passes the checks, and it also
    does better on the held-out images. Each trial is saved as it ends, beside `output` as `NAME.trials.json`. One that
    fails is listed with its error.

    Args:
        protocol: A protocol, or its file or preset. From a file, the output names the same profile's file.
        output: The TOML file to write.
        overrides: Values by their dotted keys, as in `{"readout.shots": 26}`.
        images: Files, folders, arrays or "head", with the axes x, y, z, over the FOV. A 2D protocol takes slices of a
            volume. Default: the phantom.
        hold_out: The same, to judge the winner on. Default: every third of `images`, or else the built-in ones.
        max_images: The most to tune on, and the most to hold out.
        conditions: The coils, noise, T2* and off-resonance. The seed is also that of the search.
        settings: The reconstruction.
        field_map: Off-resonance in Hz, over the FOV; or "head".
        correct_field: Whether the reconstruction knows the off-resonance. Default: if there is a reference scan.
        girf: A gradient response, as `GradientErrors.of` takes it, or "none". Default: the profile's.
        gradient_delay_us: One value, or one for each of x, y and z. A positive one is late.
        correct_gradients: Whether the reconstruction knows the response and the delay. Default: if they are just the
            profile's response.
        starts: The initializers to try. Default: the protocol's, "radial" and "vd-spiral", if the strategy takes them.
        metric: What to raise: the mean "psnr" or "ssim".
        budget_min: In minutes. No trial starts unless it and the winner's check should end within this time. That of
            the runs that are resumed counts too.
        max_trials: From 2 to 500, with the given protocol's, and with those that are resumed.
        scheduler: A Dask scheduler's address. Default: this machine's cores.
        resume: Keep the saved trials, or raise `InputError` if their inputs were others.
        force: Replace `output`; without `resume`, the saved trials too.
        registry: The plugins on this machine. Default: the installed ones.

    Returns:
        The protocol that was written, the trials, and the outcome in words.

    Raises:
        InputError: An argument cannot be used, or every trial fails.
    """
    started, output, registry = time.monotonic(), Path(output), registry or Registry()
    _require_sound(output, metric, budget_min, max_trials, max_images)
    source, overrides = None if isinstance(protocol, Protocol) else protocol, overrides or {}
    if isinstance(protocol, Protocol):
        protocol = protocol.replace(overrides)
    else:
        protocol = Protocol.load(protocol, overrides, registry=registry)
    file = ProtocolFile(protocol, output.parent, registry, source, overrides)
    record = output.with_name(f"{output.stem}.trials.json")
    read = [source and registry.preset(source), file.profile, protocol.coils.sensitivities, field_map, girf]
    for sources in (images, hold_out):
        read += [sources] if isinstance(sources, str | Path | np.ndarray) else sources
    require_writable([record], read, force=True)
    require_writable([output], read, force=force)
    if record.exists() and not (force or resume):
        raise OutputError(
            f"{record} holds an earlier search.",
            remedy=f"Pass {argument('resume', True)} to go on, or {argument('force', True)} to start again.",
        )

    encoded = protocol.resolved(registry)
    settings.plugin(registry)
    conditions, _ = with_array(conditions, encoded)
    errors = load_errors(girf, gradient_delay_us, encoded)
    referenced = "reference-scan" in protocol.modules and settings.reference_scan
    calibrated = girf is None and gradient_delay_us is None
    scene = Scene(
        Images.load(images, hold_out, encoded, max_images),
        conditions,
        settings,
        load_field(field_map, encoded),
        errors,
        correct_field=referenced if correct_field is None else correct_field,
        correct_gradients=calibrated if correct_gradients is None else correct_gradients,
    )
    if correct_field and not scene.off_resonant:
        raise InputError(
            f"{argument('correct_field', True)} has nothing to correct.",
            remedy=f"Give {argument('field_map')} or {argument('off_resonance_hz', of='Conditions')}.",
        )
    if correct_gradients and errors is None:
        raise InputError(
            f"{argument('correct_gradients', True)} has nothing to correct.",
            remedy=f"Give {argument('girf')} or {argument('gradient_delay_us')}.",
        )
    scene.require_usable(encoded)
    _require_feasible(encoded, scene, registry, here=not scheduler)
    names = [starts] if isinstance(starts, str) else starts
    space = starts_for(protocol, names, registry, both_ways=scene.depends_on_direction)
    inputs = _identity(encoded, registry) | scene.identity()
    inputs |= {"the metric": metric, "the starts": ", ".join(start.name for start in space)}

    with locked(output), workers(evaluate, Evaluation.failed, scene, registry, scheduler) as run:
        journal = Journal(record, inputs, started=started, resume=resume)
        log.info("%s\nStarts: %s.", scene, inputs["the starts"])
        schedule = Schedule(protocol, space, journal, metric, registry)
        try:
            schedule.search(run, 60 * budget_min, max_trials, conditions.seed)
            winner = schedule.winner(run)
        except KeyboardInterrupt:
            log.info(f"%d trials are saved, for {argument('resume', True)}.", len(journal.trials))
            raise
        given = journal.trials[GIVEN]
        changed, conclusion = _judged(given, winner, metric)
        if schedule.out_of_time:
            conclusion += f" The time ran out after {len(journal.trials)} of {max_trials} trials."
        tables, offered = (winner.tables, {}) if changed else ({}, winner.tables)
        remarks = [f"Written by sparkling tune. {scene}", conclusion, *["The winner had:"] * bool(offered)]
        write_text(output, file.text(tables, remarks, offered), force=force)
    return Tuned(protocol.replace(tables), changed, given, winner, (*schedule.ranked(),), conclusion, (output, record))


def _judged(given: Trial, winner: Trial, metric: Metric) -> tuple[bool, str]:
    """Return whether the winner replaces the given protocol, and why."""
    assert winner.held_out is not None
    if winner.number == GIVEN:
        return False, f"The given protocol is kept: no trial beat it. On the held-out images it has {winner.held_out}."
    subject = f"Trial {winner.number} ({winner.label})"
    if given.error or given.held_out is None:
        return True, (
            f"{subject} is written, with {winner.held_out} on the held-out images. It could not be compared with the "
            f"given protocol, which failed: {given.error}"
        )
    figures = f"{winner.held_out}, against {given.held_out} as given."
    if winner.held_out.merit_db(metric) > given.held_out.merit_db(metric):
        return True, f"{subject} is written. On the held-out images it has {figures}"
    return False, (
        f"The given protocol is kept. {subject} won on the images tuned on, but not on the held-out ones: {figures}"
    )


def _require_sound(output: Path, metric: str, budget_min: float, max_trials: int, max_images: int) -> None:
    if output.suffix.lower() != ".toml":
        raise OutputError(f"{output} is to be a protocol, so its name should end in .toml.")
    if metric not in get_args(Metric):
        raise InputError(f"{argument('metric')} should be psnr or ssim, and not {metric!r}.")
    if not budget_min > 0:
        raise InputError(f"{argument('budget_min')} should be above 0 minutes, and not {budget_min:g}.")
    if not 2 <= max_trials <= MAX_TRIALS:
        raise InputError(
            f"{argument('max_trials')} should be from 2 to {MAX_TRIALS}, and not {max_trials}. The first is the given "
            "protocol."
        )
    if max_images < 1:
        raise InputError(f"{argument('max_images')} should be 1 or more, and not {max_images}.")


def _require_feasible(protocol: Protocol, scene: Scene, registry: Registry, *, here: bool) -> None:
    """A cluster's workers may have memory and packages that this machine lacks."""
    job = Job(protocol, registry)
    if here or job.strategy.dims != protocol.geometry.dims:
        preflight(job)
        samples = protocol.readout.shots * Adc.of(protocol).samples * scene.settings.pool
        matrix, coils = protocol.geometry.matrix, scene.conditions.coils
        require_room(matrix, min(coils, coils_that_fit(matrix, samples)) if protocol.coils else coils, samples)
    else:
        job.strategy.check(job)
        registry.hook.check_job(job=job)


def _identity(protocol: Protocol, registry: Registry) -> dict[str, str]:
    """Files count by their content, so that a search can move with its folder."""
    identity = {f"the version of {name}": version for name, version in package_versions().items()}
    for name, table in protocol.model_dump(mode="json", exclude={"hardware": {"gradient_response"}}).items():
        identity |= {f"{name}.{key}": json.dumps(value) for key, value in table.items()}
    if protocol.readout.dwell_us != NOISE_DWELL_US:  # Saved searches without this have had other noise.
        identity["the noise's bandwidth"] = "by the dwell time"
    return identity | protocol.input_digests(registry)
