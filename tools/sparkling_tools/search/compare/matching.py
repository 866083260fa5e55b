"""The fewest shots that reach a given PSNR."""

import math

from sparkling_core import Protocol, Registry
from sparkling_core.errors import log
from sparkling_tools.search.compare.cartesian import line_count
from sparkling_tools.search.compare.scaling import with_shots
from sparkling_tools.search.compare.scoring import Scored
from sparkling_tools.search.compare.trials import Trials

#: The search ends when the counts that reach it and that do not are this near.
PRECISION = 0.03


def fewest_shots(protocol: Protocol, own: Scored, psnr_db: float, trials: Trials, registry: Registry) -> Scored:
    """Double or halve the shots, and then bisect. If none reach it, return the best of the designs.

    It tries no more shots than a fully sampled scan has lines. A count that cannot be designed does not reach it.
    """
    most = max(line_count(protocol.geometry.matrix), protocol.readout.shots)
    found: dict[int, Scored | None] = {protocol.readout.shots: own}
    while True:
        enough = min((n for n, scan in found.items() if scan and scan.psnr_db >= psnr_db), default=0)
        short = max((n for n in found if n < enough or not enough), default=0)
        wanted = min(2 * short, most) if not enough else math.sqrt(short * enough) if short else enough / 2
        changed = with_shots(protocol, wanted, registry)
        if (shots := changed.readout.shots) in found or short >= (1 - PRECISION) * (enough or most):
            return found.get(enough) or max(filter(None, found.values()), key=lambda scan: scan.psnr_db)
        [outcome] = trials.ranked({"": [changed]})[""]
        found[shots] = scan = trials.tuned({"": outcome})[""] if isinstance(outcome, Scored) else None
        log.info("Looking for %.2f dB: %d shots %s", psnr_db, shots, f"give {scan.psnr_db:.2f}" if scan else "fail")
