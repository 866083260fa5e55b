"""The sequence side: timelines of modules, their Pulseq and ISMRMRD files, the checks on them, and the presets."""

from pathlib import Path

from sparkling_core import Job, Sampling, hookimpl
from sparkling_core.designing.rules import EndsWithin
from sparkling_core.values.constraints import Rule
from sparkling_sequences.blocks.adc import Adc
from sparkling_sequences.blocks.events import (
    AdcWindow,
    AnyDirection,
    Block,
    Pulse,
    Trapezoid,
    TriggerEvent,
    Waveform,
    spoiling_phase_rad,
)
from sparkling_sequences.blocks.lobes import Lobe
from sparkling_sequences.blocks.module import LoopCounters, Module, SequenceKernel, Slot, Turn
from sparkling_sequences.blocks.readout import Shot
from sparkling_sequences.blocks.setup import Cycle, Setup
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.readouts import check_readouts
from sparkling_sequences.checks.sequence import BUILT_IN_CHECKS, check_sequence
from sparkling_sequences.checks.stream import Piece
from sparkling_sequences.export.exporter import write_sequence
from sparkling_sequences.export.parts import existing_parts, require_room
from sparkling_sequences.fat import fat_offset_hz
from sparkling_sequences.gre.sequence import Gre
from sparkling_sequences.planning.interfaces import ModulePlugin, SequenceType
from sparkling_sequences.planning.plan import design_rules, plan_sequence, plan_timeline, warn_about
from sparkling_sequences.planning.timeline import Timeline
from sparkling_sequences.pulseq.events import PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.stimulation.chronaxie import Chronaxie
from sparkling_sequences.stimulation.impulse_response import ImpulseResponse
from sparkling_sequences.stimulation.interface import PnsPlugin, stimulation_models
from sparkling_sequences.stimulation.safe import Safe, SafePlugin

__all__ = [
    "Adc",
    "AdcWindow",
    "AnyDirection",
    "Block",
    "Check",
    "Cycle",
    "Gre",
    "ImpulseResponse",
    "Inspection",
    "Lobe",
    "LoopCounters",
    "Module",
    "ModulePlugin",
    "Piece",
    "PlayedBlock",
    "PnsPlugin",
    "Pulse",
    "PulseqFile",
    "Safe",
    "Scanner",
    "SequenceKernel",
    "SequenceType",
    "Setup",
    "Shot",
    "Slot",
    "Timeline",
    "Trapezoid",
    "TriggerEvent",
    "Turn",
    "Waveform",
    "check_readouts",
    "check_sequence",
    "existing_parts",
    "fat_offset_hz",
    "plan_sequence",
    "spoiling_phase_rad",
    "stimulation_models",
    "write_sequence",
]


@hookimpl
def register_presets() -> list[Path]:
    return sorted((Path(__file__).parent / "presets").glob("*.toml"))


@hookimpl
def register_sequences() -> list[type[SequenceType]]:
    return [Gre]


@hookimpl
def register_checks() -> list[type[Check]]:
    return list(BUILT_IN_CHECKS)


@hookimpl
def register_pns_models() -> list[type[PnsPlugin]]:
    return [SafePlugin, Chronaxie]


@hookimpl
def check_job(job: Job) -> None:
    # An export plans its sequence when it writes it, and only if its format has one.
    if job.trajectory is None:
        require_room(timeline := job.once(plan_timeline))
        warn_about(timeline)


@hookimpl
def constrain_shots(job: Job, sampling: Sampling) -> list[Rule | EndsWithin]:
    return design_rules(job, sampling)
