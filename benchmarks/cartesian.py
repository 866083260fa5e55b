"""`compare` on scans where SPARKLING gains on Cartesian parallel imaging, and on some where it loses."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchmarks.comparisons import BRAIN
from benchmarks.measure import Table
from sparkling_core import Protocol
from sparkling_tools.search.compare import compare
from sparkling_tools.search.compare.table import CARTESIAN, FULL, PROTOCOL, SPIRAL
from sparkling_tools.simulate import Conditions
from sparkling_tools.text import sides

NOISE, COILS = 0.02, 16
SHARED = {
    "hardware": "prisma-3t",
    "limits": {"gradient_mt_per_m": 40, "slew_t_per_m_per_s": 150},
    "modules": {"reference-scan": {}},
}
SLICE, VOLUME = {"fov_mm": (220, 220), "matrix": (192, 192)}, {"fov_mm": (200, 200, 160), "matrix": (40, 40, 32)}
#: The geometry, the shots and their duration in ms, and the conditions that differ.
CASES: tuple[tuple[dict[str, Any], int, float, dict[str, Any]], ...] = (
    (SLICE, 8, 15.36, {}),
    (SLICE, 16, 15.36, {}),
    (SLICE, 48, 3.84, {}),
    (SLICE, 96, 3.84, {}),
    (SLICE, 16, 15.36, {"noise": 0.2}),
    (SLICE, 16, 15.36, {"off_resonance_hz": 50}),
    (VOLUME, 40, 5.12, {}),
    (VOLUME, 200, 1.28, {}),
)
_FIGURES = ("SPARKLING", "Cartesian", "lead", "lead with corners", "spiral", "full")
_WORDS = {"noise": "noise of {:.0%}", "off_resonance_hz": "{} Hz off resonance"}


def benchmark(data: Path | None) -> list[Table]:
    """`data` is the folder with the public brain image. Without it, the built-in head stands in."""
    brain = data / BRAIN if data and (data / BRAIN).is_file() else None
    return [
        Table(
            "Cartesian scans of the same duration",
            f"PSNR in dB by `compare`, with {COILS} coils and noise of {100 * NOISE:g} % of the peak. Slices show the "
            f"{'brain slice' if brain else 'built-in head'}, and volumes the built-in head. The protocols have "
            "40 mT/m, 150 T/m/s, `[coils]` and a reference scan, and leave the design to its defaults.",
            ("matrix", "shots × ms", "AF", "with", *_FIGURES, "the Cartesian scan"),
            [row(*case, brain) for case in CASES],
        )
    ]


def row(
    geometry: Mapping[str, Any], shots: int, duration_ms: float, changes: Mapping[str, Any], brain: Path | None
) -> list[str]:
    protocol = Protocol(SHARED, **geometry, shots=shots, duration_ms=duration_ms, dwell_us=5, coils={"count": COILS})
    image = brain if brain and protocol.geometry.dims == 2 else "head"
    with tempfile.TemporaryDirectory() as folder:
        found = compare(protocol, folder, image=image, conditions=Conditions(**{"noise": NOISE, **changes}), replicas=2)
    scans = {scan.name: scan for scan in found.scans}
    own, usual, spiral, full = (scans[name].psnr_db for name in (PROTOCOL, CARTESIAN, SPIRAL, FULL))
    cornered = scans[PROTOCOL].psnr_with_corners_db - scans[CARTESIAN].psnr_with_corners_db
    return [
        sides(protocol.geometry.matrix),
        f"{shots} × {duration_ms:g}",
        f"{scans[FULL].shots / shots:.0f}",
        ", ".join(_WORDS[key].format(value).replace("%", " %") for key, value in changes.items()),
        *(f"{own:.1f}", f"{usual:.1f}", f"{own - usual:+z.1f}", f"{cornered:+z.1f}", f"{spiral:.1f}", f"{full:.1f}"),
        scans[CARTESIAN].description,
    ]
