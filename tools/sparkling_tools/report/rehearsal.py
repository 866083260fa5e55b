"""A run's scan of the built-in head, on a perfect scanner and on an imperfect one."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sparkling_core import Job, Protocol, Registry, Trajectory
from sparkling_core.errors import log
from sparkling_imaging.girf.formats import profile_response
from sparkling_imaging.recon.slices import Slices
from sparkling_sequences import write_sequence
from sparkling_sequences.export.trajectory_file import as_exported
from sparkling_sequences.fat import is_proton
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.run_folder import MRD, SEQUENCE, TRAJECTORY
from sparkling_tools.merge import merge
from sparkling_tools.plots.canvas import colour_bar, panels, title
from sparkling_tools.recon import RawScan, ReconSettings
from sparkling_tools.simulate import Conditions, GradientErrors, simulate

_CONDITIONS = Conditions(coils=4, t2star_ms=45)


def plot_rehearsal(folder: Path, protocol: Protocol, registry: Registry) -> Figure:
    """Show the middle slice: ideal, with fat, field and gradient errors, and after the corrections that it allows."""
    response = profile_response(MrdFile(folder / MRD).header.gradient_response) or "example"
    head: dict[str, Any] = {"image": "head", "t1_map": "head" if is_proton(protocol.hardware) else None}
    referenced = ", reference scan" * ("reference-scan" in protocol.modules)
    log.info("Rehearsing the scan, which takes three reconstructions")
    with tempfile.TemporaryDirectory() as scratch:
        folder = _first_repetition(folder, Path(scratch), registry)
        ideal, raw, merged = (Path(scratch) / name for name in ("ideal.mrd", "raw.mrd", "merged.mrd"))
        simulate(folder, ideal, _CONDITIONS, gradient_errors=GradientErrors.of(), **head)
        head |= {"field_map": "head", "fat": "head" if is_proton(protocol.hardware) else None}
        simulate(folder, raw, _CONDITIONS, gradient_errors=GradientErrors.of(response=response), **head)
        merge(raw, folder, merged, girf=response)
        images = {
            "No fat, even field, perfect gradients": _middle(ideal, ReconSettings(), registry),
            "With all three, uncorrected": _middle(raw, ReconSettings(reference_scan=False), registry),
            f"Corrected: response{referenced}": _middle(merged, ReconSettings(), registry),
        }
    figure, axes = panels(1, 3, 4.05)
    white, (width, height) = np.quantile(next(iter(images.values())), 0.995), protocol.geometry.fov_mm[:2]
    for place, (panel, (heading, image)) in enumerate(zip(axes, images.items(), strict=True)):
        panel.set_position((0.005 + place / 3, 0.15, 0.323, 0.77))
        shown = panel.imshow(image.T / white, "gray", origin="lower", vmin=0, vmax=1.1, extent=(0, width, 0, height))
        colour_bar(panel, shown, "magnitude, relative to the ideal image", below_in=0.08)
        title(panel, heading)
        panel.set_axis_off()
    return figure


def _first_repetition(folder: Path, scratch: Path, registry: Registry) -> Path:
    """Return the run's folder, or for a series that of its first image alone."""
    if not MrdFile(folder / MRD).heads["idx"]["repetition"].any():
        return folder
    series = as_exported(Trajectory.load(folder / TRAJECTORY), folder / MRD)
    first = series.frame(0).with_settings({"sequence.repetitions": 1})
    write_sequence(Job(first.protocol, registry, trajectory=first), scratch / SEQUENCE, scratch / MRD)
    first.save(scratch / TRAJECTORY)
    return scratch


def _middle(raw: Path, settings: ReconSettings, registry: Registry) -> NDArray[Any]:
    scan = RawScan(raw)
    slices = Slices(scan, settings, None, registry)
    image = abs(slices.solver.solve(next(slices.batches(scan.slices // 2)), registry)[0, 0])
    return np.asarray(image if image.ndim == 2 else image[..., image.shape[2] // 2])
