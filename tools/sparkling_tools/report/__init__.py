"""The report: one page that works offline, on one design or on several side by side."""

from collections.abc import Sequence
from pathlib import Path

from sparkling_core import InputError, Registry, Verdict
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.staging import require_writable, write_text
from sparkling_tools.check import CheckedDesign
from sparkling_tools.report.page import render

MAX_DESIGNS = 6


@naming_wrong_types
def report(
    designs: Sequence[str | Path],
    output: str | Path,
    *,
    force: bool = False,
    registry: Registry | None = None,
    rehearse: bool = False,
) -> list[Verdict]:
    """Write one self-contained HTML page on a design, or on several side by side.

    Args:
        designs: From 1 to 6 paths. Each is a run's folder, whose files are checked again as they are now, or a
            trajectory's `.npz` file, of which only the readouts are checked.
        output: The page to write.
        force: Replace it if it exists.
        registry: Where plugins are looked up. Default: the installed ones.
        rehearse: Show each run's simulated image of a head with fat, an uneven field and imperfect gradients. That
            takes three reconstructions.

    Returns:
        The verdict on each design. A failed check raises nothing: the page shows it.

    Raises:
        InputError: If a design cannot be read, or the page may not be written.
    """
    if isinstance(designs, str | Path):
        raise InputError("`designs` is a list of paths.", remedy=f"Give [{str(designs)!r}].")
    if not 1 <= len(designs) <= MAX_DESIGNS:
        raise InputError(f"a report takes from 1 to {MAX_DESIGNS} designs, not {len(designs)}.")
    require_writable([Path(output)], designs, force=force)
    registry = registry or Registry()
    checked = [CheckedDesign.load(Path(design), registry) for design in designs]
    write_text(Path(output), render(checked, registry, rehearse=rehearse), force=force)
    return [design.verdict for design in checked]
