"""The k that was played, the FOV's offset and the concomitant field, against spins that are followed in time."""

import shutil

import nibabel
import numpy as np
import pydisseqt
import pypulseq as pp
import pytest
from ismrmrd import xsd
from scipy.spatial.transform import Rotation

import responses
from references import GAMMA, encounters, moments
from scans import assert_in_place, blobs, changed, designed, read_mrd, relative_error, run_folder, write_mrd
from small import slice_protocol
from sparkling_core import InputError, SparklingWarning, design
from sparkling_imaging.girf import errors
from sparkling_sequences import PulseqFile
from sparkling_tools.girf import GradientErrors
from sparkling_tools.merge import merge
from sparkling_tools.place import place
from sparkling_tools.recon import RawScan, ReconSettings, recon
from sparkling_tools.simulate import Conditions, simulate

OFFSET_M, SPOT_M = np.array([0.03, -0.05, 0.07]), np.array([0.02, 0.013, 0])
MOVED = {"geometry.offset_mm": (1e3 * OFFSET_M).tolist()}
TILT = Rotation.from_euler("xyz", [25, -40, 15], degrees=True).as_matrix()


@pytest.fixture(scope="module")
def girf(tmp_path_factory):
    return responses.bonn_file(tmp_path_factory.mktemp("response") / "site.npy")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_folder(tmp_path_factory.mktemp("corrections") / "run", MOVED | {"sequence.noise_scans": 1})


def sample_times(folder):
    """Return the times of each shot's samples, and of its pulse's centre."""
    sequence = pydisseqt.load_pulseq(str(folder / "sequence.seq"))
    centres, adcs = encounters(sequence, "rf").mean(1), encounters(sequence, "adc")[-10:]
    times = adcs[:, :1] + (np.arange(256) + 0.5) * 1e-5
    return times, centres[np.searchsorted(centres, adcs[:, 0]) - 1]


def siemens_file(path, folder, signals, axes=None):
    """Write what a converter gives. `axes` are on the scanner's, with the patient head first and supine."""
    header, planned = read_mrd(folder / "trajectory.mrd")
    header.acquisitionSystemInformation.systemVendor, header.userParameters = "SIEMENS", None
    header.measurementInformation = None if axes is None else header.measurementInformation
    signals = [np.ones(256)] * (len(planned) - len(signals)) + list(signals)
    acquisitions = [
        changed(a, s.conj()[None].astype("c8"), np.zeros((256, 0))) for a, s in zip(planned, signals, strict=True)
    ]
    for acquisition in acquisitions:
        acquisition.position[:] = 0, 0, 0
        if axes is not None:
            acquisition.read_dir[:], acquisition.phase_dir[:], acquisition.slice_dir[:] = axes * [1, -1, -1]
    return write_mrd(path, header, acquisitions)


def spot_scan(path, folder, axes=None):
    """Return the raw file of one spin, `SPOT_M` from the FOV's centre, and the k that was played."""
    (times, centres), (true, _) = sample_times(folder), responses.true_course(folder / "sequence.seq", axes)
    course = true(times) - true(centres)[:, None]
    cycles = course[..., 0] + course[..., 1:] @ (OFFSET_M + SPOT_M)
    return siemens_file(path, folder, np.exp(-2j * np.pi * cycles), axes), course[..., 1:3].reshape(-1, 2)


@pytest.mark.parametrize("axes", [None, TILT], ids=["plain", "oblique"])
@pytest.mark.parametrize("trajectory", ["trajectory.mrd", "sequence.seq"])
def test_merge_writes_the_played_k_without_the_b0_term_and_about_the_offset(folder, girf, tmp_path, axes, trajectory):
    raw, k = spot_scan(tmp_path / "raw.mrd", folder, axes)
    found = {}
    for name, response in (("corrected", girf), ("nominal", None)):
        scan = RawScan(merge(raw, folder / trajectory, tmp_path / name, girf=response).path, concomitant=False)
        readouts = read_mrd(tmp_path / name)[1][1:]
        stated = np.concatenate([a.traj for a in readouts]) * scan.matrix / scan.fov_m
        data = np.concatenate([a.data[0] for a in readouts]).conj()
        found[name] = abs(stated - k).max() * 0.24, relative_error(data, np.exp(-2j * np.pi * k @ SPOT_M[:2]))
    assert max(found["corrected"]) < 0.025
    assert min(found["nominal"]) > 0.3


def test_the_error_is_carried_through_pauses_and_spin_echoes(girf, tmp_path, monkeypatch):
    sequence, lobe = pp.Sequence(), pp.make_trapezoid("x", amplitude=1e6, rise_time=2e-4, flat_time=4e-4)
    read = [lobe, pp.make_adc(70, dwell=1e-5)]
    pulses = [
        pp.make_block_pulse(np.radians(deg), duration=2e-4, use=use)
        for deg, use in ((90, "excitation"), (180, "refocusing"))
    ]
    for block in ([lobe], pulses[:1], read, pulses[1:], read, [pp.make_delay(0.15)], read, [pp.make_delay(1e-3)]):
        sequence.add_block(*block)
    sequence.write(str(path := tmp_path / "s.seq"), v141_compat=True)
    reference, (true, nominal) = pydisseqt.load_pulseq(str(path)), responses.true_course(path)
    excited, refocused = (true(t) - nominal(t) for t in encounters(reference, "rf").mean(1))
    times = encounters(reference, "adc")[:, :1] + (np.arange(70) + 0.5) * 1e-5
    expected = true(times) - nominal(times) - np.array([excited, *[2 * refocused - excited] * 2])[:, None]
    for stretch in (10**9, 10**6):
        monkeypatch.setattr(errors, "_STRETCH", stretch)
        followed = GradientErrors.of(response=girf).follow(PulseqFile(path).blocks())
        found = np.array([error for _, error in followed if error is not None])
        assert abs(found - expected).max() < 0.005 * abs(expected).max()
    blocks = list(PulseqFile(path).blocks())
    direct = GradientErrors.of(response=girf).k_error(blocks, times[0] * 1e9)
    assert abs(direct - (true(times[0]) - nominal(times[0]))[:, 1:]).max() < 0.005 * abs(expected).max()


def test_a_correction_is_recorded_and_never_made_twice(sparkling, folder, girf, tmp_path):
    raw, _ = spot_scan(tmp_path / "raw.mrd", folder)
    said = sparkling(
        "merge", raw, "--trajectory", folder, "--girf", girf, "--gradient-delay-us", "1,2,3", "-o", "a.mrd"
    )
    assert "site.npy" in said.stdout
    assert "delay 1,2,3 us" in xsd.ToXML(read_mrd("a.mrd")[0])
    for arguments in (["a.mrd", "--trajectory", folder, "--girf", girf], [raw, "--trajectory", "a.mrd"]):
        assert "already" in sparkling("merge", *arguments, "-o", "b.mrd", status=2).stderr
    assert "other sign" in sparkling("recon", "a.mrd", "--no-conjugate", "-o", "a.nii", status=2).stderr
    # The offset alone is in the samples once, however often they are merged.
    sparkling("merge", raw, "--trajectory", folder, "-o", "once.mrd")
    sparkling(
        "merge", "once.mrd", "--trajectory", folder, "--girf", girf, "--gradient-delay-us", "1,2,3", "-o", "b.mrd"
    )
    assert relative_error(RawScan("b.mrd").frame().data, RawScan("a.mrd").frame().data) < 1e-4


def test_the_sequence_is_found_by_its_signature_and_its_signs_by_its_k(girf, tmp_path):
    simulate(
        plain := run_folder(tmp_path / "plain", split := {"export.max_file_mb": 0.09}), raw := tmp_path / "raw.mrd"
    )
    options = {"girf": girf, "check_signature": False, "force": True}
    expected = RawScan(merge(raw, plain, tmp_path / "m.mrd", **options).path).frame()
    other = run_folder(tmp_path / "run", split | {"hardware.axis_signs": [-1, 1, 1]})
    shutil.copy(other / "trajectory.mrd", alone := plain / "other.mrd")
    with pytest.raises(InputError, match=r"not beside it.*`sequence=`"):
        merge(raw, alone, tmp_path / "m.mrd", **options)
    found = RawScan(merge(raw, alone, tmp_path / "m.mrd", sequence=other, **options).path).frame()
    assert abs(found.positions - expected.positions).max() < 1e-4
    assert relative_error(found.data, expected.data) < 2e-3


def test_a_profile_names_its_response_and_recon_does_the_merge(sparkling, girf, tmp_path):
    (tmp_path / "site").mkdir()
    shutil.copy(girf, tmp_path / "site")
    text = sparkling("hardware", "ac84-7t").stdout
    (tmp_path / "site/site.toml").write_text('gradient_response = "site.npy"\n' + text)
    assert "site.npy" in sparkling("hardware", "site/site.toml").stdout
    folder = run_folder(tmp_path / "run", MOVED | {"hardware": "site/site.toml"})
    np.save("object.npy", image := blobs((48, 35)))
    sparkling("simulate", folder, "--image", "object.npy", "--noise", 0, "-o", "raw.mrd")
    errors = []
    for flags in ([], ["--girf", "none"]):
        sparkling("recon", "raw.mrd", "--trajectory", folder, "-o", "out/i.nii", "--force", *flags)
        errors.append(relative_error(np.squeeze(nibabel.load("out/i.nii").get_fdata()), image))
    assert errors[0] < 0.03 < 0.06 < errors[1]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["i.nii", "i.png"]
    sparkling("merge", "raw.mrd", "--trajectory", folder, "-o", "scan.mrd")
    assert "gradient_response" not in xsd.ToXML(read_mrd("scan.mrd")[0])
    assert "not corrected" in sparkling("recon", "raw.mrd", "-o", "bare.nii").stderr
    sparkling("simulate", folder, "--image", "object.npy", "--noise", 0, "--gradient-delay-us", 9, "-o", "late.mrd")
    sparkling("recon", "late.mrd", "--trajectory", folder, "--gradient-delay-us", 9, "-o", "late.nii")
    assert relative_error(np.squeeze(nibabel.load("late.nii").get_fdata()), image) < 0.03
    for command in (["merge", "raw.mrd", "--trajectory", folder], ["simulate", folder]):
        for source in ("site/site.npy", folder / "sequence.seq"):
            assert "also an input" in sparkling(*command, "-o", source, "--force", status=2).stderr
    (tmp_path / "site/site.npy").unlink()
    assert "--girf none" in sparkling("merge", "raw.mrd", "--trajectory", folder, "-o", "m.mrd", status=2).stderr
    assert "need --trajectory" in sparkling("recon", "raw.mrd", "--girf", girf, "-o", "i.nii", status=2).stderr


@pytest.mark.parametrize("dims", [2, 3])
def test_an_offset_moves_the_pulse_and_the_image_s_place_in_the_patient(tmp_path, dims):
    folder = run_folder(tmp_path / "run", MOVED, designed(dims))
    (sequence := pp.Sequence()).read(str(folder / "sequence.seq"))
    block = next(block for block in map(sequence.get_block, sequence.block_events) if block.rf is not None)
    assert block.rf.freq_offset / block.gz.amplitude == pytest.approx(OFFSET_M[2], abs=1e-5)
    simulate(folder, tmp_path / "raw.mrd", image=(image := blobs(designed(dims).protocol.geometry.matrix)))
    assert_in_place(recon(tmp_path / "raw.mrd", tmp_path / "a.nii").image, image)
    if dims == 2:
        scan = RawScan(merge(spot_scan(tmp_path / "s.mrd", folder, TILT)[0], folder, tmp_path / "m.mrd").path)
        np.testing.assert_allclose(scan.affine @ [24, 17, 0, 1], [*(1e3 * OFFSET_M @ TILT * [-1, 1, -1]), 1], atol=0.01)


def test_a_shift_at_the_console_is_named_and_redone_with_the_played_k(girf, tmp_path, caplog):
    folder, shift_m = run_folder(tmp_path / "run"), np.array([0.06, 0, 0])
    (times, centres), (true, nominal) = sample_times(folder), responses.true_course(folder / "sequence.seq")
    played, planned = (course(times) - course(centres)[:, None] for course in (true, nominal))
    cycles = played[..., 0] + (played - planned)[..., 1:] @ shift_m
    header, acquisitions = read_mrd(siemens_file(tmp_path / "raw.mrd", folder, np.exp(-2j * np.pi * cycles), np.eye(3)))
    for acquisition in acquisitions:
        acquisition.position[0] = 60
    merge(write_mrd(tmp_path / "raw.mrd", header, acquisitions), folder, tmp_path / "m.mrd", girf=girf)
    assert "moved by 60 mm at the console" in caplog.text
    assert abs(RawScan(tmp_path / "m.mrd").frame().data - 1).max() < 0.05 < 0.5 < abs(2 * np.pi * cycles).max()


def spot_found(sparkling, raw, folder, girf):
    """Return the brightest voxel's place along the tilted axes in m, and its height over the image's RMS."""
    options = "--girf", girf, "--method", "gridding", "--no-concomitant", "--force"
    sparkling("recon", raw, "--trajectory", folder, *options, "-o", "spot.nii")
    image = abs(np.asarray((file := nibabel.load("spot.nii")).dataobj)).reshape(48, 35, 1)
    in_patient_mm = (file.affine @ [*np.unravel_index(image.argmax(), image.shape), 1])[:3]
    return TILT @ (in_patient_mm * [-1, 1, -1]) / 1e3, image.max() / np.sqrt((image**2).mean())


def test_a_placed_run_finds_a_spin_in_the_scan_of_the_sequence_that_was_on_the_scanner(sparkling, girf, tmp_path):
    run = run_folder(tmp_path / "run", {"geometry.offset_mm": [0, 60, 70]})  # The spin lies outside this FOV.
    raw, _ = spot_scan(tmp_path / "raw.mrd", run, TILT)
    assert place(run, "placed", offset_mm=MOVED["geometry.offset_mm"]).verdict is None
    assert spot_found(sparkling, raw, "placed", girf)[0] == pytest.approx(OFFSET_M + SPOT_M, abs=1e-3)
    assert spot_found(sparkling, raw, run, girf)[0] != pytest.approx(OFFSET_M + SPOT_M, abs=0.1)


def test_a_shift_at_the_console_holds_only_if_the_receiver_follows_the_gradient(sparkling, girf, tmp_path):
    """As in Pulseq's `TransformFOV`, pulses and receiver get the phase that a spin at the shift has gained so far.

    That gives an ADC the frequency and phase of its middle, and leaves the rest to a phase for each sample.
    """
    folder, shift_m = run_folder(tmp_path / "run", MOVED), np.array([0.04, -0.07, 0])
    (times, centres), (true, nominal) = sample_times(folder), responses.true_course(folder / "sequence.seq", TILT)
    spin_m, middles = shift_m + OFFSET_M + SPOT_M, times.mean(1, keepdims=True)

    def console(times):
        return nominal(times)[..., 1:] @ shift_m

    excited = console(centres)[:, None] + (true(times) - true(centres)[:, None]) @ [1, *spin_m]
    frequencies_hz = (console(middles + 1e-6) - console(middles - 1e-6)) / 2e-6
    found = []
    for receiver in (console(times), console(middles) + frequencies_hz * (times - middles)):
        raw = siemens_file(tmp_path / "raw.mrd", folder, np.exp(-2j * np.pi * (excited - receiver)), TILT)
        header, acquisitions = read_mrd(raw)
        for acquisition in acquisitions:
            acquisition.position[:] = 1e3 * shift_m @ TILT * [1, -1, -1]
        found.append(spot_found(sparkling, write_mrd(raw, header, acquisitions), folder, girf))
    (place_m, sharp), (_, scattered) = found
    assert place_m == pytest.approx(spin_m, abs=1e-3)
    assert sharp > 3 * scattered


@pytest.mark.parametrize("axes", [np.eye(3), TILT], ids=["transverse", "oblique"])
def test_the_concomitant_field_is_taken_out_far_from_the_isocentre(tmp_path, axes):
    """At 0.02 T, the field's magnitude at one spin is integrated from the pulse on."""
    folder = run_folder(tmp_path / "run", MOVED | {"hardware.b0_t": 0.02})
    (times, centres), sequence = sample_times(folder), pydisseqt.load_pulseq(str(folder / "sequence.seq"))
    edges = np.arange(round(sequence.duration() * 1e6) + 1) * 1e-6
    (gx, gy, gz), (x, y, z) = (moments(sequence, edges) @ axes).T * 1e6, (OFFSET_M + SPOT_M) @ axes
    along = GAMMA * 0.02 + gx * x + gy * y + gz * z
    hz = np.sqrt(along**2 + (gx * z - gz * x / 2) ** 2 + (gy * z - gz * y / 2) ** 2) - GAMMA * 0.02
    cycles = (
        np.interp(times, edges[1:], hz.cumsum() * 1e-6) - np.interp(centres, edges[1:], hz.cumsum() * 1e-6)[:, None]
    )
    merged = merge(
        siemens_file(tmp_path / "raw.mrd", folder, np.exp(-2j * np.pi * cycles), axes), folder, tmp_path / "m.mrd"
    )
    spreads = []
    for concomitant in (None, False):
        scan = RawScan(merged.path, concomitant=concomitant)
        frame = scan.frame()
        model = frame.positions * scan.matrix / scan.fov_m @ SPOT_M[:2]
        if frame.concomitant_hz_per_m2 is not None:
            model += SPOT_M @ frame.concomitant_hz_per_m2 @ SPOT_M * frame.times_s
        left = np.angle(frame.data[0] * np.exp(2j * np.pi * model)).reshape(10, 256)
        spreads.append(np.unwrap(left).std(1).max())
    assert spreads[0] < 0.1 * spreads[1] > 0.03


def test_a_concomitant_field_that_is_left_in_is_named(tmp_path):
    folder = run_folder(tmp_path / "run", {"hardware.b0_t": 0.02, "sequence.slices": 2, "sequence.slice_gap_mm": 200})
    simulate(folder, tmp_path / "raw.mrd", Conditions(concomitant=True, noise=0), image=(image := blobs((48, 35))))
    header, acquisitions = read_mrd(tmp_path / "raw.mrd")
    header.acquisitionSystemInformation.systemVendor = "GE"
    header.userParameters.userParameterLong = []
    write_mrd(raw := tmp_path / "raw.mrd", header, acquisitions)
    with pytest.warns(SparklingWarning, match="concomitant field adds up to"):
        blurred = recon(raw, tmp_path / "a.nii").image[..., 0]
    sharp = recon(raw, tmp_path / "b.nii", ReconSettings(concomitant=True)).image[..., 0]
    assert relative_error(sharp, image) < 0.03 < 0.1 < relative_error(blurred, image)


def test_another_nucleus_has_its_own_concomitant_field_and_no_fat(tmp_path):
    sodium = {"hardware.gamma_mhz_per_t": 11.262, "hardware.b0_t": 0.1, "geometry.matrix": [24, 24]}
    folder = run_folder(
        tmp_path / "run", trajectory=design(slice_protocol(sodium | {"geometry.offset_mm": [0, 0, 150]}))
    )
    frames = []
    for concomitant in (None, False):
        simulate(folder, tmp_path / "raw.mrd", Conditions(noise=0, concomitant=concomitant), force=True)
        frames.append((scan := RawScan(tmp_path / "raw.mrd")).frame().data)
    assert relative_error(*frames) < 1e-4
    assert relative_error(RawScan(tmp_path / "raw.mrd", concomitant=True).frame().data, frames[1]) > 0.1
    assert scan.fat_hz == 0


def test_a_delay_cuts_the_ghosts_of_a_real_epi(public_data, tmp_path):
    pytest.importorskip("twixtools")
    raw, shares = public_data / "siemens_epi_fat_up.dat", []
    for delay_us in (0, 3):
        options = {"trajectory": raw.with_suffix(".seq"), "merge_options": {"gradient_delay_us": delay_us}}
        power = recon(raw, tmp_path / "i.nii", force=True, **options).image ** 2
        shares.append(power[:, 30:].sum() / power.sum())
    assert shares[1] < 0.02 < 0.3 < shares[0]
