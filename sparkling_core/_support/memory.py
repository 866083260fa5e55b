"""Refusing work that would not fit in memory."""

from contextlib import suppress
from pathlib import Path

import psutil

from sparkling_core.errors import InputError

#: A container or a batch job may be allowed less than the machine has.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
#: Under a limit, threads and libraries that are yet to start reserve about so much.
_RESERVED_BYTES = 300_000_000


def available_bytes() -> int:
    """Return the memory that this process can still take."""
    available = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            available = min(available, int(Path(path).read_text()))
    process = psutil.Process()
    # `ulimit -v` and `ulimit -d` count what is reserved, even if it is not in use.
    for limit, used in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, limit) and (most := process.rlimit(getattr(psutil, limit))[0]) != psutil.RLIM_INFINITY:
            available = min(available, max(most - getattr(process.memory_info(), used) - _RESERVED_BYTES, 0))
    return available


def require_memory(needed_bytes: float, subject: str, advice: str = "") -> None:
    """Refuse work that needs more memory than this process can still take.

    Args:
        needed_bytes: An estimate of what it needs.
        subject: What needs it, as the start of a sentence.
        advice: A sentence on what the user can do.

    Raises:
        InputError: If there is too little.
    """
    if needed_bytes > (available := available_bytes()):
        raise InputError(
            f"{subject} needs about {max(needed_bytes / 1e9, 0.1):,.1f} GB of memory, and {available / 1e9:.1f} GB "
            f"are available. {advice}".strip()
        )
