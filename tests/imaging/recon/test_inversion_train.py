"""An inversion train, from the file's pulses to the image at TI. The truth is a recursion, pulse by pulse."""

import functools
import logging
import warnings

import numpy as np
import pypulseq as pp
import pytest

from own_plugins import Landweber
from scans import read_mrd, relative_error, run_folder, write_mrd
from small import slice_protocol, volume_protocol
from sparkling_core import Registry, SparklingWarning, design
from sparkling_imaging.raw.pulseq import PlayedReadouts
from sparkling_imaging.raw.train import Train
from sparkling_imaging.simulate.head import head_t1_ms, head_water
from sparkling_sequences import PulseqFile
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_tools.merge import merge
from sparkling_tools.recon import ReconSettings, recon
from sparkling_tools.simulate import Conditions, simulate

MATRIX, TR_MS, FLIP_DEG, TRAIN, PERIOD_MS = (64, 64), 30, 6, 24, 2000
#: Grey matter is near its null then, with white matter above it and CSF below.
TI_MS = 650
SETTINGS = {
    "sequence.tr_ms": TR_MS,
    "sequence.flip_angle_deg": FLIP_DEG,
    "sequence.shot_order": "golden",
    "sequence.dummy_scans": 10 * TRAIN,  # The truth is the steady state, which CSF is slow to reach.
    "modules.inversion": {"ti_ms": TI_MS, "period_ms": PERIOD_MS, "train": TRAIN},
}


def recursion(t1_ms):
    """Return Mz before each pulse of a train in the steady state."""
    first_ms, mz = TI_MS - TRAIN // 2 * TR_MS, np.ones_like(t1_ms)
    for _ in range(50):
        mz, train = 1 - (1 + mz) * np.exp(-first_ms / t1_ms), []
        for _ in range(TRAIN):
            train.append(mz)
            mz = 1 + (mz * np.cos(np.radians(FLIP_DEG)) - 1) * np.exp(-TR_MS / t1_ms)
        mz = 1 + (mz - 1) * np.exp(-(PERIOD_MS - first_ms - TRAIN * TR_MS) / t1_ms)
    return np.array(train)


TRUTH = head_water(MATRIX) * recursion(head_t1_ms(MATRIX))[TRAIN // 2]


@functools.cache
def designed():
    readout = {"readout.shots": 44, "readout.duration_ms": 0.96, "readout.dwell_us": 5}
    return design(slice_protocol({"sequence.slices": 1, "initializer.perturbation": 0.02} | readout))


def played(folder, settings=None, coils=4):
    run_folder(folder, SETTINGS | (settings or {}), designed())
    return simulate(folder, folder / "raw.mrd", Conditions(coils=coils, noise=0.001), image="head", t1_map="head").path


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return played(tmp_path_factory.mktemp("train") / "run")


def image_of(path, **settings):
    output, registry = path.with_name("image.nii"), Registry(Landweber)
    return recon(path, output, ReconSettings(**settings), keep_phase=True, force=True, registry=registry).image[..., 0]


def error(image, truth=TRUTH):
    """After the best scale."""
    return relative_error(image * np.vdot(image, truth) / np.vdot(image, image), truth)


def test_the_curves_are_those_of_the_recursion(raw):
    train, times_s = Train.of(MrdFile(raw).header), (TI_MS + TR_MS * (np.arange(TRAIN) - TRAIN // 2)) / 1e3
    np.testing.assert_allclose(train.curves(times_s, times_s[0]), recursion(1e3 * train.t1_s), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "coils"), [({}, 1), ({}, 4), ({"modules.reference-scan": {}, "sequence.averages": 2}, 4)], ids=str
)
def test_the_image_is_that_at_ti_with_its_sign(tmp_path, settings, coils):
    scan = played(tmp_path / "run", settings, coils)
    followed, plain = image_of(scan), image_of(scan, inversion_model=False)
    assert error(followed) < 0.15
    assert error(abs(followed), abs(TRUTH)) < error(abs(plain), abs(TRUTH)) / 2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cg-sense", "gridding", "landweber"])
def test_other_methods_gain_too(raw, method):
    followed, plain = (abs(image_of(raw, method=method, inversion_model=on)) for on in (True, False))
    assert error(followed, abs(TRUTH)) < 0.7 * error(plain, abs(TRUTH))


def test_the_flag_gives_the_image_of_a_file_that_states_no_train(sparkling, raw, tmp_path):
    header, acquisitions = read_mrd(raw)
    header.sequenceParameters.TI = []
    write_mrd(tmp_path / "silent.mrd", header, acquisitions)
    sparkling("recon", raw, "-o", "off.nii", "--iterations", 3, "--no-inversion-model")
    sparkling("recon", "silent.mrd", "-o", "silent.nii", "--iterations", 3)
    assert (tmp_path / "off.nii").read_bytes() == (tmp_path / "silent.nii").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"export.pulseq_version": "1.5.0", "sequence.slices": 3, "modules.fat-saturation": {}, "sequence.tr_ms": 80,
         "modules.inversion": {"ti_ms": 650, "period_ms": 2000, "train": 9}},
        {"modules.reference-scan": {}, "modules.inversion": {"ti_ms": 900, "period_ms": 2000, "train": 50}},
    ],
    ids=["plain", "slices", "one train"],
)  # fmt: skip
def test_merge_finds_the_train_in_the_sequence_alone(tmp_path, settings):
    raw = played(tmp_path / "run", settings, coils=1)
    (expected, planned), (header, acquisitions) = (
        read_mrd(merge(raw, tmp_path / "run" / name, tmp_path / f"{name}.mrd").path)
        for name in ("trajectory.mrd", "sequence.seq")
    )
    stated = (SETTINGS | settings)["modules.inversion"]
    assert header.sequenceParameters.TI == expected.sequenceParameters.TI == [stated["ti_ms"]]
    found, meant = (Train.of(MrdFile(tmp_path / f"{name}.mrd").header) for name in ("sequence.seq", "trajectory.mrd"))
    assert (found.count, found.period_s, found.tr_s) == pytest.approx((stated["train"], 2, meant.tr_s))
    assert np.degrees(found.flip_rad) == pytest.approx(FLIP_DEG, abs=0.1)
    assert [a.user_float[1] for a in acquisitions] == pytest.approx([a.user_float[1] for a in planned], abs=1e-3)


def test_a_train_ends_with_its_file_although_a_gap_opens_the_next(tmp_path):
    ge = design(slice_protocol({"hardware": "premier-3t", "sequence.slices": 1, "readout.dwell_us": 4}))
    inversion = {"ti_ms": 650, "period_ms": 2000, "train": 6}
    folder = run_folder(tmp_path / "run", SETTINGS | {"modules.inversion": inversion, "sequence.dummy_scans": 6}, ge)
    found = Train.of(PlayedReadouts([folder / "sequence.seq"] * 2).header)
    assert (found.ti_s, found.period_s, found.count) == pytest.approx((0.65, 2, 6), abs=1e-5)


def test_without_a_t1_the_inversion_is_played_all_the_same(raw, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "sparkling"):
        assumed = read_mrd(simulate(raw.parent, tmp_path / "a.mrd", Conditions(noise=0)).path)[1]
    assert "T1 is taken as 1200 ms" in caplog.text
    echoes = np.array([a.data[0, a.center_sample].real for a in assumed[:TRAIN]])
    assert error(echoes, recursion(np.array(1200.0))) < 0.05


def test_a_centre_that_is_read_at_one_time_is_reconstructed_plainly_and_named(tmp_path):
    stack = design(volume_protocol({"strategy.name": "stack"}))
    inversion = {"ti_ms": 650, "period_ms": 2000, "train": 8}
    folder = run_folder(tmp_path / "run", SETTINGS | {"sequence.shot_order": "sequential"}, stack)
    scan = simulate(folder, tmp_path / "central.mrd").path
    np.testing.assert_array_equal(image_of(scan, iterations=3), image_of(scan, iterations=3, inversion_model=False))
    early = {"sequence.shot_order": "sequential", "sequence.tr_ms": 60, "modules.inversion": inversion | {"train": 12}}
    scan = simulate(run_folder(tmp_path / "early", SETTINGS | early, stack), tmp_path / "early.mrd").path
    with pytest.warns(SparklingWarning, match="read only around 320 ms after the inversion.*golden"):
        image_of(scan, iterations=3)


def uses_of(path, *pulses):
    sequence = pp.Sequence()
    for events in pulses:
        sequence.add_block(*events)
    sequence.write(str(path), v141_compat=True)
    return "".join(block.pulse.use for block in PulseqFile(path).blocks() if block.pulse)


@pytest.mark.parametrize("kind", ["hypsec", "wurst"])
def test_a_swept_pulse_in_an_old_file_is_an_inversion(tmp_path, kind):
    with warnings.catch_warnings(action="ignore"):
        swept = pp.make_adiabatic_pulse(kind, duration=0.01, dwell=1e-5, bandwidth=4000, use="inversion")
    small, plain = (pp.make_block_pulse(np.radians(deg), duration=1e-3, use="excitation") for deg in (10, 180))
    select, adc = pp.make_trapezoid("z", amplitude=1e5, flat_time=0.01), pp.make_adc(8, dwell=1e-5)
    assert uses_of(tmp_path / "a.seq", [swept], [small], [swept], [small], [plain], [adc]) == "ieier"
    laser = [swept, select], [small], [swept, select], [swept, select], [adc], [swept, select]
    assert uses_of(tmp_path / "b.seq", *laser) == "ierri"
