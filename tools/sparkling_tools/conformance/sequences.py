"""The trials of sequence types, modules and checks."""

import json
import tempfile
from itertools import chain
from pathlib import Path

import numpy as np

from sparkling_core import Finding, FloatArray, Trajectory, export
from sparkling_core.toolkit import magnitude
from sparkling_sequences import AnyDirection, Block, Check, Inspection, PulseqFile, Scanner, Setup, plan_sequence
from sparkling_sequences.checks.sequence import check_file
from sparkling_sequences.export.scan import Scan
from sparkling_tools.conformance.trial import Fixture, Trials, require

#: A gradient may exceed its outline by rounding alone.
_SLACK = 1 + 1e-6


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


TRIALS: Trials = {"sequence": _try_sequence, "module": _try_sequence, "check": _try_check}
