"""Other people's sequences and raw files. Each scan is of one point, whose signal is a closed form."""

import re

import h5py
import ismrmrd
import numpy as np
import pypulseq as pp
import pytest
from ismrmrd import xsd

from scans import read_mrd, write_mrd
from sparkling_core import InputError, SparklingWarning
from sparkling_tools.merge import merge
from sparkling_tools.recon import RawScan, ReconSettings, recon

N, FOV_M, SPOT = 16, 0.2, (11, 5)
PLACE_M = np.array([*(np.subtract(SPOT, N // 2) * FOV_M / N), 0])
READ = pp.make_trapezoid("x", flat_area=N / FOV_M, flat_time=1.6e-3)
#: It puts a sample on kx = 0.
PREPHASING = -READ.area / 2 - 0.5 / FOV_M
ADC = pp.make_adc(N, duration=1.6e-3, delay=READ.rise_time)


def header(z=1, trajectory="other", **parts):
    size, fov = xsd.matrixSizeType(x=N, y=N, z=z), xsd.fieldOfViewMm(x=200, y=200, z=5)
    space = xsd.encodingSpaceType(matrixSize=size, fieldOfView_mm=fov)
    encoding = xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=xsd.encodingLimitsType(),
        trajectory=xsd.trajectoryType(trajectory),
    )
    conditions = xsd.experimentalConditionsType(H1resonanceFrequency_Hz=64_000_000)
    return xsd.ismrmrdHeader(experimentalConditions=conditions, encoding=[encoding], **parts)


def spots(path, **options):
    """Return the image's shape, and the brightest voxel of each of its volumes."""
    image = recon(path, path.with_suffix(".nii"), ReconSettings(method="gridding"), force=True, **options).image
    volumes = np.moveaxis(image.reshape(*image.shape[:3], -1), 3, 0)
    assert all(np.sort(volume.ravel())[-2] < 0.3 * volume.max() for volume in volumes)
    return image.shape, [np.unravel_index(volume.argmax(), volume.shape) for volume in volumes]


def lobes(**areas):
    return [pp.make_trapezoid(axis, area=area, duration=1e-3) for axis, area in areas.items() if area] or [
        pp.make_delay(1e-3)
    ]


def hard(flip_deg, use="excitation"):
    return pp.make_block_pulse(np.radians(flip_deg), duration=5e-4, use=use)


def scanned(folder, blocks, *, fov_z=0.005, old=False, place_m=PLACE_M, phase=0, vendor=None, **options):
    """Write a sequence, play it by pypulseq's k, and merge the two."""
    sequence = pp.Sequence()
    for block in blocks:
        sequence.add_block(*block)
    sequence.set_definition("FOV", [FOV_M, FOV_M, fov_z])
    sequence.write(str(folder / "s.seq"), v141_compat=old)
    signal = np.exp(-2j * np.pi * place_m @ sequence.calculate_kspace()[0]).reshape(-1, 1, N) * np.exp(1j * phase)
    acquisitions = [ismrmrd.Acquisition.from_array((line.conj() if vendor else line).astype("c8")) for line in signal]
    system = xsd.acquisitionSystemInformationType(systemVendor=vendor)
    raw = write_mrd(folder / "raw.h5", header(acquisitionSystemInformation=system), acquisitions)
    return merge(raw, folder / "s.seq", folder / "scan.mrd", force=True, **options).path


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
    assert not sparkling(*command, "--pulse-use", "80=refocusing", "--pulse-use", "60°=Refocusing").stderr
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


def lines(*, third=None, stored=True, spot=SPOT, amplitude=1, **fields):
    """A Cartesian slice. `third` is one more column of k."""
    acquisitions = []
    for y in range(N):
        k = np.stack([np.arange(N) - 8, np.full(N, y - 8)], 1) / N
        data = amplitude * np.exp(-2j * np.pi * k @ np.subtract(spot, 8))[None]
        k = k if third is None else np.column_stack([k, np.broadcast_to(third, N)])
        acquisitions.append(
            ismrmrd.Acquisition.from_array(data.astype("c8"), k.astype("f4") if stored else None, **fields)
        )
        acquisitions[-1].idx.kspace_encode_step_1 = y
    return acquisitions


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
