"""The gradients of NeuroSpin's own sequence."""

from pathlib import Path
from typing import Any

from sparkling_core import Importer, InputError, Protocol, StoredShots
from sparkling_plugins.formats.neurospin import RASTER_US, GradientFile


class NeurospinImporter(Importer):
    """A .bin file of gradients. It states its geometry, dwell time and echo, which replace the protocol's."""

    name = "neurospin"
    suffixes = (".bin",)

    def read(self, path: Path, protocol: Protocol) -> StoredShots:
        file, hardware, dims = GradientFile.read(path), protocol.hardware, protocol.geometry.dims
        if len(file.matrix) != dims:
            raise InputError(f"is {len(file.matrix)}D, and the protocol is {dims}D.", remedy="Choose another protocol.")
        if hardware.gradient_raster_us != RASTER_US:
            raise InputError(f"is for a gradient raster of {RASTER_US} µs, which {hardware.name} does not have.")
        settings: dict[str, Any] = {
            "geometry.fov_mm": tuple(round(side * 1e3, 3) for side in file.fov_m),
            "geometry.matrix": file.matrix,
            "readout.dwell_us": RASTER_US / file.oversampling if file.oversampling > 0 else protocol.readout.dwell_us,
            "readout.echo_fraction": round(file.echo_fraction, 6),
        }
        ticks = settings["readout.dwell_us"] / hardware.dwell_raster_us
        if abs(ticks - round(ticks)) > 1e-6:
            del settings["readout.dwell_us"]
        return StoredShots(file.k, "per-m", settings=settings, definite=True)
