"""The Pulseq sequence: its timing, its files, the checks on them, and the preset protocols."""

from pathlib import Path

from sparkling_core import Job, Sampling, hookimpl
from sparkling_core.constraints import Rule
from sparkling_sequences import design_rules
from sparkling_sequences.checks.sequence import check_readouts, check_sequence

__all__ = ["check_readouts", "check_sequence"]


@hookimpl
def register_presets() -> list[Path]:
    return sorted((Path(__file__).parent / "presets").glob("*.toml"))


@hookimpl
def check_job(job: Job) -> None:
    design_rules.check_timing(job)


@hookimpl
def constrain_shots(job: Job, sampling: Sampling) -> list[Rule]:
    return design_rules.rules(job, sampling)
