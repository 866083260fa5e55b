"""The reference scan in the written files, as other readers see them."""

import ismrmrd
import numpy as np
import pytest

from references import EXAMPLE_PNS, GAMMA, acquisitions, band_share_db, encounters, moments, played, pypulseq_pns
from small import profile, run, slice_protocol, volume_protocol
from sparkling_core import InputError, design, export
from sparkling_sequences import plan_sequence

ON = {"modules.reference-scan": {}, "readout.duration_ms": 5.12}


def calibration(folder):
    readouts = acquisitions(folder / "trajectory.mrd")[1]
    return readouts, np.array([a.is_flag_set(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION) for a in readouts])


@pytest.mark.slow
@pytest.mark.parametrize("make", [slice_protocol, volume_protocol])
@pytest.mark.parametrize("hardware", ["prisma-3t", "terra-7t"])
def test_it_follows_the_untouched_scan_with_one_adc_length_and_fat_in_phase(tmp_path, make, hardware):
    made = run(protocol := make(ON | {"hardware": hardware}), tmp_path)
    [bare] = export(made.trajectory.with_settings({"modules": {}}), tmp_path / "bare.seq").paths
    (sequence, gradient), (_, without) = played(tmp_path / "sequence.seq"), played(bare)
    np.testing.assert_allclose(gradient[: len(without)], without, atol=1e-9)
    readouts, flagged = calibration(tmp_path)
    assert flagged.tolist() == sorted(flagged)
    assert len({a.number_of_samples for a in readouts}) == 1
    lines = [a for a, is_reference in zip(readouts, flagged, strict=True) if is_reference]
    assert len({(a.idx.slice, a.idx.kspace_encode_step_1, a.idx.kspace_encode_step_2) for a in lines}) == len(lines)
    steps = np.array([a.traj[0, 1:] * protocol.geometry.matrix[1:] for a in lines])
    np.testing.assert_allclose(steps, steps.round(), atol=1e-3)
    (start, end), centre = encounters(sequence, "adc")[-1], encounters(sequence, "rf")[-1].mean()
    times = np.linspace(start, end, 5001)
    kx = moments(sequence, [centre, *times])[:, 0].cumsum()
    rising = times[1:][(kx[:-1] < 0) & (kx[1:] >= 0)][:3]
    turns = np.diff(rising) * 3.45e-6 * GAMMA * protocol.hardware.b0_t
    assert len(turns) == 2
    np.testing.assert_allclose(turns, turns.round(), atol=0.03)


def test_a_split_sequence_has_it_once_with_the_segments_of_the_shots(tmp_path):
    settings = {"export.max_file_mb": 0.25, "readout.shots": 12, "hardware.adc_segment_samples": 256}
    run(slice_protocol(ON | settings), tmp_path)
    parts = sorted(tmp_path.glob("*.seq"))
    assert len(parts) > 1
    counts = [len(encounters(played(part)[0], "adc")) for part in parts]
    readouts, flagged = calibration(tmp_path)
    assert sum(counts) == len(readouts) == 24 + flagged.sum()
    assert flagged[-flagged.sum() :].all()
    assert counts[-1] > flagged.sum()
    assert {a.number_of_samples for a in readouts} == {512}


@pytest.mark.slow
def test_it_keeps_to_the_pns_limit_and_out_of_the_bands(tmp_path):
    limits = {
        "limits.pns_percent": 70,
        "limits.avoid_resonances": True,
        "readout.duration_ms": 15.36,
        "optimizer.steps": 40,
    }
    run(slice_protocol(ON | limits | {"hardware": profile(pns=EXAMPLE_PNS)}), tmp_path)
    sequence, gradient = played(tmp_path / "sequence.seq")
    assert pypulseq_pns(gradient).max() <= 70
    train = gradient[round(encounters(sequence, "rf")[-1, 0] * 1e5) :, :1]
    assert max(band_share_db(train[None], *band) for band in ((540, 640), (1030, 1250))) < -25


@pytest.mark.parametrize("excitation", ["selective", "non-selective"])
def test_its_pulse_selects_a_slab_if_that_of_the_scan_does(excitation):
    timeline = plan_sequence(design(volume_protocol(ON | {"sequence.excitation": excitation})))
    [reference] = timeline.every("end")
    assert (reference.outline[0].gradient is not None) == (excitation == "selective")


def test_too_short_an_adc_is_refused_before_the_design(tmp_path):
    with pytest.raises(InputError, match=r"ADC of 100 samples, and needs 126\. Lower readout\.dwell_us"):
        run(slice_protocol(ON | {"readout.duration_ms": 1.0}), tmp_path)
