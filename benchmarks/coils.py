"""What designing for an array gains: over one coil's design, over a search of spirals, and off resonance."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.choices import CUTOFFS, DECAYS, climbed
from benchmarks.comparisons import NOISE
from benchmarks.measure import Table, timed
from benchmarks.quality import brain_in
from sparkling_core import Protocol, Trajectory, design
from sparkling_imaging.simulate.phantom import load_object
from sparkling_imaging.simulate.scoring import Scorer
from sparkling_tools.recon import ReconSettings
from sparkling_tools.search.tune.scene import load_field
from sparkling_tools.simulate import Conditions, score

#: Matrix, FOV in mm, shots, readout in ms, slew limit, and coils.
SCANS = (
    ((96, 96), (220, 220), 2, 5.12, 150, 8),
    ((96, 96), (192, 192), 1, 12.8, 180, 32),
    ((128, 96), (240, 180), 2, 10.24, 120, 12),
    ((128, 128), (220, 220), 8, 2.56, 180, 20),
    ((128, 128), (256, 256), 4, 7.68, 55, 8),
    ((128, 128), (200, 200), 24, 1.28, 180, 16),
    ((128, 160), (176, 220), 3, 12.8, 150, 24),
    ((160, 160), (220, 220), 6, 5.12, 150, 16),
    ((160, 160), (240, 240), 2, 20.48, 180, 32),
    ((192, 192), (220, 220), 12, 5.12, 150, 8),
)
STARTS = ("radial", "vd-spiral")
UNREFINED = {"refiner.name": "none"}


def benchmark(data: Path | None) -> list[Table]:
    brain = brain_in(data)
    rows, leads = zip(*(_against_spirals(scan, brain) for scan in SCANS), strict=True)
    return [
        Table(
            "Beside one coil's design and the best spiral",
            "The PSNR in dB of the brain slice, with a reference scan and noise of 1 % of the peak. Arrows lead "
            "from the design without `[coils]` to that with, and on to the refined one. All are scored with the "
            "array. The last two columns have the lead of the refined spiral start over the best plain spiral that a "
            "grid search finds for each image. On average it is {:+z.2f} dB on the brain, and {:+z.2f} dB on the "
            "built-in head.".format(*np.mean(leads, 0)),
            ["matrix", "shots × ms", "T/m/s", "coils", "radial start", "spiral start", "lead, brain", "lead, head"],
            rows,
        ),
        Table(
            "Off resonance",
            "The same, in the built-in head's field at 3 T with a T2* of 45 ms and 8 virtual coils, before and after "
            "the refiner. The last column has the time of the design with the refiner, over that without.",
            ["matrix", "shots × ms", "start", "field corrected", "field not corrected", "time"],
            [_off_resonance(scan, start, brain) for scan in (SCANS[2], SCANS[7], SCANS[8]) for start in STARTS],
        ),
    ]


def _protocol(scan: Sequence[Any], start: str) -> Protocol:
    matrix, fov_mm, shots, duration_ms, slew, coils = scan
    return Protocol(
        hardware="prisma-3t",
        geometry={"matrix": matrix, "fov_mm": fov_mm},
        readout={"shots": shots, "duration_ms": duration_ms, "dwell_us": 5},
        limits={"gradient_mt_per_m": 40, "slew_t_per_m_per_s": slew},
        modules={"reference-scan": {}},
        coils={"count": coils},
        initializer=start,
    )


def _sizes(scan: Sequence[Any]) -> list[str]:
    return [" × ".join(map(str, scan[0])), f"{scan[2]} × {scan[3]:g}"]


def _against_spirals(scan: Sequence[Any], brain: Path) -> tuple[list[str], list[float]]:
    radial, spiral = (_protocol(scan, start) for start in STARTS)

    def psnr_db(image: Any, shots: Trajectory) -> float:
        return score(Trajectory(shots.k, radial), image, Conditions(noise=NOISE)).psnr_db

    def plain(image: Any, cutoff: int, decay: int) -> float:
        keys = {"initializer.cutoff": CUTOFFS[cutoff], "initializer.decay": DECAYS[decay], "optimizer.steps": 0}
        return psnr_db(image, design(spiral.replace(keys)))

    stages: list[dict[str, Any]] = [{"coils.count": 1}, UNREFINED, {}]
    designs = [[design(protocol.replace(keys)) for keys in stages] for protocol in (radial, spiral)]
    cells = [" → ".join(f"{psnr_db(brain, shots):.1f}" for shots in each) for each in designs]
    place, leads = (CUTOFFS.index(0.54), DECAYS.index(2)), []
    for image in (brain, "head"):
        place, best = climbed(cache(partial(plain, image)), place)
        leads.append(psnr_db(image, designs[-1][-1]) - best)
    return [*_sizes(scan), *map(str, scan[4:]), *cells, *(f"{lead:+z.2f}" for lead in leads)], leads


def _off_resonance(scan: Sequence[Any], start: str, brain: Path) -> list[str]:
    protocol = _protocol(scan, start)
    times, designs = zip(*(timed(partial(design, protocol.replace(keys))) for keys in (UNREFINED, {})), strict=True)
    cells = [" → ".join(f"{in_field(k, brain, NOISE, corrected=c):.1f}" for k in designs) for c in (True, False)]
    return [*_sizes(scan), f"`{start}`", *cells, f"{times[1] / times[0]:.0f}×"]


def in_field(trajectory: Trajectory, image: Any, noise: float, *, corrected: bool, **more: Any) -> float:
    """Return the PSNR in the built-in head's field. `more` goes to the `Scorer`."""
    protocol, conditions = trajectory.protocol, Conditions(noise=noise, t2star_ms=45)
    field_hz, [truth] = load_field("head", protocol), load_object(image, protocol.geometry.matrix)
    assert field_hz is not None
    scorer = Scorer(
        trajectory, conditions, ReconSettings(virtual_coils=8), field_hz=field_hz[0], correct_field=corrected, **more
    )
    return scorer.score(truth).psnr_db
