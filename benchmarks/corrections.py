"""What each correction brings on a simulated head."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import Table, misfit
from sparkling_core import Protocol, Registry
from sparkling_imaging.simulate.head import head_brain, head_water
from sparkling_tools.girf import fit_response, girf_sequence
from sparkling_tools.recon import ReconSettings, recon
from sparkling_tools.run import run
from sparkling_tools.simulate import Conditions, GradientErrors, simulate

CONDITIONS = Conditions(coils=8, t1_ms=1200, t2star_ms=45)
SHARED = {"hardware": "prisma-3t", "limits": {"gradient_mt_per_m": 40, "slew_t_per_m_per_s": 150}}
SCANS: dict[str, dict[str, Any]] = {
    "3 slices at z = 20, 50 and 80 mm; 128², 10 shots of 12.8 ms": {
        "geometry": {"fov_mm": [240, 240], "matrix": [128, 128], "offset_mm": [15, -20, 50]},
        "readout": {"shots": 10, "duration_ms": 12.8, "dwell_us": 5},
        "sequence": {"flip_angle_deg": 15, "slices": 3, "slice_gap_mm": 27},
    },
    "A volume at z = 30 mm; 56 × 56 × 40, 120 shots of 10.24 ms": {
        "geometry": {"fov_mm": [224, 224, 160], "matrix": [56, 56, 40], "offset_mm": [10, -15, 30]},
        "readout": {"shots": 120, "duration_ms": 10.24, "dwell_us": 10},
        "sequence": {"flip_angle_deg": 15},
    },
}


def benchmark(data: Path | None) -> list[Table]:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folder, errors = Path(scratch), GradientErrors.of(response="example")
        girf_sequence(Registry().hardware("prisma-3t"), folder / "girf")
        simulate(folder / "girf", folder / "ball.mrd", Conditions(coils=4, t2star_ms=60), gradient_errors=errors)
        fit_response(folder / "ball.mrd", folder / "girf", folder / "response.npz")
        rows = [[name, *_steps(Protocol(**SHARED, **tables), folder, errors)] for name, tables in SCANS.items()]
    method = (
        "PSNR in dB within the brain of the built-in head, with its fat, its field map and the gradient response "
        "`example`. The scans are at 2.89 T, with 8 coils and the shortest TE and TR. Each column adds one "
        "correction to those before it; the response is the one that `girf fit` finds on a simulated ball. The "
        "perfect scanner has no fat, an even field and exact gradients. As the head is a digital phantom, `recon` "
        "keeps the corners of k-space, with `extrapolate=true`."
    )
    header = ["scan", "none", "fat saturation", "reference scan", "response", "perfect scanner"]
    return [Table("Corrections", method, header, rows)]


def _steps(protocol: Protocol, folder: Path, errors: GradientErrors) -> Iterator[str]:
    matrix, raw = protocol.geometry.matrix, folder / "raw.mrd"
    brain = head_brain(matrix)

    def psnr(*, reference_scan: bool = True, girf: str | Path = "none") -> str:
        settings = ReconSettings(reference_scan=reference_scan, options={"extrapolate": True})
        options = {"girf": girf}
        image = recon(
            raw, folder / "i.nii", settings, force=True, trajectory=folder / "run", merge_options=options
        ).image
        found, truth = image[brain].reshape(brain.sum(), -1), head_water(matrix)[brain, None]
        return f"{-10 * np.log10(np.mean(misfit(found, truth) ** 2)):.1f}"

    for modules in ({}, {"modules.fat-saturation": True, "modules.reference-scan": True}):
        run(protocol.replace(modules), folder / "run", force=True, report=False)
        simulate(
            folder / "run",
            raw,
            CONDITIONS,
            image="head",
            fat="head",
            field_map="head",
            gradient_errors=errors,
            force=True,
        )
        yield psnr(reference_scan=False)
    yield from (psnr(), psnr(girf=folder / "response.npz"))
    simulate(folder / "run", raw, CONDITIONS.model_copy(update={"concomitant": False}), image="head", force=True)
    yield psnr()
