"""What an exporter calls to get a checked sequence."""

from pathlib import Path

from sparkling_core import Job, Verdict
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.planning.plan import plan_timeline, warn_about


def write_sequence(job: Job, sequence: Path, mrd: Path | None) -> Verdict:
    """Write an export's Pulseq file, or its parts, and their ISMRMRD trajectory. Read them back, and check them.

    Args:
        job: As `Exporter.write_job` gets it.
        sequence: The Pulseq file. Parts go beside it, as `existing_parts` finds them.
        mrd: The ISMRMRD file. With None it is not written, and the sequence is held to what it would say.

    Returns:
        The checks on the files, for `write_job` to return.

    Raises:
        InputError: If the sequence cannot be planned, such as for a TE that is too short.
    """
    from sparkling_sequences.export.files import write_and_check  # It imports h5py and ismrmrd.

    assert job.trajectory is not None
    warn_about(timeline := job.once(plan_timeline))
    return write_and_check(Scan(job.trajectory, timeline), sequence, mrd, job.registry)
