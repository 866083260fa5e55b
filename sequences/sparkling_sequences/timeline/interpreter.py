"""What a profile's interpreter cannot play, as far as that shows before a file is written."""

from sparkling_core import InputError
from sparkling_sequences.timeline.timeline import Timeline
from sparkling_sequences.writing.options import ExportOptions

#: No figure for GE's waveform memory is public. From this many shapes of shots on, the user is told so.
MANY_SHAPES = 256


def require_playable(timeline: Timeline) -> None:
    """Raise `InputError` for a version that the interpreter does not read, or for an event that is too long."""
    setup, hardware, options = timeline.setup, timeline.setup.hardware, ExportOptions.of(timeline.protocol)
    for asked, setting, version in (
        (options.rotations, "rotations = true", (1, 5, 1)),
        (options.pulseq_version == "1.5", 'pulseq_version = "1.5"', (1, 5, 0)),
    ):
        if asked and not hardware.reads_pulseq(version):
            raise InputError(
                f"export.{setting} needs Pulseq {'.'.join(map(str, version))}, and the interpreter of {hardware.name} "
                f"reads up to {hardware.pulseq_version}.",
                remedy="Remove it.",
            )
    readout = timeline.protocol.readout
    if (most := hardware.max_gradient_samples) and setup.readout_steps > most:
        longest_ms = setup.milliseconds(most - sum(map(len, setup.ramps)))
        raise InputError(
            f"readout.duration_ms = {readout.duration_ms:g} makes a gradient of {setup.readout_steps} samples, and "
            f"{hardware.name} takes {most}.",
            key="readout.duration_ms",
            remedy=f"Use {longest_ms:.10g} or less.",
        )


def memory_warning(timeline: Timeline, shapes: int) -> str:
    """Return a warning if an interpreter that keeps each segment's shapes in memory gets very many."""
    if not timeline.setup.gap_steps or shapes < MANY_SHAPES:
        return ""
    turning = "" if ExportOptions.of(timeline.protocol).rotations else " with export.rotations = true"
    return (
        f"The shots have {shapes} different shapes, each a segment of its own, and the waveform memory of "
        f"{timeline.setup.hardware.name} may not hold them. Slices, a stack, and cones{turning} have far fewer."
    )
