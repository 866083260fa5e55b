"""What a Pulseq file states in its `[DEFINITIONS]`."""

import re
from typing import Any

from sparkling_sequences.blocks.setup import Setup
from sparkling_sequences.export.scan import Scan
from sparkling_sequences.fat import is_proton


def scan_definitions(scan: Scan) -> dict[str, Any]:
    """TE is left out on purpose: defining it has stopped scans. Along z, a 2D scan's FOV covers all its slices."""
    protocol, slices = scan.protocol, scan.timeline.setup.slices
    definitions: dict[str, Any] = {
        "Name": re.sub(r"[^A-Za-z0-9_.+-]", "_", scan.timeline.sequence.title),
        "FOV": [*protocol.geometry.fov_m.tolist(), slices.extent_m][:3],
    }
    # These switch Siemens' interpreter to its 2D mode, so a volume must not have them.
    if protocol.geometry.dims == 2:
        definitions["SlicePositions"] = slices.positions_m.tolist()
        definitions |= {"SliceThickness": slices.thickness_m, "SliceGap": slices.gap_m}
    if centre := scan.trajectory.cartesian_centre:  # It tells `merge` where the sensitivities can come from.
        definitions["CartesianCentre"] = [round(centre.core_radius_per_m, 6), round(centre.half_s, 9)]
    return definitions | readout_definitions(scan.timeline.setup)


def readout_definitions(setup: Setup) -> dict[str, Any]:
    """Return those that any sequence with these readouts needs."""
    protocol, definitions = setup.protocol, dict[str, Any]()
    if protocol.geometry.offset_mm:  # No interpreter acts on it. It tells `merge` where to centre the image.
        definitions["ReconShift"] = (protocol.geometry.shift_m * protocol.hardware.axis_signs + 0.0).tolist()
    if setup.adc.segments > 1:
        definitions["MaxAdcSegmentLength"] = setup.adc.segment_samples
    if protocol.readout.nucleus and not is_proton(protocol.hardware):  # Without it, Hz/m would be read as a proton's.
        definitions["GyromagneticRatio"] = round(protocol.hardware.gamma_hz_per_t)
    if protocol.limits.per_axis:
        definitions["GradientLimits"] = "per-axis"
    return definitions
