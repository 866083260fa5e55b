"""What the planner makes of a protocol, and what it refuses."""

import pytest

from small import slice_protocol, volume_protocol
from sparkling_core import InputError, Protocol, design
from sparkling_core.api import start_design
from sparkling_sequences.planning.plan import plan_timeline
from sparkling_tools.report.advice import advice

READY = ["swi-3t", "qsm-3t", "mprage-3t", "fmri-7t", "knee-3t", "sodium-7t"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"readout.duration_ms": 310, "readout.dwell_us": 40}, "Use 299"), ({"readout.dwell_us": 0.2}, "10239|10240")],
)
def test_events_that_are_too_long_for_united_imaging_are_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        design(slice_protocol({"hardware": "umr790-3t"} | settings))


@pytest.mark.parametrize(
    ("key", "value", "others", "advice"),
    [
        ("sequence.te_ms", 0.5, {}, "The shortest TE is"),
        ("sequence.tr_ms", 1, {}, "The shortest TR is"),
        ("sequence.echo_spacing_ms", 1, {"sequence.echoes": 2}, "The shortest echo spacing is"),
        ("modules.inversion.ti_ms", 1, {}, "The shortest TI is"),
        ("sequence.slab_thickness_mm", 50, {}, "Remove it"),
        ("export.rotations", True, {"hardware.pulseq_version": "1.4.1"}, "Remove it"),
        ("export.pulseq_version", "1.5", {"hardware.pulseq_version": "1.4.1"}, "Remove it"),
        ("readout.dwell_us", 0.2, {"hardware": "umr790-3t"}, "or more"),
    ],
)
def test_a_refusal_has_its_key_and_its_remedy_as_fields(key, value, others, advice):
    with pytest.raises(InputError) as refused:
        design(slice_protocol(others | {key: value}))
    assert refused.value.key == key
    assert advice in refused.value.remedy


@pytest.mark.parametrize(("key", "value"), [("slices", 2), ("slice_gap_mm", 0), ("slice_order", "ascending")])
def test_a_key_for_slices_is_refused_in_a_volume(key, value):
    with pytest.raises(InputError, match="is for slices") as refused:
        volume_protocol({f"sequence.{key}": value})
    assert refused.value.key == f"sequence.{key}"


@pytest.mark.slow
@pytest.mark.parametrize("preset", READY)
def test_a_preset_that_is_ready_to_scan_has_time_to_avoid_the_bands_and_needs_no_advice(preset):
    job = start_design(Protocol.load(preset), registry=None, progress=None, checkpoint=None, resume=False)
    assert job.protocol.limits.avoid_resonances
    assert not plan_timeline(job).hurried
    assert not advice(job.protocol, plan_timeline(job).notes)
