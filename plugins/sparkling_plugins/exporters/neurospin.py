"""The gradients for NeuroSpin's own sequence."""

from dataclasses import replace
from pathlib import Path

from pydantic import Field, field_validator

from sparkling_core import Finding, InputError, Job, Verdict
from sparkling_plugins.exporters.sequence_files import JobExporter
from sparkling_plugins.formats.neurospin import RASTER_US, VERSIONS, GradientFile
from sparkling_sequences import check_readouts

#: Single precision loses less than a hundredth of this over the longest readouts.
K_PIXELS = 0.03


class Neurospin(JobExporter):
    """A .bin file with the readouts' gradients alone, read back and checked. Its sequence adds the ramps."""

    name = "neurospin"
    version: float = Field(5.0, description="Of the file: 4.1, 4.2, 5.0 or 5.1.")

    @field_validator("version")
    @classmethod
    def _known(cls, version: float) -> float:
        if version not in VERSIONS:
            raise ValueError(f"= {version} is unknown. Use one of {', '.join(map(str, VERSIONS))}.")
        return version

    def write_job(self, job: Job, path: Path) -> Verdict:
        assert job.trajectory is not None
        trajectory, protocol = job.trajectory, job.protocol
        geometry, hardware = protocol.geometry, protocol.hardware
        oversampling = RASTER_US / protocol.readout.dwell_us
        if hardware.gradient_raster_us != RASTER_US or abs(oversampling - round(oversampling)) > 1e-6:
            raise InputError(
                f"a NeuroSpin file needs a raster of {RASTER_US} µs and a dwell time that divides it, and "
                f"this design has {hardware.gradient_raster_us} and {protocol.readout.dwell_us:g} µs."
            )
        GradientFile(
            trajectory.k,
            tuple(geometry.fov_m.tolist()),
            geometry.matrix,
            round(oversampling),
            hardware.gamma_hz_per_t,
            protocol.echo_index / protocol.steps,
        ).write(path, self.version)
        k = GradientFile.read(path).k
        error = (abs(k - trajectory.k) * geometry.fov_m).max()
        # Rounding may put a point a hair beyond kmax, and the sequence around the readouts is not ours.
        findings = check_readouts(replace(trajectory, k=k), registry=job.registry).findings
        played = [finding for finding in findings if finding.name not in ("k-space extent", "sequence")]
        return Verdict((*played, Finding.measured("k read back", error, K_PIXELS, "pixel")))
