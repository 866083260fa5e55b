"""Other people's sequences and raw files."""

import re

import h5py
import ismrmrd
import numpy as np
import pypulseq as pp
import pytest
from ismrmrd import xsd

from points import ADC, FOV_M, PLACE_M, PREPHASING, READ, SPOT, N, hard, header, lines, lobes, scanned, spots
from scans import read_mrd, write_mrd
from sparkling_core import InputError, SparklingWarning
from sparkling_tools.merge import merge
from sparkling_tools.recon import RawScan, ReconSettings, fieldmap, recon


@pytest.mark.parametrize("bipolar", [False, True])
def test_readouts_that_retrace_each_other_are_echoes(tmp_path, bipolar):
    back = [[pp.scale_grad(READ, -1), ADC]] if bipolar else [lobes(x=-READ.area), [READ, ADC]]
    blocks = [b for y in range(-8, 8) for b in ([hard(20)], lobes(x=PREPHASING, y=y / FOV_M), [READ, ADC], *back)]
    scan = scanned(tmp_path, blocks)
    assert spots(scan) == ((N, N, 1, 2), [(*SPOT, 0)] * 2)
    assert read_mrd(scan)[0].sequenceParameters.TE[0] == pytest.approx(0.25 + 1 + 1e3 * READ.rise_time + 0.85)


def test_the_lines_of_an_echo_train_are_one_image_even_with_a_navigator(tmp_path):
    lines = [b for y in range(N) for b in ([pp.scale_grad(READ, (-1) ** y), ADC], lobes(y=1 / FOV_M))]
    assert spots(scanned(tmp_path, [[hard(90)], lobes(x=PREPHASING, y=-8 / FOV_M), *lines]))[0] == (N, N, 1)
    navigated = [[hard(90)], lobes(x=PREPHASING), [READ, ADC], lobes(x=-READ.area, y=-8 / FOV_M), *lines]
    with pytest.warns(SparklingWarning, match="1 of 17 readouts retrace"):
        assert spots(scanned(tmp_path, navigated)) == ((N, N, 1), [(*SPOT, 0)])


def spin_echoes(first_deg, later_deg):
    blocks = [[hard(90)], lobes(x=-PREPHASING)]
    for y in range(-8, 8):
        pulse = hard(later_deg if y > -8 else first_deg, "refocusing")
        blocks += [[pulse], lobes(y=y / FOV_M), [READ, ADC], lobes(x=1 / FOV_M, y=-y / FOV_M)]
    return blocks


def test_guessed_uses_of_pulses_are_named_and_can_be_stated(sparkling, tmp_path):
    assert spots(scanned(tmp_path, spin_echoes(80, 60))) == ((N, N, 1), [(*SPOT, 0)])
    with pytest.warns(SparklingWarning, match="160° as refocusing, 60° as refocusing"):
        assert spots(scanned(tmp_path, spin_echoes(160, 60), old=True)) == ((N, N, 1), [(*SPOT, 0)])
    with pytest.warns(SparklingWarning, match="80° as excitation.*`pulse_uses="):
        scanned(tmp_path, spin_echoes(80, 60), old=True, matrix=[N, N])
    command = ("merge", "raw.h5", "--trajectory", "s.seq", "-o", "stated.mrd")
    assert "pulses are 60°, 80°, 90°" in sparkling(*command, "--pulse-use", "70=refocusing", status=2).stderr
    stated = ("--pulse-use", "80=refocusing", "--pulse-use", "60°=Refocusing")
    assert not sparkling(*command, *stated, "--ignore-signature").stderr
    assert spots(tmp_path / "stated.mrd") == ((N, N, 1), [(*SPOT, 0)])


@pytest.mark.parametrize("fov_z", [0.04, 0.08], ids=["one slab's FOV", "that of both"])
def test_several_slabs_keep_their_kz(tmp_path, fov_z):
    blocks = []
    for height_m in (0.02, -0.02):
        pulse, select, rephase = pp.make_sinc_pulse(
            0.2, duration=1e-3, slice_thickness=0.04, return_gz=True, use="excitation"
        )
        pulse.freq_offset = select.amplitude * height_m
        for y, z in np.ndindex(N, 4):
            blocks += [
                [pulse, select],
                lobes(x=PREPHASING, y=(y - 8) / FOV_M, z=rephase.area + (z - 2) / 0.04),
                [READ, ADC],
            ]
    scan = scanned(tmp_path, blocks, fov_z=fov_z, place_m=np.add(PLACE_M, [0, 0, 0.01]))
    assert spots(scan) == ((N, N, 4, 2), [(*SPOT, 3)] * 2)


@pytest.mark.parametrize("vendor", [None, "SIEMENS"])
def test_an_adc_s_phase_shape_moves_the_fov_once(tmp_path, vendor):
    """A phase of 2π k·Δ centres the FOV on Δ, as a frequency of G·Δ does for a pulse."""
    shape = 2 * np.pi * (np.arange(N) - 8) * 3 / N
    adc = pp.make_adc(N, duration=1.6e-3, delay=READ.rise_time, phase_modulation=shape)
    blocks = [b for y in range(-8, 8) for b in ([hard(20)], lobes(x=PREPHASING, y=y / FOV_M), [READ, adc])]
    scan = scanned(tmp_path, blocks, vendor=vendor)
    again = merge(scan, tmp_path / "s.seq", tmp_path / "again.mrd").path
    assert spots(scan)[1] == spots(again)[1] == [(SPOT[0] - 3, SPOT[1], 0)]


def test_a_binary_sequence_is_named_as_such(sparkling, tmp_path):
    (tmp_path / "s.bseq").write_bytes(b"\x01pulseq\x02" + bytes(99))
    for command in (["check", "s.bseq"], ["merge", "raw.h5", "--trajectory", "s.bseq", "-o", "out.mrd"]):
        assert "binary Pulseq" in sparkling(*command, status=2).stderr


@pytest.mark.parametrize("third", [0, np.linspace(0.1, 0.5, N)], ids=["flat", "weights"])
def test_a_third_column_that_is_no_kz_makes_no_volume(tmp_path, third):
    assert spots(write_mrd(tmp_path / "r.h5", header(z=2), lines(third=third))) == ((N, N, 1), [(*SPOT, 0)])


def test_cartesian_data_needs_no_trajectory(tmp_path):
    acquisitions = lines(stored=False)
    for acquisition in acquisitions[::2]:
        acquisition.data[:] = acquisition.data[:, ::-1].copy()
        acquisition.set_flag(ismrmrd.ACQ_IS_REVERSE)
    calibration = lines(stored=False, spot=(2, 2), amplitude=9, flags=1 << ismrmrd.ACQ_IS_PARALLEL_CALIBRATION - 1)
    path = write_mrd(tmp_path / "r.h5", header(trajectory="cartesian"), calibration + acquisitions[::-1])
    assert spots(path) == ((N, N, 1), [(*SPOT, 0)])


def test_an_unmerged_scan_is_not_taken_for_a_cartesian_one(tmp_path):
    long = [ismrmrd.Acquisition.from_array(np.ones((1, 256), "c8")) for _ in range(8)]
    named = xsd.measurementInformationType(patientPosition=xsd.patientPositionType.HFS, protocolName="pulseq_151")
    for stated, acquisitions in [
        (header(trajectory="cartesian"), long),
        (header(trajectory="cartesian", measurementInformation=named), lines(stored=False)),
        (header(trajectory="spiral"), lines(stored=False)),
    ]:
        with pytest.raises(InputError, match="sparkling merge"):
            RawScan(write_mrd(tmp_path / "r.h5", stated, acquisitions))


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        ("<reconSpace>.*</reconSpace>|<encodingLimits/>|<trajectory>other</trajectory>", ""),
        ("<experimentalConditions>.*</experimentalConditions>", ""),
        ("<encoding>", "<measurementInformation><protocolName>a</protocolName></measurementInformation><encoding>"),
        ("<encoding>", "<userParameters><userParameterLong/></userParameters><simulator>x</simulator><encoding>"),
        (' xmlns="[^"]*"|<z>.</z>', ""),
        (">(16|64000000)<", r">\1.0<"),
        (">other<", ">Custom<"),
    ],
)
def test_an_incomplete_header_is_read_and_merges_to_a_complete_one(tmp_path, pattern, replacement):
    path = write_mrd(tmp_path / "r.h5", header(), lines())
    with h5py.File(path, "r+") as file:
        text, count = re.subn(pattern, replacement, file["dataset/xml"][0].decode(), flags=re.DOTALL)
        file["dataset/xml"][0] = text.encode()
    assert count
    merged = merge(path, path, tmp_path / "m.mrd").path
    assert spots(path) == spots(merged) == ((N, N, 1), [(*SPOT, 0)])
    assert read_mrd(merged)[0].encoding[0].encodedSpace.matrixSize.x == N


def test_slices_are_in_the_order_of_their_positions(tmp_path):
    acquisitions = []
    for number, place in enumerate([0, 2, 1, 3]):
        axes = {"read_dir": (0, 1, 0), "phase_dir": (0, 0, 1), "slice_dir": (1, 0, 0)}
        for acquisition in lines(amplitude=1 + place, position=(7 * place, 1, 2), **axes):
            acquisition.idx.slice = number
            acquisitions.append(acquisition)
    path = write_mrd(tmp_path / "r.h5", header(), acquisitions)
    image = recon(path, tmp_path / "i.nii", ReconSettings(method="gridding")).image
    np.testing.assert_allclose(image[SPOT] / image[SPOT][0], [1, 2, 3, 4], rtol=1e-3)
    np.testing.assert_allclose(RawScan(path).affine @ [9, 8, 2, 1], [-14, -1 - 12.5, 2, 1])
    for acquisition in acquisitions[-N:]:
        acquisition.position[0] = 40
    with pytest.warns(SparklingWarning, match="not parallel and evenly spaced"):
        assert RawScan(write_mrd(path, header(), acquisitions)).affine is None


def cartesian(pulses, x="x", y="y"):
    """The blocks of a slice, in which each of `pulses` is the start of a TR for each line."""
    read = pp.make_trapezoid(x, flat_area=N / FOV_M, flat_time=1.6e-3)
    return [b for n in range(-8, 8) for p in pulses for b in (p, lobes(**{x: PREPHASING, y: n / FOV_M}), [read, ADC])]


def selective(*shifts_hz):
    """A pulse whose shape holds its frequencies."""
    pulse, select, _ = pp.make_sinc_pulse(0.3, duration=1e-3, slice_thickness=5e-3, return_gz=True, use="excitation")
    pulse.signal = pulse.signal * sum(np.exp(2j * np.pi * hz * pulse.t) for hz in shifts_hz)
    return pulse, select


def test_a_pulse_s_shape_may_place_its_slice(tmp_path):
    with pytest.warns(SparklingWarning, match="excites 2 slices at once"):
        scanned(tmp_path, cartesian([selective(-8e3, 8e3)]), matrix=[N, N])
    assert RawScan(scanned(tmp_path, cartesian([selective(-8e3), selective(8e3)]), matrix=[N, N])).slices == 2


def test_what_a_sequence_does_and_recon_does_not_follow_is_named(tmp_path):
    with pytest.warns(SparklingWarning, match="echo times up to 2 ms apart"):
        scanned(tmp_path, cartesian([[hard(20)], [hard(20), pp.make_delay(2.5e-3)]]))
    with pytest.raises(InputError, match=r"turns its slices in the file: they lie across \(1, 0, 0\)"):
        scanned(tmp_path, cartesian([[hard(20)]], x="y", y="z"), fov_z=FOV_M)
    with pytest.warns(SparklingWarning, match=r"they lie across \(0, -0.5, 0.87\)"):
        scanned(tmp_path, [pp.rotate(*b, angle=np.pi / 6, axis="x") for b in cartesian([[hard(20)]])], fov_z=FOV_M)


def test_a_field_map_counts_from_the_spin_echo(tmp_path):
    """Here the later readout has the shorter time from it, as the refocusing pulse moves."""
    blocks, after_s = [], []
    for n in range(-8, 8):
        for echo, (before, after) in enumerate([(2e-3, 2e-3), (4e-3, 1e-3)]):
            blocks += [[hard(90), pp.make_label("ECO", "SET", echo)], [pp.make_delay(before)]]
            blocks += [[hard(180, "refocusing")], [pp.make_delay(after)], lobes(x=PREPHASING, y=n / FOV_M), [READ, ADC]]
            after_s.append([[after - before]])
    scan = scanned(tmp_path, blocks, phase=-2 * np.pi * 40 * np.array(after_s))
    assert fieldmap(scan, tmp_path / "map.nii").image[SPOT] == pytest.approx(40, abs=0.5)


def test_lines_that_are_flagged_for_something_else_count_where_they_fill_the_image(tmp_path):
    corrected, integrated = lines(stored=False), lines(stored=False)
    for n in range(N):
        if n % 2:
            corrected[n].set_flag(ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA)
        integrated[n].set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION + (n % 2 == 0))  # The next flag adds imaging.
    for acquisitions in (corrected, integrated):
        path = write_mrd(tmp_path / "r.h5", header(trajectory="cartesian"), acquisitions)
        assert spots(path) == ((N, N, 1), [(*SPOT, 0)])


def test_a_reversed_line_s_centre_counts_as_stored(tmp_path):
    acquisitions = lines(stored=False, center_sample=8)
    for acquisition in acquisitions[::2]:
        acquisition.data[:], acquisition.center_sample = acquisition.data[:, ::-1].copy(), 7
        acquisition.set_flag(ismrmrd.ACQ_IS_REVERSE)
    for acquisition in acquisitions:
        acquisition.sample_time_us = 10
    path = write_mrd(tmp_path / "r.h5", header(trajectory="cartesian"), acquisitions)
    assert spots(path) == ((N, N, 1), [(*SPOT, 0)])
    with pytest.warns(SparklingWarning, match="is echo-planar"):
        spots(path, field_map=np.zeros((N, N)))


def test_slices_with_unequal_numbers_of_cardiac_phases_are_named(tmp_path):
    acquisitions = []
    for slice_, phase in [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1)]:
        for acquisition in lines(position=(0, 0, 5 * slice_)):
            acquisition.idx.slice, acquisition.idx.phase = slice_, phase
            acquisitions.append(acquisition)
    with pytest.warns(SparklingWarning, match="have 3 and 2 cardiac phases"):
        assert RawScan(write_mrd(tmp_path / "r.h5", header(), acquisitions)).volumes == 2
