import copy
import warnings

import ismrmrd
import nibabel
import numpy as np
import pytest
from PIL import Image

from own_plugins import Landweber
from scans import (
    VOLUME,
    assert_in_place,
    blobs,
    changed,
    correlation,
    designed,
    read_mrd,
    relative_error,
    run_folder,
    write_mrd,
)
from small import as_flags, volume_protocol
from sparkling_core import InputError, Registry, SparklingWarning, design
from sparkling_tools.metrics import image_quality
from sparkling_tools.recon import ReconSettings, recon
from sparkling_tools.simulate import Conditions, phantom, simulate

MATRIX = (48, 35)
QUICK = ReconSettings(iterations=10)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = run_folder(tmp_path_factory.mktemp("recon") / "run", {"sequence.noise_scans": 4})
    simulate(folder, folder / "raw.mrd", Conditions(coils=4))
    return folder


@pytest.fixture
def image_of(tmp_path):
    def reconstruct(raw, settings=QUICK, **options):
        raw = write_mrd(tmp_path / "edited.mrd", *raw) if isinstance(raw, tuple) else raw
        return np.squeeze(recon(raw, tmp_path / "image.nii", settings, force=True, **options).image)

    return reconstruct


@pytest.mark.parametrize(
    ("preset", "matrix", "fov_mm", "shots", "voxel_mm"),
    [
        ("2d-7t", [48, 35], [240, 140], 10, (5, 4, 3)),
        ("full-3d-small", [24, 21, 16], [192, 210, 96], 72, (8, 10, 6)),
        ("stack-7t", [24, 21, 16], [192, 210, 96], 64, (8, 10, 6)),
    ],
)
def test_an_object_survives_the_whole_loop_in_place(sparkling, preset, matrix, fov_mm, shots, voxel_mm):
    protocol = {"geometry.matrix": matrix, "geometry.fov_mm": fov_mm, "readout.shots": shots}
    protocol |= {"readout.duration_ms": 1.28, "sequence.dummy_scans": 1, "optimizer.steps": 10}
    protocol |= {"sequence.slices": 1} if len(matrix) == 2 else {}
    np.save("object.npy", reference := blobs(matrix))
    sparkling("run", preset, "-o", "run", *as_flags(protocol))
    sparkling("simulate", "run", "--image", "object.npy", "--coils", 2, "-o", "raw.mrd")
    sparkling("recon", "raw.mrd", "-o", "image.nii.gz", "--iterations", 15)
    file = nibabel.load("image.nii.gz")
    assert_in_place(file.get_fdata(), reference)
    assert file.header.get_zooms() == pytest.approx(voxel_mm)
    assert nibabel.affines.apply_affine(file.get_sform(), np.array(file.shape) // 2) == pytest.approx(0)
    assert (file.header["sform_code"], file.header["qform_code"]) == (0, 0)
    with Image.open("image.png") as preview:
        if len(matrix) == 2:
            assert correlation(np.rot90(preview.resize(matrix), -1), reference) > 0.97
            assert preview.width / preview.height == pytest.approx(240 / 140, rel=0.01)
    assert "exists" in sparkling("recon", "raw.mrd", "-o", "image.nii.gz", status=2).stderr


@pytest.mark.parametrize("method", ["cs", "cg-sense"])
def test_iterating_beats_gridding_at_the_images_own_scale(folder, image_of, method):
    gridded, iterated = (
        image_quality(image_of(folder / "raw.mrd", ReconSettings(method=m)), phantom(MATRIX)).psnr_db
        for m in ("gridding", method)
    )
    assert iterated > gridded + 3 > 20


def test_the_wavelet_penalty_removes_noise(folder, image_of, tmp_path):
    simulate(folder, tmp_path / "raw.mrd", Conditions(noise=0.02), image=blobs(MATRIX))
    without, default = (
        image_quality(image_of(tmp_path / "raw.mrd", settings), blobs(MATRIX)).psnr_db
        for settings in (ReconSettings(regularisation=0), ReconSettings())
    )
    assert default > without + 3


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_data_may_have_any_scale(folder, image_of, scale):
    header, acquisitions = read_mrd(folder / "raw.mrd")
    scaled = image_of((header, [changed(a, a.data * scale) for a in acquisitions]))
    assert relative_error(scaled / scale, image_of(folder / "raw.mrd")) < 1e-3


def test_prewhitening_rejects_noise_that_all_coils_share(folder, image_of):
    header, acquisitions = read_mrd(folder / "raw.mrd")
    rng = np.random.default_rng(0)
    raw = header, [changed(a, a.data + 0.3 * (rng.normal(size=(256, 2)) @ [1, 1j])) for a in acquisitions]
    plain, whitened = (image_of(raw, ReconSettings(iterations=10, prewhiten=p)) for p in (False, True))
    outside = phantom(MATRIX) == 0
    assert whitened[outside].mean() / whitened.mean() < 0.5 * plain[outside].mean() / plain.mean()


def test_compression_loses_nothing_of_coils_that_repeat_each_other(folder, image_of):
    header, acquisitions = read_mrd(folder / "raw.mrd")
    spread = np.linalg.qr(np.random.default_rng(0).normal(size=(9, 4, 2)) @ [1, 1j])[0]
    raw = header, [changed(a, spread @ a.data) for a in acquisitions[4:]]
    expected = image_of((header, acquisitions[4:]))
    assert relative_error(image_of(raw, ReconSettings(iterations=10, virtual_coils=4)), expected) < 1e-3
    assert relative_error(image_of(raw, ReconSettings(iterations=10, virtual_coils=1)), expected) > 0.05


def test_a_field_map_undoes_off_resonance(folder, image_of, tmp_path):
    field = 200 + np.linspace(-400, 400, 48)[:, None] * np.ones(35)
    simulate(folder, tmp_path / "raw.mrd", field_map=field)
    right, none, negated = (
        image_quality(image_of(tmp_path / "raw.mrd", field_map=map_), phantom(MATRIX)).psnr_db
        for map_ in (field, None, -field)
    )
    assert right > max(none, negated) + 4


def test_slices_repetitions_and_echoes_have_their_axes(tmp_path):
    settings = {"slices": 3, "slice_gap_mm": 1.5, "echoes": 2, "repetitions": 2, "shot_order": "golden"}
    folder = run_folder(tmp_path / "run", {f"sequence.{key}": value for key, value in settings.items()})
    conditions = Conditions(coils=2, t2star_ms=20, off_resonance_hz=30)
    simulate(folder, tmp_path / "raw.mrd", conditions, image=blobs(MATRIX)[..., None] * [1, 2, 3])
    made = recon(tmp_path / "raw.mrd", tmp_path / "image.nii", ReconSettings(iterations=5), keep_phase=True)
    assert made.image.shape == (*MATRIX, 3, 2, 2)
    assert made.voxel_mm[2] == pytest.approx(4.5)
    peaks = np.asarray(nibabel.load(tmp_path / "image.nii").dataobj)[36, 12]
    first, second = np.array(read_mrd(tmp_path / "raw.mrd")[0].sequenceParameters.TE) / 1e3
    np.testing.assert_allclose(abs(peaks[:, 0, 0] / peaks[0, 1, 0]), [1, 2, 3], rtol=0.03)
    np.testing.assert_allclose(peaks[..., 1] / peaks[..., 0], np.exp((first - second) * (50 + 60j * np.pi)), atol=0.02)


def test_another_groups_unit_weights_and_oversampling(folder, image_of):
    header, acquisitions = read_mrd(folder / "raw.mrd")
    header.userParameters, expected = None, image_of(folder / "raw.mrd")
    navigator = changed(acquisitions[5], 100 * acquisitions[5].data)
    navigator.set_flag(ismrmrd.ACQ_IS_NAVIGATION_DATA)
    foreign = [changed(a, k=np.c_[a.traj * np.array(MATRIX) / [0.24, 0.15], np.ones(256)]) for a in acquisitions[4:]]
    raw = header, [*acquisitions[:4], navigator, *foreign]
    assert relative_error(image_of(raw), expected) < 1e-3
    assert relative_error(image_of(raw, trajectory_unit="per-m"), expected) < 1e-3
    with pytest.raises(InputError, match="as per-m it would end at the edge"):
        image_of(raw, trajectory_unit="normalised")
    header.encoding[0].reconSpace.fieldOfView_mm.x = 120
    assert relative_error(image_of(raw), expected[12:36]) < 1e-3
    header.encoding[0].encodedSpace.matrixSize.x = 32
    with pytest.raises(InputError, match="give `trajectory_unit=`"):
        image_of(raw)
    with pytest.warns(SparklingWarning, match="beyond the matrix"):
        image_of(raw, trajectory_unit="per-m")


def test_a_stack_may_give_its_planes_by_counter(tmp_path, image_of):
    stack = design(volume_protocol(VOLUME | {"strategy.name": "stack", "readout.shots": 24}))
    simulate(run_folder(tmp_path / "run", trajectory=stack), tmp_path / "raw.mrd")
    header, acquisitions = read_mrd(tmp_path / "raw.mrd")
    flat = header, [changed(a, k=a.traj[:, :2]) for a in acquisitions]
    assert relative_error(image_of(flat), image_of(tmp_path / "raw.mrd")) < 1e-3


def test_files_that_cannot_be_reconstructed_say_why(sparkling, folder, tmp_path):
    header, acquisitions = read_mrd(folder / "raw.mrd")
    huge = copy.deepcopy(header)
    huge.encoding[0].encodedSpace.matrixSize.x = 60_000
    (tmp_path / "cut.mrd").write_bytes((folder / "raw.mrd").read_bytes()[:30_000])
    for path, message in {
        folder / "trajectory.mrd": "no data",
        folder / "sequence.seq": "not an ISMRMRD file",
        "absent.mrd": "no such file",
        "cut.mrd": "damaged",
        write_mrd("bare.mrd", header, [changed(a, k=a.traj[:, :0]) for a in acquisitions]): "sparkling merge",
        write_mrd("nan.mrd", header, [changed(a, a.data * np.nan) for a in acquisitions[4:]]): "not finite",
        write_mrd("huge.mrd", huge, acquisitions): "8192",
    }.items():
        assert message in sparkling("recon", path, "-o", "image.nii", status=2).stderr
    assert ".nii.gz" in sparkling("recon", folder / "raw.mrd", "-o", "image.png", status=2).stderr
    assert not list(tmp_path.glob("image*"))


def test_the_bonn_spiral_gives_the_image_of_a_plain_adjoint(public_data, image_of):
    import finufft

    path = public_data / "bonn_spiral_simulated.h5"
    spirals = read_mrd(path)[1][1:]
    k = np.array([a.traj[:, 0] + 1j * a.traj[:, 1] for a in spirals], complex)
    # The area that a spiral sweeps from one sample to the next.
    weights = abs((k.conj() * np.gradient(k, axis=1)).real)
    data, k = (np.array([a.data[0] for a in spirals]) * weights).ravel(), k.ravel() * 2 * np.pi / 220
    assert correlation(image_of(path), finufft.nufft2d1(k.real.copy(), k.imag.copy(), data, (220, 220))) > 0.95


@pytest.mark.parametrize("dims", [2, 3])
def test_mri_nufft_sees_the_object_in_place(tmp_path, dims):
    mrinufft = pytest.importorskip("mrinufft")
    reference = blobs(designed(dims).protocol.geometry.matrix)
    folder = run_folder(tmp_path / "run", trajectory=designed(dims))
    simulate(folder, tmp_path / "raw.mrd", image=reference)
    k = np.concatenate([a.traj for a in read_mrd(folder / "trajectory.mrd")[1]])
    data = np.concatenate([a.data[0] for a in read_mrd(tmp_path / "raw.mrd")[1]])
    with warnings.catch_warnings(action="ignore"):  # It tells of its own rescaling of ±0.5.
        operator = mrinufft.get_operator("finufft")(k, reference.shape, eps=1e-4, nthreads=1)
        assert_in_place(operator.pinv_solver(data, max_iter=20, progressbar=False), reference)


def test_a_method_of_one_s_own_takes_its_options(tmp_path, sparkling):
    raw = simulate(run_folder(tmp_path / "run"), tmp_path / "raw.mrd", image=blobs((48, 35))).path

    def image(name, **settings):
        settings = ReconSettings(method="landweber", **settings)
        return recon(raw, tmp_path / f"{name}.nii", settings, registry=Registry(Landweber)).image

    assert_in_place(image("default"), blobs((48, 35)))
    np.testing.assert_array_equal(image("short", iterations=1), one := image("own", options={"iterations": 1}))
    assert not np.allclose(one, image("two", iterations=2), rtol=0.01)
    for flags, message in ((["--method", "sense"], "Did you mean cg-sense?"), (["--option", "lambda=1"], "cs.lambda")):
        assert message in sparkling("recon", raw, "-o", "x.nii", *flags, status=2).stderr
