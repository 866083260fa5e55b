"""Field maps and sensitivities from echoes, and the whole chain on a head."""

import nibabel
import numpy as np
import pytest

import points
import responses
from scans import blobs, coil_maps, correlation, read_mrd, relative_error, run_folder, write_mrd
from small import slice_protocol, volume_protocol
from sparkling_core import InputError, SparklingWarning, design
from sparkling_imaging.calibration.field_estimate import Echoes
from sparkling_imaging.calibration.reference import (
    reference_echoes,
    reference_lines,
    reference_noise,
)
from sparkling_imaging.methods.low_pass import reference_sensitivities
from sparkling_imaging.recon.field_maps import field_map_for
from sparkling_imaging.simulate.head import head_brain, head_field_ppm, head_water
from sparkling_tools.merge import merge
from sparkling_tools.recon import RawScan, ReconSettings, fieldmap, recon
from sparkling_tools.simulate import Conditions, GradientErrors, simulate

FAT_HZ = -425.0
HEAD = {"hardware": "prisma-3t", "modules.fat-saturation": {}, "modules.reference-scan": {}, "sequence.dummy_scans": 40}
HEAD |= {"limits.slew_t_per_m_per_s": 150, "sequence.flip_angle_deg": 15, "geometry.offset_mm": [15, -20, 40]}
SCANS = {
    "slices": lambda: slice_protocol(
        HEAD | {"readout.duration_ms": 7.68, "sequence.slice_gap_mm": 40, "geometry.fov_mm": [200, 240]}
    ),
    "volume": lambda: volume_protocol(
        HEAD
        | {"geometry.matrix": [24, 28, 16], "readout.shots": 40, "readout.duration_ms": 5.12, "readout.dwell_us": 20}
    ),
}


@pytest.mark.parametrize(
    "times_ms", [(2, 4.35), (2, 4.35, 6.7), (4, 9, 15), (3, 4.1), (2.5, 3.6, 6.5, 7.1), (5, 7.0)], ids=str
)
@pytest.mark.parametrize("gap", [0.0, 0.08], ids=["touching", "apart"])
def test_the_map_is_unwrapped_not_fooled_by_fat_and_continued(times_ms, gap):
    x, y = np.ix_(*[np.linspace(-1, 1, 64)] * 2)
    radius, times_s = np.hypot(x / 0.8, y / 0.9), np.array(times_ms) / 1e3
    field = 330 * np.exp(-(x**2 + (y - 0.5) ** 2) / 0.2) - 50 * x - 30
    water, fat = radius < 0.8 - gap, (radius >= 0.8) & (radius < 0.92)
    times = times_s[:, None, None]
    images = (water + 1.5 * fat * np.exp(-2j * np.pi * FAT_HZ * times)) * np.exp(-2j * np.pi * field * times)
    images = images[:, None] * coil_maps((64, 64), 3)
    images += 0.005 * np.random.default_rng(0).normal(size=(*images.shape, 2)) @ [1, 1j]
    found = Echoes(images, times_s, times_s < 0, np.full(2, 0.004)).field_hz(FAT_HZ)
    assert abs(found - field)[water | fat].max() < 6
    assert abs(found - field)[radius < 1].max() < 25
    assert max(abs(np.diff(found, 2, axis)).max() for axis in (0, 1)) < 8


@pytest.fixture(scope="module", params=SCANS)
def head(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("head")
    trajectory = design(SCANS[request.param]())
    run_folder(folder / "run", trajectory=trajectory)
    errors = GradientErrors.of(response=responses.bonn_file(folder / "girf.npy"))
    conditions = Conditions(coils=3, t1_ms=1200, t2star_ms=45)
    simulate(
        folder / "run",
        folder / "raw.mrd",
        conditions,
        image="head",
        fat="head",
        field_map="head",
        gradient_errors=errors,
    )
    simulate(folder / "run", folder / "perfect.mrd", conditions, image="head")
    merge(folder / "raw.mrd", folder / "run", folder / "scan.mrd", girf=folder / "girf.npy")
    return folder, trajectory.protocol.geometry.matrix


@pytest.mark.slow
def test_a_head_off_centre_comes_out_nearly_as_on_a_perfect_scanner(head):
    (folder, matrix), found = head, {}
    for name, reference_scan in (("perfect", True), ("scan", True), ("raw", False)):
        settings = ReconSettings(reference_scan=reference_scan, options={"extrapolate": True})  # The truth has corners.
        made = recon(folder / f"{name}.mrd", folder / f"{name}.nii", settings)
        image, truth = (
            made.image[head_brain(matrix)].reshape(head_brain(matrix).sum(), -1),
            head_water(matrix)[head_brain(matrix), None],
        )
        found[name] = -10 * np.log10(np.mean((image * (image * truth).sum() / (image**2).sum() - truth) ** 2))
        assert len(made.paths) == 2 + reference_scan
    assert found["scan"] > found["perfect"] - 2.5
    assert found["raw"] < found["perfect"] - 6
    saved = nibabel.load(folder / "scan-fieldmap.nii.gz").get_fdata()
    error = saved.reshape(*matrix, -1) - 42.576 * 2.89 * head_field_ppm(matrix)[..., None]
    assert np.sqrt(np.mean(error[head_brain(matrix)] ** 2)) < 3
    np.testing.assert_allclose(fieldmap(folder / "scan.mrd", folder / "map.nii").image, saved, atol=0.01)
    for name in ("scan.png", "scan.json"):
        (folder / name).unlink()
    with pytest.raises(InputError, match=r"scan-fieldmap\.nii\.gz"):
        recon(folder / "scan.mrd", folder / "scan.nii.gz")


@pytest.mark.slow
def test_the_reference_scan_shows_the_coils_and_the_noise(head):
    folder, matrix = head
    scan, true = RawScan(folder / "scan.mrd"), coil_maps(matrix, 3)
    rough = (true + 0.3 * np.roll(true, 1, 0)).astype(np.complex64)
    found = reference_sensitivities(reference_echoes(scan, lines := reference_lines(scan)).images, rough)
    alignment = [
        abs((maps.conj() * true).sum(0) / np.linalg.norm(maps, axis=0))[head_brain(matrix)] for maps in (rough, found)
    ]
    assert alignment[0].mean() < 0.98 < 0.995 < alignment[1].min()
    assert reference_noise(lines, scan.dwell_s) == pytest.approx(0.005, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("head", ["slices"], indirect=True)
def test_the_regularisation_follows_the_noise_unless_it_is_set(head, tmp_path):
    (folder, matrix), errors = head, []
    simulate(folder / "run", tmp_path / "raw.mrd", Conditions(coils=3, noise=0.08), image="head")
    for settings in (ReconSettings(), ReconSettings(regularisation=0.003)):
        image = recon(tmp_path / "raw.mrd", tmp_path / "i.nii", settings, force=True).image[..., 0]
        errors.append(relative_error(image, head_water(matrix)))
    assert errors[0] < 0.8 * errors[1]


def test_fieldmap_takes_the_echoes_of_any_scan_and_its_map_is_placed_by_its_geometry(sparkling, tmp_path):
    folder = run_folder(tmp_path / "run", {"sequence.echoes": 3})
    field = 60 * np.linspace(-1, 1, 48)[:, None] ** 2 + np.linspace(-90, 40, 35)
    simulate(folder, "raw.mrd", Conditions(coils=2, noise=0.001), image=(image := blobs((48, 35))), field_map=field)
    sparkling("fieldmap", "raw.mrd", "-o", "map.nii.gz")
    file = nibabel.load("map.nii.gz")
    assert abs(file.get_fdata()[..., 0] - field)[image > 0.3].max() < 3
    # The same map over a wider FOV.
    wider = nibabel.Nifti1Image(np.pad(file.get_fdata(), ((20, 20), (6, 6), (0, 0)), "edge"), None, file.header)
    wider.header.set_sform(file.header.get_sform() - np.outer([100, 6 * 150 / 35, 0, 0], [0, 0, 0, 1]), 0)
    nibabel.save(wider, "wider.nii.gz")
    same = [recon("raw.mrd", "i.nii", field_map=name, force=True).image for name in ("map.nii.gz", "wider.nii.gz")]
    assert relative_error(*same) < 1e-3
    simulate(run_folder(tmp_path / "higher", {"geometry.offset_mm": [0, 0, 60]}), "higher.mrd")
    assert (
        "does not cover"
        in sparkling("recon", "higher.mrd", "--field-map", "map.nii.gz", "-o", "x.nii", status=2).stderr
    )
    header, acquisitions = read_mrd("raw.mrd")
    header.sequenceParameters.TE = []
    assert (
        "different TEs"
        in sparkling("fieldmap", write_mrd("x.mrd", header, acquisitions), "-o", "x.nii", status=2).stderr
    )
    simulate(run_folder(tmp_path / "single", {"sequence.te_ms": 9}), "one.mrd")
    assert "one echo" in sparkling("fieldmap", "one.mrd", "-o", "x.nii", status=2).stderr


@pytest.mark.parametrize("coils", [1, 8])
def test_one_late_echo_gives_a_map_but_for_its_mean(tmp_path, coils):
    folder, raw = run_folder(tmp_path / "run", {"sequence.slices": 1, "sequence.te_ms": 20}), tmp_path / "raw.mrd"
    field_hz, brain = 123 * head_field_ppm((48, 35)), head_brain((48, 35))
    simulate(folder, raw, Conditions(coils=coils), image="head", field_map=field_hz)
    with pytest.warns(SparklingWarning, match="the coils' phase"):
        found = fieldmap(raw, tmp_path / "map.nii").image.squeeze()
    assert (found - field_hz)[brain].std() < 0.25 * field_hz[brain].std()


@pytest.mark.parametrize("reference", [False, True])
def test_slices_continue_each_other_and_a_reference_scan_goes_before_the_echoes(tmp_path, reference):
    """The echoes alone cannot tell 0 from about 330 Hz, and the reference scan not from 1030 Hz."""
    settings = {"sequence.echoes": 2, "sequence.slices": 5, "modules.reference-scan": reference}
    folder, hz = run_folder(tmp_path / "run", settings), np.array([-130.0, -20, 90, 200, 310]) + 300 * reference
    simulate(folder, tmp_path / "raw.mrd", image=blobs((48, 35)), field_map=np.ones((48, 35, 1)) * hz)
    assert fieldmap(tmp_path / "raw.mrd", tmp_path / "map.nii").image[36, 13] == pytest.approx(hz, abs=3)


@pytest.mark.parametrize("reference", [False, True])
def test_an_empty_slice_leaves_the_others_maps_alone(tmp_path, reference):
    settings = {"sequence.echoes": 2, "sequence.slices": 3, "modules.reference-scan": reference}
    folder, image = run_folder(tmp_path / "run", settings), blobs((48, 35))[..., None] * [1, 0, 1]
    simulate(folder, tmp_path / "raw.mrd", Conditions(off_resonance_hz=-10), image=image)
    with pytest.warns(SparklingWarning, match="Slice 1, counted from 0, has too little signal"):
        field = fieldmap(tmp_path / "raw.mrd", tmp_path / "map.nii").image
    assert field[36, 13, ::2] == pytest.approx([-10, -10], abs=1)


def test_water_is_not_taken_for_fat_over_a_long_spacing():
    x, y = np.ix_(*[np.linspace(-1, 1, 32)] * 2)
    field, water, times_s = 40 * np.cos(3 * x) * y, np.hypot(x, y) < 0.8, np.array([4e-3, 14e-3])
    images = water * np.exp(-2j * np.pi * field * times_s[:, None, None, None])
    assert abs(Echoes(images, times_s, times_s < 0, np.full(2, 0.006)).field_hz(FAT_HZ) - field)[water].max() < 0.5


def test_another_program_s_map_is_placed_by_its_geometry(tmp_path):
    axes = {"read_dir": (0, 1, 0), "phase_dir": (0, 0, 1), "slice_dir": (1, 0, 0), "position": (3, 4, 5)}
    scan = RawScan(write_mrd(tmp_path / "raw.h5", points.header(), points.lines(**axes)))
    field = np.add.outer(np.arange(16.0), 20 * np.arange(16))[..., None]
    nibabel.as_closest_canonical(nibabel.Nifti1Image(field, scan.affine)).to_filename(tmp_path / "map.nii")
    assert nibabel.load(tmp_path / "map.nii").shape == (1, 16, 16)
    np.testing.assert_allclose(field_map_for(scan, tmp_path / "map.nii")[0], field[..., 0], atol=1e-3)


def test_a_real_map_straightens_a_real_epi_and_its_opposite_bends_it_more(public_data, tmp_path):
    pytest.importorskip("twixtools")
    gre, epi = (
        merge(public_data / f"siemens_{name}.dat", public_data / f"siemens_{name}.seq", tmp_path / f"{name}.mrd").path
        for name in ("gre_3_echoes", "epi_distorted")
    )
    gridding, field = ReconSettings(method="gridding"), fieldmap(gre, tmp_path / "map.nii").image
    straight = recon(gre, tmp_path / "gre.nii", gridding).image[::2, ::2, 0, 2]
    fits = [
        correlation(recon(epi, tmp_path / "i.nii", gridding, field_map=source, force=True).image, straight)
        for source in (-field, None, tmp_path / "map.nii")
    ]
    assert fits[0] + 0.02 < fits[1] < fits[2] - 0.02
    file = nibabel.load(tmp_path / "map.nii")
    nibabel.save(
        nibabel.Nifti1Image(field, file.affine + np.outer([0, 0, 30, 0], [0, 0, 0, 1]), file.header),
        tmp_path / "far.nii",
    )
    with pytest.raises(InputError, match="does not cover"):
        recon(epi, tmp_path / "far-image.nii", field_map=tmp_path / "far.nii")
