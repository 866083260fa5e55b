"""The trials of sequence types, modules, checks and PNS models."""

import json
import tempfile
from itertools import chain
from pathlib import Path

import numpy as np

from sparkling_core import Finding, FloatArray, InputError, Trajectory, export
from sparkling_core.toolkit import PnsModel, magnitude
from sparkling_sequences import (
    AnyDirection,
    Block,
    Check,
    Inspection,
    PnsPlugin,
    PulseqFile,
    Scanner,
    Setup,
    check_readouts,
    plan_sequence,
)
from sparkling_sequences.checks.sequence import check_file
from sparkling_sequences.export.scan import Scan
from sparkling_tools.conformance.trial import Fixture, Trials, require

#: A gradient may exceed its outline by rounding alone.
_SLACK = 1 + 1e-6
#: What is left after `memory_steps`, and any rounding, stays under this share of the peak.
_NOTHING = 1e-5


def _try_sequence(_: object, trial: Fixture) -> None:
    """An export has to pass its own read-back, with all that a scan can have around a kernel."""
    slices = {"sequence.slices": 3} if trial.job.protocol.geometry.dims == 2 else {}
    trajectory = trial.designed({"sequence.repetitions": 2, "sequence.dummy_scans": 2, **slices})
    scan = Scan(trajectory, timeline := plan_sequence(trajectory, trial.job.registry))
    for module, loop in chain.from_iterable(scan.schedule(range(len(scan.shots_by_tr)))):
        for outline, block in zip(module.outline, module.blocks(loop), strict=True):
            subject = f"the module {module.name!r}"
            require(
                _events(block) == _events(outline),
                f"{subject} and its outline differ in a pulse, ADC or label. Each block needs the same ones in both.",
            )
            if block.gradient is not loop.shot.gradient:
                require(
                    _covers(outline, block, timeline.setup),
                    f"{subject} plays more gradient than its outline has. Give the outline the largest on each axis, "
                    "or use setup.lobe_module with a largest_per_m that bounds every area.",
                )
    first, second = (_exported(trajectory, trial) for _ in range(2))
    require(first == second, "two exports give different files. Keep no state, and seed any random numbers.")


def _events(block: Block) -> tuple[bool, bool, set[str]]:
    return block.pulse is not None, block.window is not None, set(block.labels)


def _covers(outline: Block, block: Block, setup: Setup) -> bool:
    """Whether the gradient changes nowhere by more than in the outline, on which the PNS budget rests."""

    def changes(of: Block) -> FloatArray:
        return np.diff(of.gradient_samples(setup.raster_s), axis=0, prepend=0, append=0)

    if not isinstance(outline.gradient, AnyDirection):
        return bool((abs(changes(block)) <= _SLACK * abs(changes(outline)) + 1e-6).all())
    bound = np.zeros(block.steps + 1)
    for start, largest in outline.gradient.changes:
        bound[start : start + len(largest)] += abs(largest)
    return bool((magnitude(changes(block), per_axis=setup.protocol.limits.per_axis) <= _SLACK * bound + 1e-6).all())


def _exported(trajectory: Trajectory, trial: Fixture) -> list[bytes]:
    with tempfile.TemporaryDirectory() as folder:
        return [
            path.read_bytes() for path in export(trajectory, Path(folder, "s.seq"), registry=trial.job.registry).paths
        ]


def _try_check(check: Check, trial: Fixture) -> None:
    """The file need not pass it. It is written without this check, unless that is installed."""
    trajectory = trial.designed({"checks": {}})
    with tempfile.TemporaryDirectory() as folder:
        [path] = export(trajectory, Path(folder, "s.seq")).paths
        scanner = Scanner.of_protocol(trajectory.protocol)
        inspection = check.inspect(PulseqFile(path), scanner)
        require(isinstance(inspection, Inspection), f"inspect() should return an Inspection, not {inspection!r:.40}.")
        first, second = (check_file(PulseqFile(path), scanner, [check]) for _ in range(2))
    require(first.findings and all(isinstance(f, Finding) for f in first.findings), "it should give some `Finding`s.")
    require(len({finding.name for finding in first.findings}) == len(first.findings), "two findings have one name.")
    require(first == second, "two passes over one file give different findings. Keep all state in the Inspection.")
    for finding in first.findings:
        require(finding.status in ("passed", "failed", "warning", "not checked"), f"{finding.status!r} is no status.")
        over = finding.value is not None and finding.limit is not None and finding.value > _SLACK * finding.limit
        require(not (over and finding.status == "passed"), f"{finding.name!r} passes above its limit.")
    try:
        json.dumps(first.as_dict(), allow_nan=False)
    except (TypeError, ValueError) as error:
        require(False, f"its findings cannot go into check.json: {error}.")


def _try_pns(plugin: PnsPlugin, trial: Fixture) -> None:
    """A model that cannot be designed for says so with `InputError`, and still conforms."""
    protocol = trial.job.protocol
    model = plugin.model(protocol.hardware.raster_s)
    require(isinstance(model, PnsModel), "`model` should return a `PnsModel`.")
    require(0 < plugin.normal_percent <= 100, "`normal_percent` should be above 0, and at most 100.")
    rng = np.random.default_rng(0)
    slew = np.repeat(rng.normal(0, 80, (2, 12, protocol.geometry.dims)), 25, axis=1)
    _try_stimulation(model, slew, rng.permutation(slew, axis=1))
    _try_memory(model, slew)
    peak = check_readouts(trial.designed(), registry=trial.job.registry)["PNS"].value
    require(peak, "it finds no stimulation in a design.")
    try:
        on_bends = model.for_design(0.5)
    except InputError:
        return
    require(
        (on_bends.by_axis(2 * slew) >= model.by_axis(slew) - _NOTHING * model.by_axis(slew).max()).all(),
        "the form `for_design` gives less than the model itself.",
    )
    percent = float(np.clip(0.7 * (peak or 0), 20, 100))
    verdict = check_readouts(trial.designed({"limits.pns_percent": percent}), registry=trial.job.registry)
    require(verdict["PNS"].status != "failed", f"a design for {percent:.0f} % is not within that.")


def _try_stimulation(model: PnsModel, slew: FloatArray, other: FloatArray) -> None:
    found = model.by_axis(slew)
    require(found.shape == slew.shape, f"`by_axis` gives the shape {found.shape} for slews of {slew.shape}.")
    require(np.isfinite(found).all() and found.min() >= 0 and found.any(), "`by_axis` should be finite and ≥ 0.")
    slack = _NOTHING * found.max()
    require(abs(model.by_axis(slew[1]) - found[1]).max() <= slack, "a shot's stimulation depends on the other shots.")
    require(abs(model.by_axis(slew[:, :100]) - found[:, :100]).max() <= slack, "it responds to slews before they come.")
    # The budget of a sequence is shared out, and shots are scaled, on the strength of these two.
    require(abs(model.by_axis(-2 * slew) - 2 * found).max() <= slack, "it should be proportional to the slew's size.")
    require(
        (magnitude(model.by_axis(slew + other)) <= magnitude(found) + magnitude(model.by_axis(other)) + slack).all(),
        "a sum of slews stimulates more than its parts do together.",
    )


def _try_memory(model: PnsModel, slew: FloatArray) -> None:
    memory = model.memory_steps
    found = model.by_axis(np.pad(slew, ((0, 0), (0, memory + 50), (0, 0))))
    require(found[:, -50:].max() <= _NOTHING * found.max(), "stimulation is left after `memory_steps`.")
    left = model.decay(np.arange(memory + 1))
    falls = (
        np.shape(left) == (memory + 1,) and left[0] == 1 and 0 <= left[-1] <= _NOTHING and (np.diff(left) <= 0).all()
    )
    require(falls, "`decay` should fall from 1 to 0 within `memory_steps`.")


TRIALS: Trials = {"sequence": _try_sequence, "module": _try_sequence, "check": _try_check, "pns": _try_pns}
