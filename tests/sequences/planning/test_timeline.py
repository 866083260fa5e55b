"""Sequence types, modules and checks from a script, as a user would write them. pydisseqt and pypulseq read them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import ismrmrd
import numpy as np
import pypulseq as pp
import pytest

from own_plugins import Balanced, Blip, LongestBlock, Navigator
from references import EXAMPLE_PNS, acquisitions, encounters, moments, played, pypulseq_pns
from scans import SLICE as SCAN, correlation, run_folder
from small import SLICE, as_flags, profile, run, slice_protocol
from sparkling_core import InputError, LimitError, Protocol, Registry, Trajectory, design, export, hookimpl
from sparkling_sequences import AdcWindow, Block, Module, ModulePlugin, check_sequence, plan_sequence
from sparkling_sequences.planning.planner import Planner
from sparkling_tools.check import check
from sparkling_tools.merge import merge
from sparkling_tools.recon import recon
from sparkling_tools.simulate import simulate

SMALL = ["2d-7t", *as_flags(SLICE)]
REGISTRY = Registry(Balanced, Blip, Navigator)


def protocol_with(overrides, registry=REGISTRY):
    return Protocol.load("2d-7t", SLICE | overrides, registry=registry)


def blocks_of(path):
    sequence = pp.Sequence()
    sequence.read(str(path))
    return [sequence.get_block(number) for number in sequence.block_events]


def event_letters(path):
    """Return a letter for each blip, excitation, ADC and trigger of a file."""
    letters = ""
    for block in blocks_of(path):
        letters += "t" * bool(getattr(block, "trigger", None)) + "e" * bool(block.rf) + "a" * bool(block.adc)
        letters += "B" * bool(
            block.gy is not None and block.gy.type == "trap" and round(block.gy.area, 1) == Blip().area
        )
    return letters


@pytest.mark.parametrize(
    ("every", "expected"),
    [
        ("scan", "B eeee {tr}{tr}{tr} {tr}{tr}{tr}"),
        ("repetition", "eeee B{tr}{tr}{tr} B{tr}{tr}{tr}"),
        ("train", "Beeee B{tr}{tr}B{tr}ee B{tr}{tr}B{tr}ee"),
        ("tr", "BeeBee" + "B{tr}" * 6),
        ("excitation", "Be" * 4 + "Bea" * 12),
    ],
)
def test_a_module_plays_as_often_as_it_says(every, expected, tmp_path):
    settings = {"readout.shots": 3, "sequence.repetitions": 2, "sequence.dummy_scans": 2, "sequence.tr_ms": 30}
    made = run(protocol_with(settings | {"modules.blip.every": every}), tmp_path, registry=REGISTRY)
    assert event_letters(tmp_path / "sequence.seq") == expected.format(tr="eaea").replace(" ", "")
    sequence, _ = played(tmp_path / "sequence.seq")
    assert made.verdict.measured["scan_time_s"] == pytest.approx(sequence.duration())
    intervals = np.diff(encounters(sequence, "rf").mean(1)[::2])
    assert intervals.min() == pytest.approx(0.03)
    assert (intervals.max() > 0.0301) == (every in ("repetition", "train"))


@pytest.mark.parametrize(("every", "in_each"), [("scan", False), ("file", True), ("train", True)])
def test_parts_hold_whole_trains_and_what_is_once_for_the_scan_is_in_the_first(every, in_each, tmp_path):
    settings = {"readout.shots": 10, "sequence.slices": 1, "export.max_file_mb": 0.082, "modules.blip.every": every}
    run(protocol_with(settings), tmp_path, registry=REGISTRY)
    first, *later = map(event_letters, sorted(tmp_path.glob("*.seq")))
    assert later
    assert first.startswith("B")
    assert all(("B" in part) == in_each for part in later)
    assert every != "train" or all(re.fullmatch("Bee(Beaea)+", part) for part in (first, *later))


@pytest.mark.slow
@pytest.mark.parametrize("every", ["scan", "train", "tr", "excitation"])
def test_a_module_s_gradients_are_in_the_pns_budget(every, tmp_path):
    settings = {"hardware": profile(pns=EXAMPLE_PNS), "modules.blip": {"every": every, "area": 3000}}
    peaks = []
    for name, limit in (("free", {"hardware": profile()}), ("held", {"limits.pns_percent": 40})):
        run(protocol_with(settings | limit), tmp_path / name, registry=REGISTRY)
        peaks.append(pypulseq_pns(played(tmp_path / name / "sequence.seq")[1]).max())
    assert peaks[1] <= 40 < peaks[0]


def test_a_module_s_own_readouts_are_in_both_files_and_not_in_the_image(tmp_path):
    trajectory = design(slice_protocol(SCAN))
    images = []
    for name, settings in (("plain", {}), ("navigated", {"modules.navigator": {}})):
        folder = run_folder(tmp_path / name, settings, trajectory, REGISTRY)
        simulate(folder, folder / "raw.mrd")
        for plan in ("trajectory.mrd", "sequence.seq"):
            geometry = {"matrix": (48, 35)} if plan == "sequence.seq" else {}
            merged = merge(folder / "raw.mrd", folder / plan, folder / f"{plan}.h5", **geometry)
            assert merged.readouts == 10
            images.append(recon(merged.path, folder / f"{plan}.nii").image)
    assert min(correlation(images[0], image) for image in images[1:]) > 0.999
    stored = acquisitions(tmp_path / "navigated/trajectory.mrd")[1]
    assert [a.is_flag_set(ismrmrd.ACQ_IS_NAVIGATION_DATA) for a in stored] == [True, False] * 10
    assert event_letters(tmp_path / "navigated/sequence.seq") == "ee" + "eaea" * 10


def test_the_k_that_a_module_states_is_not_taken_on_trust(tmp_path):
    with pytest.raises(LimitError, match="k against ISMRMRD"):
        run(protocol_with({"modules.navigator.claimed_per_m": 1}), tmp_path, registry=REGISTRY)


def test_another_sequence_type_takes_over_the_keys_that_were_set(tmp_path):
    settings = {"sequence.type": "balanced", "sequence.te_ms": 5, "sequence.tr_ms": 20, "sequence.slices": 1}
    made = run(protocol_with(settings | {"modules.trigger": {}}), tmp_path, registry=REGISTRY)
    sequence, _ = played(tmp_path / "sequence.seq")
    centres = encounters(sequence, "rf").mean(1)
    np.testing.assert_allclose(np.diff(centres), 0.02, atol=1e-9)
    assert abs(moments(sequence, centres)).max() < 0.02
    header = acquisitions(tmp_path / "trajectory.mrd")[0].sequenceParameters
    assert (header.TE, header.flipAngle_deg, header.sequence_type) == ([5], [25], "TrueFISP")
    stored = Trajectory.load(tmp_path / "trajectory.npz")
    assert stored.protocol.resolved(REGISTRY) == made.trajectory.protocol
    export(stored, tmp_path / "t.cfl", "bart")
    with pytest.raises(InputError, match="no sequence type named 'balanced'"):
        export(stored, tmp_path / "again.seq")
    export(stored, tmp_path / "again.seq", registry=REGISTRY)
    assert (tmp_path / "again.seq").read_bytes() == (tmp_path / "sequence.seq").read_bytes()
    for key, value, message in (
        ("sequence.echoes", 2, "not a known key"),
        ("limits.flow_compensation", True, "offered"),
    ):
        with pytest.raises(InputError, match=message):
            design(protocol_with(settings | {key: value}), registry=REGISTRY)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (lambda s: Module("odd", [Block(5)], lambda loop: [Block(6)]), "differ in length"),
        (lambda s: Module("odd", [replace(s.lobe_block([9, 0, 0]), steps=1)]), "holds its events"),
        (lambda s: Module("odd", [Block(999, window=AdcWindow(s.adc, 9))]), "would end up in the image"),
        (lambda s: Module("odd", [Block(9, labels={"LINE": 1})]), "sets the label LINE"),
        (lambda s: Module("odd", [Block(9)], every="slice"), "can choose from"),
        (lambda s: Module("odd", [Block(9)], every="train"), "train_trs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_module_that_cannot_play_is_named_before_any_step(plan, message):
    registry = Registry(type("Odd", (ModulePlugin,), {"name": "odd", "__module__": "", "plan": lambda _, s: plan(s)}))
    with pytest.raises(InputError, match=f"the module 'odd' .*{message}"):
        design(protocol_with({"modules.odd": {}}, registry), registry=registry, progress=pytest.fail)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "t ee eaea eaea"),
        ({"every": "repetition"}, "ee teaea teaea"),
        ({"every": "tr", "channel": "physio2"}, "tee teatea teatea"),
        ({"every": "tr", "action": "send", "duration_ms": 0.5}, "ee teatea teatea"),
    ],
    ids=str,
)
def test_triggers_come_where_asked_and_keep_the_tr(options, expected, tmp_path):
    settings = {"readout.shots": 2, "sequence.slices": 1, "sequence.repetitions": 2, "sequence.dummy_scans": 2}
    made = run(slice_protocol(settings | {"modules.trigger": options}), tmp_path)
    assert event_letters(tmp_path / "sequence.seq") == expected.replace("tee ", "tete").replace(" ", "")
    [event] = {
        (trigger.type, trigger.channel, trigger.duration)
        for block in blocks_of(tmp_path / "sequence.seq")
        for trigger in (getattr(block, "trigger", None) or {}).values()
    }
    sent = options.get("action") == "send"
    assert event == (
        ("output", "ext1", 5e-4) if sent else ("trigger", options.get("channel", "physio1"), pytest.approx(1e-4))
    )
    assert made.verdict.measured["trigger_waits"] != sent
    assert np.ptp(np.diff(encounters(played(tmp_path / "sequence.seq")[0], "rf").mean(1))) < 1e-9


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("modules.fat-sat={}", "no module named 'fat-sat'. Did you mean fat-saturation?"),
        ("modules.trigger.evry=tr", "modules.trigger.evry is not a known key. Did you mean every?"),
        ("modules.trigger.channel=ext1", "cannot wait. Use physio1 or physio2."),
        ("modules.fat-saturation.flip_angle_deg=10", "greater than or equal to 60"),
        ("modules.fat-saturation=3", "modules.fat-saturation = 3 will not do: it should be a table"),
        ("checks.pn={}", "Did you mean pns?"),
        ("checks.pns.enabled=false", "checks.pns.enabled is not a known key"),
        ("sequence.type=flash", "no sequence type named 'flash'. Choose from: gre."),
    ],
)
def test_an_unknown_module_or_option_exits_with_2(sparkling, setting, message):
    assert message in sparkling("run", *SMALL, "--set", setting, "-o", "out", status=2).stderr


def test_a_tr_with_no_room_for_a_module_is_refused_with_one_that_works(sparkling):
    arguments = ["run", *SMALL, "--no-report", "-o", "out", "--set", "modules.trigger={every='tr', delay_ms=50}"]
    refusal = sparkling(*arguments, "--set", "sequence.tr_ms=30", status=2).stderr
    assert "the module trigger takes 50.1 ms" in refusal
    shortest = re.search(r"shortest TR is ([\d.]+) ms", refusal)[1]
    summary = sparkling(*arguments, "--set", f"sequence.tr_ms={shortest}").stdout
    assert f"/ {shortest} ms, plus the waits for triggers" in summary


def test_modules_can_be_added_and_taken_away_at_export(sparkling):
    sparkling("design", *SMALL, "-o", "t.npz", "--set", "modules.fat-saturation.flip_angle_deg=100")
    for name, settings in (
        ("a", []),
        ("b", ["--set", "modules.fat-saturation=false", "--set", "modules.trigger=true"]),
    ):
        sparkling("export", "t.npz", "--format", "pulseq", "-o", f"{name}.seq", *settings)
    assert (event_letters("a.seq")[:7], event_letters("b.seq")[:5]) == ("eeeeeea", "teeea")


@pytest.mark.slow
def test_a_run_plans_once_and_a_format_without_a_sequence_never(sparkling, monkeypatch):
    plans, original = [], Planner.of
    monkeypatch.setattr(Planner, "of", lambda job: plans.append(job) or original(job))
    site = Path(__file__).parents[2] / "compat/released/format-1/protocols/site.toml"
    Path("site.toml").write_text(site.read_text())
    limits = as_flags({"hardware": "site.toml", "limits.pns_percent": 70, "limits.flow_compensation": "true"})
    sparkling("run", *SMALL, *limits, "-o", "out")
    assert len(plans) == 1
    sparkling("export", "out/trajectory.npz", "--format", "pulseq", "-o", "s.seq")
    assert len(plans) == 2
    for name in ("bart", "neurospin"):
        sparkling("export", "out/trajectory.npz", "--format", name, "-o", name, "--set", "sequence.te_ms=0.01")
    assert len(plans) == 2


def test_a_summary_has_no_times_and_no_pass_for_a_file_that_was_not_read_back(sparkling):
    unread = [sparkling("design", *SMALL, "-o", "t.npz"), sparkling("export", "t.npz", "--format", "bart", "-o", "b")]
    gradients = sparkling("export", "t.npz", "--format", "neurospin", "-o", "n.bin").stdout
    sequence = sparkling("export", "t.npz", "--format", "pulseq", "-o", "s.seq").stdout
    words = ("TR", "Scan time", "Passed")
    assert [[word in text for word in words] for text in (*(r.stdout for r in unread), gradients, sequence)] == [
        [False, False, False],
        [False, False, False],
        [False, False, True],
        [True, True, True],
    ]
    sparkling("report", "t.npz")
    assert "Scan time" not in Path("report.html").read_text(encoding="utf-8")


def test_an_export_obeys_check_job(tmp_path):
    class SiteRule:
        @hookimpl
        def check_job(self, job):
            if job.protocol.sequence.flip_angle_deg > 30:
                raise InputError(f"{job.protocol.sequence.flip_angle_deg:g}° is not allowed here.")

    registry = Registry(SiteRule())
    trajectory = design(slice_protocol(), registry=registry)
    for name in ("pulseq", "bart"):
        with pytest.raises(InputError, match="40° is not allowed"):
            export(trajectory.with_settings({"sequence.flip_angle_deg": 40}), tmp_path / "x", name, registry=registry)
    assert not list(tmp_path.iterdir())


def test_a_check_of_one_s_own_is_in_every_verdict_and_can_fail_it(tmp_path):
    registry = Registry(LongestBlock)
    made = run(slice_protocol(), tmp_path, registry=registry, report=True)
    longest_ms = 1e3 * max(block.block_duration for block in blocks_of(tmp_path / "sequence.seq"))
    assert made.verdict["longest block"].value == pytest.approx(longest_ms)
    assert "longest block" in {row["name"] for row in json.loads((tmp_path / "check.json").read_text())["checks"]}
    assert "longest block" in (tmp_path / "report.html").read_text(encoding="utf-8")
    strict, hardware = {"longest-block": {"limit_ms": 1}}, made.trajectory.protocol.hardware
    failures = check(tmp_path / "sequence.seq", hardware, options=strict, registry=registry).failures
    assert [finding.name for finding in failures] == ["longest block"]
    held = made.trajectory.with_settings({"checks": strict})
    with pytest.raises(LimitError, match="longest block"):
        export(held, tmp_path / "s.seq", registry=registry)
    assert export(held, tmp_path / "s.seq").verdict["longest-block"].status == "not checked"


def test_no_check_drops_out_unseen(tmp_path):
    trajectory, registry = design(slice_protocol()), Registry()
    [path] = export(trajectory, tmp_path / "s.seq").paths
    registry.broken["site-checks"] = "ImportError"
    assert "site-checks" in check_sequence(path, profile(), registry=registry)["other plugins"].note
    registry._entries = [entry for entry in registry._entries if entry.name != "pns"]
    with pytest.raises(InputError, match="'pns' is not registered"):
        check_sequence(path, profile(), registry=registry)


def test_a_report_draws_the_sequence_that_the_folder_holds(sparkling, monkeypatch):
    from sparkling_tools import plots

    sparkling("run", *SMALL, "--no-report", "-o", "out")
    for name, file in (("pulseq", "sequence.seq"), ("ismrmrd", "trajectory.mrd")):
        settings = as_flags({"sequence.te_ms": 17, "modules.fat-saturation": "true"})
        sparkling("export", "out/trajectory.npz", "--format", name, "-o", f"out/{file}", "--force", *settings)
    figures, original = [], plots.plot_timing
    monkeypatch.setattr(plots, "plot_timing", lambda *given: figures.append(original(*given)) or figures[-1])
    sparkling("report", "out")
    assert "<td>17 / " in Path("report.html").read_text(encoding="utf-8")
    [panel] = (figure.axes[0] for figure in figures)
    assert {"fat saturation", "excitation", "ADC", "TE"} <= {text.get_text().strip() for text in panel.texts}
    assert panel.lines[-1].get_xdata()[0] == 17
    assert plan_sequence(Trajectory.load("out/trajectory.npz")).te_steps != [1700]
