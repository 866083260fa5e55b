import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path

import h5py
import ismrmrd
import nibabel
import numpy as np
import pypulseq as pp
import pytest

from scans import changed, correlation, designed, needs, read_mrd, run_folder, write_mrd
from sparkling_core import InputError, SparklingWarning, Trajectory
from sparkling_sequences.mrd import reader, writer
from sparkling_tools.merge import merge
from sparkling_tools.simulate import Conditions, simulate

SCHEMA = Path("/usr/share/ismrmrd/schema/ismrmrd.xsd")
SETTINGS = {
    "sequence.slices": 3,
    "sequence.echoes": 2,
    "sequence.repetitions": 2,
    "sequence.noise_scans": 2,
    "sequence.shot_order": "golden",
    "export.max_file_mb": 0.14,
    "hardware.axis_signs": [-1, 1, -1],
}
COUNTERS = ("kspace_encode_step_1", "slice", "contrast", "repetition")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = run_folder(tmp_path_factory.mktemp("merge") / "run", SETTINGS)
    simulate(folder, folder / "raw.mrd", Conditions(coils=3))
    return folder


def from_scanner(folder, *, segments=1, flags=True, counters=True):
    """Return the simulated data as a scanner would give it: no trajectory, and no useful geometry."""
    header, acquisitions = read_mrd(folder / "raw.mrd")
    header.userParameters, header.experimentalConditions.H1resonanceFrequency_Hz = None, 297_200_000
    header.encoding[0].encodedSpace.matrixSize = ismrmrd.xsd.matrixSizeType(x=64, y=64, z=2)
    pieces = [
        changed(a, part, np.zeros((part.shape[1], 0))) for a in acquisitions for part in np.split(a.data, segments, 1)
    ]
    for piece in pieces:
        piece.flags *= flags
        piece.acquisition_time_stamp = 77
        for name in COUNTERS:
            setattr(piece.idx, name, getattr(piece.idx, name) * counters)
    return header, pieces


def assert_complete(path, folder, atol=0):
    (header, found), expected = read_mrd(path), read_mrd(folder / "raw.mrd")[1]
    assert header.encoding[0].encodedSpace == read_mrd(folder / "trajectory.mrd")[0].encoding[0].encodedSpace
    assert header.acquisitionSystemInformation.receiverChannels == 3
    assert header.experimentalConditions.H1resonanceFrequency_Hz == 297_200_000
    for a, b in zip(found[2:], expected[2:], strict=True):
        np.testing.assert_array_equal(a.data, b.data)
        np.testing.assert_allclose(a.traj, b.traj, atol=atol)
        assert (bytes(a.idx), a.position[:], a.acquisition_time_stamp) == (bytes(b.idx), b.position[:], 77)
    assert [a.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT) for a in found[:3]] == [True, True, False]


@pytest.mark.parametrize("form", [{}, {"flags": False, "counters": False, "segments": 2}])
def test_scanner_data_gets_its_trajectory_counters_and_geometry(folder, tmp_path, form):
    raw = write_mrd(tmp_path / "scanner.h5", *from_scanner(folder, **form))
    before = raw.read_bytes(), (folder / "trajectory.mrd").read_bytes()
    merged = merge(raw, folder / "trajectory.mrd", tmp_path / "out.mrd")
    assert (merged.readouts, merged.noise_scans, merged.coils) == (120, 2, 3)
    assert_complete(merged.path, folder)
    assert before == (raw.read_bytes(), (folder / "trajectory.mrd").read_bytes())


def test_parts_merge_with_the_parts_of_the_sequence(folder, tmp_path):
    header, pieces = from_scanner(folder)
    raws = [write_mrd(tmp_path / f"{n}.h5", header, part) for n, part in enumerate((pieces[:62], pieces[62:]))]
    sequences, hardware = (
        sorted(folder.glob("*.seq")),
        Trajectory.load(folder / "trajectory.npz").protocol.hardware,
    )
    assert len(sequences) > 1
    merge(raws, sequences, tmp_path / "out.mrd", hardware=hardware, matrix=[48, 35])
    assert_complete(tmp_path / "out.mrd", folder, atol=1e-4)
    with pytest.warns(SparklingWarning, match="lacks 60 of the 120 readouts"):
        assert merge(raws[0], folder / "trajectory.mrd", tmp_path / "half.mrd").readouts == 60
    with pytest.raises(InputError, match="Are the parts in order"):
        merge(raws[::-1], folder / "trajectory.mrd", tmp_path / "part.mrd")
    assert not (tmp_path / "part.mrd").exists()
    assert merge(raws[::-1], folder / "trajectory.mrd", tmp_path / "part.mrd", check_counters=False).readouts == 120


def test_noise_of_the_adjustments_is_kept_if_it_has_the_same_coils(folder, tmp_path):
    header, pieces = from_scanner(folder)
    extra = [changed(pieces[0], np.ones((coils, 64)), np.zeros((64, 0))) for coils in (3, 2)]
    raw = write_mrd(tmp_path / "scanner.h5", header, extra + pieces)
    with pytest.warns(SparklingWarning, match="left out"):
        assert merge(raw, folder / "trajectory.mrd", tmp_path / "out.mrd").noise_scans == 3


def test_data_of_something_else_is_refused(sparkling, folder, tmp_path):
    header, pieces = from_scanner(folder)
    write_mrd("short.h5", header, [changed(a, a.data[:, :200], np.zeros((200, 0))) for a in pieces])
    other = run_folder(tmp_path / "other", SETTINGS, Trajectory(-designed().k, designed().protocol))
    plan = folder / "trajectory.mrd"
    for raw, trajectory, message in [
        (
            "short.h5",
            plan,
            "120 readouts of 200 samples and 2 noise scans, and the trajectory has 120 readouts of 256",
        ),
        (folder / "raw.mrd", other / "trajectory.mrd", "MD5"),
        (plan, "short.h5", "swapped"),
        (plan, plan, "only a trajectory"),
        ("short.h5", folder / "trajectory.npz", "takes one trajectory.mrd"),
    ]:
        assert message in sparkling("merge", raw, "--trajectory", trajectory, "-o", "out.mrd", status=2).stderr
    assert not Path("out.mrd").exists()
    assert (
        "also an input"
        in sparkling("merge", "short.h5", "--trajectory", plan, "-o", "short.h5", "--force", status=2).stderr
    )


def test_a_strangers_sequence_gives_k_as_pypulseq_has_it(folder, tmp_path):
    sequence = pp.Sequence()
    read = pp.make_trapezoid("x", flat_area=16 / 0.2, flat_time=1.6e-3)
    for line in range(12):
        for height in (0.01, -0.01):
            pulse, select, rephase = pp.make_sinc_pulse(
                0.2, duration=1e-3, slice_thickness=5e-3, return_gz=True, use="excitation"
            )
            pulse.freq_offset = select.amplitude * height
            sequence.add_block(pulse, select)
            areas = {"x": -read.area / 2, "y": (line - 6) / 0.1}
            sequence.add_block(rephase, *(pp.make_trapezoid(axis, area=a, duration=1e-3) for axis, a in areas.items()))
            sequence.add_block(read, pp.make_adc(16, duration=1.6e-3, delay=read.rise_time))
    sequence.write(str(path := tmp_path / "gre.seq"))
    acquisitions = [ismrmrd.Acquisition.from_array(np.ones((1, 16), "c8")) for _ in range(24)]
    raw = write_mrd(tmp_path / "raw.h5", from_scanner(folder)[0], acquisitions)
    with pytest.raises(InputError, match="`fov_mm="):
        merge(raw, path, tmp_path / "out.mrd")
    header, found = read_mrd(merge(raw, path, tmp_path / "out.mrd", fov_mm=[200, 100, 25]).path)
    assert header.encoding[0].encodedSpace.matrixSize == ismrmrd.xsd.matrixSizeType(x=16, y=12, z=1)
    k = np.concatenate([a.traj for a in found]) * [16 / 0.2, 12 / 0.1]
    np.testing.assert_allclose(k, sequence.calculate_kspace()[0][:2].T, atol=0.01)
    labels = [(a.idx.kspace_encode_step_1, a.idx.slice, a.position[2]) for a in found[:3]]
    assert labels == [(0, 1, 10), (0, 0, -10), (1, 1, 10)]


def test_it_streams(folder, tmp_path, monkeypatch):
    header, pieces = from_scanner(folder)
    raw = write_mrd(tmp_path / "raw.h5", header, [changed(a, np.ones((128, 256))) for a in pieces])
    for module in (reader, writer):
        monkeypatch.setattr(module, "BATCH_BYTES", 500_000)
    tracemalloc.start()
    try:
        merge(raw, folder / "trajectory.mrd", tmp_path / "out.mrd")
        assert tracemalloc.get_traced_memory()[1] < raw.stat().st_size / 4
    finally:
        tracemalloc.stop()


@needs("xmllint")
@needs("ismrmrd_test_xml")
@needs("ismrmrd_read_timing_test")
@pytest.mark.skipif(not SCHEMA.exists(), reason="ismrmrd-schema is not installed")
def test_the_schema_and_the_cpp_library_accept_our_files(folder, tmp_path):
    raw = write_mrd(tmp_path / "scanner.h5", *from_scanner(folder))
    merge(raw, folder / "trajectory.mrd", tmp_path / "a.mrd")
    merge(raw, sorted(folder.glob("*.seq")), tmp_path / "b.mrd")
    for path in (folder / "trajectory.mrd", folder / "raw.mrd", tmp_path / "a.mrd", tmp_path / "b.mrd"):
        with h5py.File(path) as file:
            (tmp_path / "header.xml").write_bytes(file["dataset/xml"][0])
        (tmp_path / "copy.h5").write_bytes(path.read_bytes())
        for command in (
            ["xmllint", "--noout", "--schema", SCHEMA, "header.xml"],
            ["ismrmrd_test_xml", "header.xml"],
            ["ismrmrd_read_timing_test", "copy.h5"],
        ):
            result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
            assert result.returncode == 0, result.stderr


@pytest.fixture
def twixtools():
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("twixtools")


def test_the_real_scan_gives_the_image_of_a_plain_fft(sparkling, public_data, twixtools):
    raw, sequence = public_data / "siemens_gre_phantom.dat", public_data / "siemens_gre_phantom.seq"
    assert sparkling("merge", raw, "--trajectory", sequence, "-o", "scan.mrd").stdout.startswith("Wrote")
    sparkling("recon", "scan.mrd", "-o", "scan.nii", "--iterations", 10)
    blocks = twixtools.read_twix(str(raw), parse_geometry=False, verbose=False)[-1]["mdb"]
    plain = np.fft.fftshift(np.fft.ifft2(np.array([block.data[0].conj() for block in blocks]).T))
    image = nibabel.load("scan.nii")
    assert correlation(image.get_fdata(), plain) > 0.95
    assert image.header.get_zooms() == (1, 1, 3)
    for size in (0, 5000, 900_000, raw.stat().st_size - 1500):
        Path("cut.dat").write_bytes(raw.read_bytes()[:size])
        assert "cut.dat" in sparkling("merge", "cut.dat", "--trajectory", sequence, "-o", "cut.mrd", status=2).stderr


def test_without_twixtools_the_message_says_what_to_install(sparkling, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "twixtools", None)
    result = sparkling("merge", "scan.dat", "--trajectory", folder / "trajectory.mrd", "-o", "out.mrd", status=2)
    assert "sparkling-mri[siemens]" in result.stderr
