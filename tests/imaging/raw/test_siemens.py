"""Siemens' raw files, sign, signature and geometry."""

import re

import ismrmrd
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy.spatial.transform import Rotation

import twix
from scans import assert_in_place, blobs, changed, correlation, designed, read_mrd, run_folder, write_mrd
from sparkling_core import InputError, SparklingWarning, Trajectory
from sparkling_tools.merge import merge
from sparkling_tools.recon import RawScan, ReconSettings, recon
from sparkling_tools.simulate import Conditions, simulate

MATRIX, QUICK = (48, 35), ReconSettings(iterations=15)
SETTINGS = {"sequence.slices": 3, "sequence.slice_gap_mm": 2, "sequence.repetitions": 2, "sequence.tr_ms": 40}
OBJECT = blobs(MATRIX)[..., None] * [1, 2, 3]
#: twixtools has docstrings that Python warns of.
pytestmark = pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = run_folder(tmp_path_factory.mktemp("siemens") / "run", SETTINGS)
    simulate(folder, folder / "raw.mrd", Conditions(coils=2, noise=0), image=OBJECT)
    return folder


def signature_of(sequence):
    return re.search(r"Hash (\w+)", sequence.read_text())[1]


def readouts(folder, *, tick_s=0.0, centres=None, **geometry):
    """As the scanner records them: in its sign, and with the slices renumbered."""
    return [
        twix.block(
            a.data.conj(), line=a.idx.kspace_encode_step_1, slice_=(1, 2, 0)[a.idx.slice], repetition=a.idx.repetition,
            ticks=round(400 * tick_s * n), **geometry | ({"centre": centres[a.idx.slice]} if centres else {}),
        )
        for n, a in enumerate(read_mrd(folder / "raw.mrd")[1])
    ]  # fmt: skip


def scanned(folder, path, blocks, **header):
    header = {"signature": signature_of(folder / "sequence.seq")} | header
    raw = twix.write_dat(path / "meas.dat", twix.measurement(blocks, **header))
    return merge(raw, folder / "trajectory.mrd", path / "scan.mrd", force=True).path


def test_a_dat_file_gives_the_object_and_keeps_its_samples_as_measured(sparkling, folder, tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, 256, 2)) @ [1, 1j]
    adjustment = twix.measurement([twix.block(noise, flags=twix.NOISE), twix.block(np.ones((2, 64)))])
    blocks = readouts(folder)
    blocks.insert(5, twix.block(np.zeros((1, 8)), flags=twix.SYNC))
    twix.write_dat(tmp_path / "meas.dat", adjustment, twix.measurement(blocks, position="FFP"))
    made = sparkling("merge", "meas.dat", "--trajectory", folder / "trajectory.mrd", "-o", "scan.mrd")
    assert "readouts 60, coils 2, noise scans 1" in made.stdout
    (header, found), simulated = read_mrd("scan.mrd"), read_mrd(folder / "raw.mrd")[1]
    assert all(np.array_equal(a.data, b.data.conj()) for a, b in zip(found[1:], simulated, strict=True))
    assert header.acquisitionSystemInformation.systemVendor == "SIEMENS"
    assert header.measurementInformation.patientPosition.value == "FFP"
    assert header.experimentalConditions.H1resonanceFrequency_Hz == 297_200_000
    np.testing.assert_allclose(RawScan("scan.mrd").noise(), noise.conj(), atol=1e-6)

    image = recon("scan.mrd", "image.nii", QUICK).image[..., 0]
    assert_in_place(image[..., 1], OBJECT[..., 1])
    np.testing.assert_allclose(image.max((0, 1)) / image.max(), [1 / 3, 2 / 3, 1], rtol=0.03)
    sparkling("recon", "scan.mrd", "-o", "mirrored.nii", "--no-conjugate", "--iterations", 15)
    assert_in_place(np.roll(nibabel.load("mirrored.nii").get_fdata()[::-1, ::-1, 1, 0], 1, 0), OBJECT[..., 1])


@pytest.mark.parametrize("stated_by", ["vendor", "merge", "recon"])
def test_a_field_map_in_true_hertz_removes_the_blur_of_siemens_data(folder, tmp_path, stated_by):
    field = np.full(MATRIX, 400.0)
    simulate(folder, tmp_path / "off.mrd", Conditions(noise=0), image=OBJECT, field_map=field)
    header, acquisitions = read_mrd(tmp_path / "off.mrd")
    header.acquisitionSystemInformation.systemVendor = "Siemens Healthineers" if stated_by == "vendor" else None
    raw = write_mrd(tmp_path / "raw.h5", header, [changed(a, a.data.conj()) for a in acquisitions])
    merge(raw, folder / "trajectory.mrd", tmp_path / "scan.mrd", conjugate=stated_by == "merge" or None)
    made = recon(
        tmp_path / "scan.mrd", tmp_path / "i.nii", QUICK, field_map=field, conjugate=stated_by == "recon" or None
    )
    expected = recon(tmp_path / "off.mrd", tmp_path / "e.nii", QUICK, field_map=field).image
    np.testing.assert_allclose(made.image, expected, atol=1e-4)


def test_a_transverse_image_has_x_to_the_left_y_to_the_front_and_z_to_the_feet(folder, tmp_path):
    recon(scanned(folder, tmp_path, readouts(folder, centre=(10, 20, 30))), tmp_path / "i.nii", QUICK)
    file = nibabel.load(tmp_path / "i.nii")
    assert (nibabel.aff2axcodes(file.affine), file.header["sform_code"], file.header["qform_code"]) == (
        tuple("LAI"),
        1,
        1,
    )
    np.testing.assert_allclose(apply_affine(file.affine, [[24, 17, 1], [24, 17, 0]]), [[-10, -20, 30], [-10, -20, 35]])
    np.testing.assert_allclose(file.get_qform(), file.get_sform(), atol=1e-4)


def test_an_oblique_scan_keeps_its_place_and_so_do_slices_that_the_scanner_has_placed(folder, tmp_path):
    rotation = Rotation.from_euler("xyz", [20, -35, 70], degrees=True)
    phase, read, normal = rotation.as_matrix().T
    turn, centres = np.roll(rotation.as_quat(), 1), [np.array([3, -4, 5]) + 5 * n * normal for n in range(3)]
    scan = scanned(folder, tmp_path, readouts(folder, turn=turn, centres=centres))
    for a in read_mrd(scan)[1][:3]:
        np.testing.assert_allclose(
            [a.position, a.read_dir, a.phase_dir, a.slice_dir], [centres[a.idx.slice], read, phase, normal], atol=1e-5
        )
    image, affine = recon(scan, tmp_path / "i.nii", QUICK).image[..., 0], nibabel.load(tmp_path / "i.nii").affine
    for place, number in enumerate(np.argsort(np.argsort(image.max((0, 1))))):
        np.testing.assert_allclose(apply_affine(affine, [24, 17, place]), centres[number] * [-1, -1, 1], atol=1e-3)


def test_without_a_known_place_none_is_claimed(folder, tmp_path):
    scan = scanned(folder, tmp_path, readouts(folder, turn=(0, 0, 0, 0)), position="")
    assert read_mrd(scan)[0].measurementInformation is None
    for raw in (scan, folder / "raw.mrd"):
        recon(raw, tmp_path / "i.nii", ReconSettings(method="gridding"), force=True)
        header = nibabel.load(tmp_path / "i.nii").header
        assert (header["sform_code"], header["qform_code"], header.get_zooms()[2]) == (0, 0, 5)


@pytest.mark.parametrize(("tick_s", "step_s"), [(0, 0.4), (0.04 / 3, 0.4), (0.05, 1.5)], ids=["plan", "both", "clock"])
def test_a_series_has_its_true_time_step(folder, tmp_path, tick_s, step_s):
    recon(
        scanned(folder, tmp_path, readouts(folder, tick_s=tick_s)), tmp_path / "i.nii", ReconSettings(method="gridding")
    )
    header = nibabel.load(tmp_path / "i.nii").header
    assert (header.get_zooms()[3], header.get_xyzt_units()) == (pytest.approx(step_s), ("mm", "sec"))


def test_data_of_another_sequence_is_refused_by_its_signature(sparkling, folder, tmp_path):
    other = run_folder(tmp_path / "other", SETTINGS, Trajectory(-designed().k, designed().protocol))
    twix.write_dat(
        tmp_path / "m.dat", twix.measurement(readouts(folder), signature=signature_of(folder / "sequence.seq"))
    )
    for plan in ("trajectory.mrd", "sequence.seq"):
        sparkling("merge", "m.dat", "--trajectory", folder / plan, "-o", "right.mrd", "--force")
        wrong = ("merge", "m.dat", "--trajectory", other / plan, "-o", "wrong.mrd", "--force")
        assert "--ignore-signature" in sparkling(*wrong, status=2).stderr
        sparkling(*wrong, "--ignore-signature")


def test_parts_in_the_wrong_order_are_refused_by_their_signatures(tmp_path):
    folder = run_folder(tmp_path / "run", {"export.max_file_mb": 0.1})
    parts, blocks = sorted(folder.glob("*.seq")), [twix.block(np.ones((1, 256)))] * 5
    raws = [twix.write_dat(p.with_suffix(".dat"), twix.measurement(blocks, signature=signature_of(p))) for p in parts]
    assert merge(raws, folder / "trajectory.mrd", tmp_path / "a.mrd").readouts == 10
    with pytest.raises(InputError, match="is from part 2 of 2, and is given as number 1"):
        merge(raws[::-1], folder / "trajectory.mrd", tmp_path / "b.mrd")


def test_another_dwell_time_is_refused(sparkling, folder, tmp_path):
    fast = run_folder(tmp_path / "fast", trajectory=designed(3))
    simulate(fast, tmp_path / "raw.mrd")
    header, acquisitions = read_mrd(tmp_path / "raw.mrd")
    header.userParameters = None
    for dwell_us in (2.5, 10):
        for acquisition in acquisitions:
            acquisition.sample_time_us = dwell_us
        write_mrd("other.h5", header, acquisitions)
        command = ("merge", "other.h5", "--trajectory", fast / "trajectory.mrd", "-o", "out.mrd", "--force")
        assert f"dwell time of {dwell_us} µs" in sparkling(*command, status=2).stderr
        sparkling(*command, "--ignore-dwell")
    # The console's default is excused where the data names the right sequence.
    variant = ismrmrd.xsd.userParameterStringType(name="tSequenceVariant", value=signature_of(fast / "sequence.seq"))
    header.userParameters = ismrmrd.xsd.userParametersType(userParameterString=[variant])
    with pytest.warns(SparklingWarning, match="may be a default"):
        merge(write_mrd("named.h5", header, acquisitions), fast / "trajectory.mrd", "named.mrd")


def test_slices_that_are_not_renumbered_one_to_one_are_refused(folder, tmp_path):
    blocks = readouts(folder)
    blocks[30], blocks[31] = blocks[31], blocks[30]
    with pytest.raises(InputError, match="acquisition 30 has SLC"):
        scanned(folder, tmp_path, blocks)


@pytest.mark.parametrize("stated_mm", [0, 30], ids=["at the centre", "at the slice"])
def test_one_slice_gets_its_offset_once(tmp_path, stated_mm):
    folder = run_folder(tmp_path / "run", {"geometry.offset_mm": [0, 0, 30]})
    scan = scanned(folder, tmp_path, [twix.block(np.ones((1, 256)), centre=(0, 0, -stated_mm))] * 10)
    np.testing.assert_allclose(RawScan(scan, screening=False).affine @ [24, 17, 0, 1], [0, 0, -30, 1], atol=1e-3)


def test_a_hole_in_the_file_is_refused(folder, tmp_path):
    blocks = readouts(folder)
    blocks[20] = bytes(len(blocks[20]))
    with pytest.raises(InputError, match="is damaged: it has an empty block"):
        scanned(folder, tmp_path, blocks)


@pytest.mark.parametrize("size", [0, 5000, 10_300, -3000])
def test_a_cut_file_is_refused(folder, tmp_path, size):
    path = twix.write_dat(tmp_path / "cut.dat", twix.measurement(readouts(folder)))
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=r"cut\.dat: "):
        merge(path, folder / "trajectory.mrd", tmp_path / "out.mrd")


def test_real_scans_keep_their_echoes_and_their_place(public_data, tmp_path):
    def image_of(name, sequence=None):
        raw, played = public_data / f"siemens_{name}.dat", public_data / f"siemens_{sequence or name}.seq"
        merge(raw, played, tmp_path / "scan.mrd", force=True)
        recon(tmp_path / "scan.mrd", tmp_path / f"{name}.nii", ReconSettings(method="gridding"))
        return nibabel.load(tmp_path / f"{name}.nii")

    assert image_of("gre_3_echoes").shape == (256, 256, 1, 3)
    np.testing.assert_allclose(apply_affine(image_of("gre_oblique").affine, [128, 128, 0]), [-0.6, 0, 7.3], atol=0.05)
    with pytest.raises(InputError, match="signature"):
        image_of("epi_fat_up", "epi_fat_down")


def test_a_real_radial_scan_shows_what_its_cartesian_twin_does(public_data, tmp_path):
    files = []
    for name in ("siemens_radial_4_coils", "siemens_radial_twin"):
        recon(public_data / f"{name}.dat", tmp_path / f"{name}.nii", QUICK, trajectory=public_data / f"{name}.seq")
        files.append(nibabel.as_closest_canonical(nibabel.load(tmp_path / f"{name}.nii")))
    radial, twin = (file.get_fdata()[0] for file in files)  # Sagittal: to the front, and to the head.
    np.testing.assert_allclose(files[0].affine, files[1].affine, atol=0.01)
    assert correlation(radial, twin) > 0.99
    # The bottle lies aslant, and the water's surface is level.
    back, front = np.array([np.flatnonzero(column > 0.4 * column.max())[[0, -1]] for column in radial.T[55:160]]).T
    assert np.ptp(front) <= 1 < 4 < np.ptp(back)
