"""Seeded random protocols over all modules and profiles, as a second parser reads their files."""

import re

import numpy as np
import pytest
from scipy.signal import fftconvolve

from references import EXAMPLE_PNS, acquisitions, pypulseq_pns
from second_parser import Played
from small import profile, run, slice_protocol, volume_protocol
from sparkling_core import InputError, Registry
from sparkling_sequences import existing_parts

pytestmark = pytest.mark.filterwarnings("ignore::sparkling_core.SparklingWarning")

PROFILES = [entry.name for entry in Registry().entries("profile")]
SEEDS = range(2 * len(PROFILES))


def random_settings(seed):
    rng = np.random.default_rng([13, seed])

    def sometimes(share=0.4):
        return bool(rng.random() < share)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    plain = profile(PROFILES[seed % len(PROFILES)])
    added = {"pns": EXAMPLE_PNS} if not plain.pns and sometimes() else {}
    added |= {"forbidden_bands": profile().forbidden_bands} if not plain.forbidden_bands and sometimes() else {}
    hardware = profile(plain.name, peak_b1_ut=pick(12, 18, 25), **added)
    strategy = pick("2d", "2d", "stack", "cones", "full-3d")
    dims, centre_out, sodium = 2 if strategy == "2d" else 3, sometimes(0.3), sometimes(0.15)
    fat = None if sodium else pick(None, "saturation", "water")
    action = "wait" if hardware.segment_gap_us else "send"
    settings = {
        "hardware": hardware,
        "geometry.fov_mm": [pick(200, 240)] * 2 + [96] * (dims - 2),
        "geometry.matrix": [pick(24, 32)] * 2 + [6] * (dims - 2),
        "geometry.slab_oversampling_percent": 30 * (dims == 3 and sometimes()),
        "readout.shots": 24 if dims == 3 else pick(3, 5),
        "readout.duration_ms": pick(3.2, 4, 5.6),
        "readout.dwell_us": pick(4, 10),
        "readout.echo_fraction": 0 if centre_out else 0.5,
        "readout.frames": pick(1, 1, 2),
        "limits.gradient_mt_per_m": hardware.gradient_mt_per_m * pick(0.6, 1),
        "limits.slew_t_per_m_per_s": hardware.slew_t_per_m_per_s * pick(0.6, 1),
        "limits.start": "rest" if centre_out and sometimes(0.7) else "free",
        "limits.avoid_resonances": bool(hardware.forbidden_bands) and sometimes(0.7),
        "sequence.echoes": pick(1, 1, 2),
        "sequence.averages": pick(1, 1, 2),
        "sequence.noise_scans": pick(0, 2),
        "sequence.shot_order": pick("sequential", "golden", "random"),
        "sequence.water_excitation": fat == "water",
        "modules.fat-saturation": fat == "saturation",
        "modules.reference-scan": sometimes() and {"voxel_mm": 30},
        "modules.trigger": sometimes() and {"action": action, "every": pick("scan", "repetition", "tr")},
        "modules.inversion": not sodium and sometimes() and {"ti_ms": 400, "period_ms": 900, "train": pick(3, 4)},
        "export.pulseq_version": pick("1.4.1", "1.5"),
        "export.rotations": hardware.reads_pulseq((1, 5, 1)) and strategy in ("stack", "cones") and sometimes(0.7),
        "export.repeats": "full",
        "strategy.name": strategy,
        "optimizer.steps": 4,
    }
    settings |= {"readout.nucleus": "23Na"} if sodium else {}
    settings |= {"limits.pns_percent": pick(50, 80)} if "pns" in added or (plain.pns and sometimes()) else {}
    settings |= {"strategy.rotation": "golden"} if strategy == "stack" else {}
    if dims == 2:
        settings |= {"sequence.slices": pick(1, 3), "sequence.slice_order": pick("interleaved", "descending")}
    return settings


def chronaxie_percent(gradient, raster, keys):
    slew, chronaxie = np.diff(gradient, axis=0, prepend=0) / raster, keys["chronaxie_us"] / 1e6
    response = chronaxie / (chronaxie + (np.arange(20 * chronaxie / raster) + 0.5) * raster) ** 2 * raster
    by_axis = fftconvolve(slew, response[:, None], axes=0) * keys["length_m"] / keys["rheobase_t_per_s"]
    return 100 * np.linalg.norm(by_axis, axis=1)


def assert_within_limits(played, protocol):
    hardware, gradient = protocol.hardware, played.gradient / protocol.hardware.gamma_hz_per_t
    assert played.raster == pytest.approx(hardware.raster_s)
    assert np.linalg.norm(gradient, axis=1).max() <= protocol.max_gradient_t_per_m
    slew = np.diff(gradient, axis=0, prepend=0, append=0) / played.raster
    assert np.linalg.norm(slew, axis=1).max() <= protocol.max_slew_t_per_m_per_s
    for pulse in (found.event for found in played.pulses):
        assert abs(pulse.signal).max() / hardware.gamma_mhz_per_t <= hardware.peak_b1_ut
        assert pulse.delay >= hardware.rf_dead_time_us / 1e6 - 1e-9
        assert len(pulse.signal) <= (hardware.max_rf_samples or np.inf)
    assert all(adc.event.delay >= hardware.adc_dead_time_us / 1e6 - 1e-9 for adc in played.adcs)
    if percent := protocol.limits.pns_percent:
        is_ge = "chronaxie_us" in hardware.pns.model_dump()
        found = chronaxie_percent(gradient, played.raster, hardware.pns.options) if is_ge else pypulseq_pns(gradient)
        assert found.max() <= percent


def assert_one_shape_for_each_trid(played):
    def form(block):
        events = [event for event in (block.gx, block.gy, block.gz, block.rf, block.adc) if event is not None]
        shapes = [getattr(event, "waveform", getattr(event, "signal", np.ones(1))) for event in events]
        return bool(block.rf), bool(block.adc), [np.round(abs(s) / (abs(s).max() or 1), 4).tolist() for s in shapes]

    first = {}
    for trid, blocks in played.segments:
        assert first.setdefault(trid, forms := [form(block) for block in blocks]) == forms


def centre(pulse):
    """Excitations are symmetric."""
    return pulse.at + pulse.event.shape_dur / 2


def assert_plays(played, protocol, header, stored):
    geometry, excited = protocol.geometry, {}
    for adc, acquisition in zip(played.adcs, stored, strict=True):
        if adc.labels.get("NOISE"):
            continue
        pulse = [pulse for pulse in played.pulses if pulse.at < adc.at][-1]
        times = adc.at + (np.arange(adc.event.num_samples) + 0.5) * adc.event.dwell
        k = (played.area(times) - played.area(centre(pulse)))[:, : geometry.dims] * geometry.fov_m
        assert abs(k - acquisition.traj * geometry.matrix).max() < 0.03
        if not adc.labels.get("REF"):
            te_s = adc.start + protocol.echo_index * played.raster - pulse.start - pulse.event.shape_dur / 2
            assert 1e3 * te_s == pytest.approx(header.sequenceParameters.TE[acquisition.idx.contrast], abs=1e-5)
            excited.setdefault(acquisition.idx.slice, set()).add(pulse.start)
    for starts in excited.values():
        assert 1e3 * np.diff(sorted(starts)).min() == pytest.approx(header.sequenceParameters.TR[0], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_second_parser_finds_the_mrd_s_k_and_times_within_every_limit(seed, tmp_path):
    settings = random_settings(seed)
    protocol = (slice_protocol if settings["strategy.name"] == "2d" else volume_protocol)(settings)
    if settings["strategy.name"] == "stack":
        protocol = protocol.replace({"readout.shots": 3 * protocol.oversampled().geometry.matrix[2]})
    try:
        protocol = run(protocol, tmp_path).trajectory.protocol
    except InputError as refusal:
        longer = float(re.search(r"Use readout.duration_ms = ([\d.]+\d)", str(refusal))[1])
        protocol = run(protocol.replace({"readout.duration_ms": longer}), tmp_path).trajectory.protocol
    [path] = existing_parts(tmp_path / "sequence.seq")
    played = Played(path, (protocol.hardware.segment_gap_us or 0) / 1e6)
    assert bool(played.segments) == protocol.hardware.name.startswith(("mr750", "premier", "uhp"))
    assert_within_limits(played, protocol)
    assert_one_shape_for_each_trid(played)
    assert_plays(played, protocol, *acquisitions(tmp_path / "trajectory.mrd"))


def test_the_seeds_cover_every_module():
    drawn = [random_settings(seed) for seed in SEEDS]
    modules = [f"modules.{entry.name}" for entry in Registry().entries("module") if "sparkling-mri " in entry.origin]
    for key in (*modules, "sequence.water_excitation", "export.rotations", "limits.avoid_resonances"):
        assert sum(bool(settings[key]) for settings in drawn) >= 3, key
