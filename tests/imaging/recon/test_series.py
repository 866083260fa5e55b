"""Frames, pooling, averages, slice orders, slab oversampling and sodium, from `simulate` to the image."""

import functools

import nibabel
import numpy as np
import pytest

from scans import SLICE, VOLUME, assert_in_place, blobs, designed, read_mrd, relative_error, run_folder
from small import slice_protocol, volume_protocol
from sparkling_core import InputError, Registry, SparklingWarning, design
from sparkling_imaging.recon import model as methods
from sparkling_tools.merge import merge
from sparkling_tools.metrics import image_quality
from sparkling_tools.recon import RawScan, ReconSettings, Reconstructor, fieldmap, recon
from sparkling_tools.report import rehearsal
from sparkling_tools.simulate import Conditions, GradientErrors, phantom, score, simulate
from sparkling_tools.sweep import sweep

MATRIX = (48, 35)


@functools.cache
def framed(dims=2):
    """Four frames, each of which undersamples."""
    if dims == 2:
        return design(slice_protocol({"sequence.slices": 1, "readout.shots": 3, "readout.frames": 4}))
    return design(volume_protocol({"readout.shots": 12, "readout.frames": 4, "geometry.matrix": [24, 28, 16]}))


def scanned(folder, trajectory, settings=None, conditions=None, **maps):
    """Return a simulated scan, after a merge with its trajectory."""
    simulate(run_folder(folder, settings, trajectory), folder / "raw.mrd", conditions or Conditions(coils=2), **maps)
    return merge(folder / "raw.mrd", folder, folder / "scan.mrd").path


def image_of(scan, **settings):
    return np.squeeze(recon(scan, scan.with_name("image.nii"), ReconSettings(**settings), force=True).image)


@pytest.mark.slow
@pytest.mark.parametrize("dims", [2, 3])
def test_four_frames_beat_four_repeats_of_one(tmp_path, dims):
    series, truth = framed(dims), phantom(framed(dims).protocol.geometry.matrix)
    frames, repeats = (
        image_quality(image_of(scanned(tmp_path / name, shots, {"sequence.repetitions": 4}), pool=4), truth).psnr_db
        for name, shots in (("frames", series), ("repeats", series.frame(0)))
    )
    assert frames > repeats + 2


def test_a_pool_has_its_time_step_and_names_what_it_leaves_out(sparkling, tmp_path):
    scan = scanned(tmp_path / "run", framed(), {"sequence.repetitions": 7, "sequence.tr_ms": 20})
    sparkling("recon", scan, "-o", "image.nii", "--iterations", 2)
    assert nibabel.load("image.nii").header.get_zooms()[3] == pytest.approx(0.06)
    with pytest.warns(SparklingWarning, match="leaves out the last 1 of the 7 repetitions"):
        assert image_of(scan, pool=3, iterations=2).shape == (64, 64, 2)
    assert nibabel.load(scan.with_name("image.nii")).header.get_zooms()[3] == pytest.approx(0.18)
    assert (
        "from 1 to the number of its repetitions, 7"
        in sparkling("recon", scan, "-o", "x.nii", "--pool", 8, status=2).stderr
    )
    assert "pool" in sparkling("recon", scan, "-o", "x.nii", "--pool", 0, status=2).stderr


def test_each_image_of_a_series_is_made_of_its_own_repetitions(tmp_path):
    scan = scanned(tmp_path / "run", framed(), {"sequence.repetitions": 12}, Conditions(noise=0.05))
    acquisitions, images = read_mrd(scan)[1], image_of(scan, pool=3, iterations=5)
    for volume in range(4):
        own = [a for a in acquisitions if a.idx.repetition // 3 == volume]
        solver = Reconstructor(np.vstack([a.traj for a in own]), (64, 64), 1, ReconSettings(iterations=5))
        assert relative_error(images[..., volume], abs(solver.image(np.hstack([a.data for a in own])))) < 2e-3


@pytest.fixture
def built(monkeypatch):
    """The number of samples of each operator that is built."""
    counts, weigh = [], methods.density_weights
    monkeypatch.setattr(methods, "density_weights", lambda k, shape: counts.append(len(k)) or weigh(k, shape))
    return counts


def test_frames_that_recur_share_their_operator_even_after_a_correction(tmp_path, built):
    folder = run_folder(tmp_path / "run", {"sequence.repetitions": 12}, framed())
    simulate(folder, tmp_path / "raw.mrd", gradient_errors=GradientErrors.of(delay_us=2))
    images = image_of(
        merge(tmp_path / "raw.mrd", folder, tmp_path / "scan.mrd", gradient_delay_us=2).path, iterations=2
    )
    assert (images.shape[-1], len(built)) == (12, 4)


def test_a_series_takes_its_sensitivities_from_all_frames(tmp_path):
    conditions, truth = Conditions(coils=4), phantom((64, 64))
    series = image_of(scanned(tmp_path / "series", framed(), conditions=conditions))
    alone = image_of(scanned(tmp_path / "alone", framed().frame(0), conditions=conditions))
    assert min(image_quality(series[..., n], truth).psnr_db for n in range(4)) > image_quality(alone, truth).psnr_db


def test_averages_are_summed_before_the_reconstruction(tmp_path, built):
    noisy = Conditions(noise=0.05)
    clean, once, averaged = (
        recon(path, path.with_suffix(".nii"), ReconSettings(method="gridding"), keep_phase=True).image
        for path in (
            scanned(tmp_path / "clean", designed(), conditions=Conditions(noise=0)),
            scanned(tmp_path / "once", designed(), conditions=noisy),
            scanned(tmp_path / "four", designed(), {"sequence.averages": 4, "sequence.shot_order": "random"}, noisy),
        )
    )
    assert relative_error(averaged, clean) / relative_error(once, clean) == pytest.approx(0.5, abs=0.04)
    assert built[2] == built[1]
    assert len(RawScan(tmp_path / "four/scan.mrd").frame().positions) == 4 * built[1]


def test_merged_and_simulated_files_have_the_full_form(tmp_path):
    scan = scanned(tmp_path / "run", framed(), {"sequence.repetitions": 6})
    assert not read_mrd(tmp_path / "run/trajectory.mrd")[1][-1].traj.size
    for path in scan, tmp_path / "run/raw.mrd":
        header, acquisitions = read_mrd(path)
        assert "shared_trajectories" not in [parameter.name for parameter in header.userParameters.userParameterString]
        assert not any(any(a.user_int) for a in acquisitions)
        np.testing.assert_array_equal(acquisitions[-1].traj, acquisitions[5].traj)


def test_score_and_sweep_take_the_first_frame(tmp_path):
    quick = ReconSettings(iterations=10)
    assert (first := score(framed(), settings=quick)) == score(framed().frame(0), settings=quick)
    assert score(framed(), settings=ReconSettings(iterations=10, pool=4)).psnr_db > first.psnr_db + 2
    [point] = sweep(framed().protocol, {"readout.frames": [4]}, tmp_path, settings=quick).points
    assert point.psnr_db == pytest.approx(first.psnr_db, abs=0.1)


def test_the_rehearsal_of_a_series_plays_one_repetition(tmp_path, monkeypatch):
    folder, played = run_folder(tmp_path / "run", {"sequence.repetitions": 8}, framed()), []
    monkeypatch.setattr(rehearsal, "simulate", lambda *a, **k: played.append(simulate(*a, **k).readouts))
    assert len(rehearsal.plot_rehearsal(folder, framed().protocol, Registry()).axes) == 3
    assert played == [3, 3]


@pytest.mark.slow
@pytest.mark.parametrize("order", ["interleaved", "ascending", "descending"])
@pytest.mark.parametrize("trajectory", ["trajectory.mrd", "sequence.seq"])
def test_slices_come_out_by_position_in_any_order(tmp_path, order, trajectory):
    folder = run_folder(tmp_path / "run", {"sequence.slices": 4, "sequence.slice_order": order, "sequence.averages": 2})
    simulate(folder, tmp_path / "raw.mrd", image=blobs(MATRIX)[..., None] * [1, 2, 3, 4])
    images = image_of(merge(tmp_path / "raw.mrd", folder / trajectory, tmp_path / "scan.mrd").path, method="gridding")
    np.testing.assert_allclose(images.max((0, 1)) / images[..., 0].max(), [1, 2, 3, 4], rtol=0.02)


@functools.cache
def oversampled():
    return design(volume_protocol(VOLUME | {"readout.shots": 128, "geometry.slab_oversampling_percent": 50}))


@pytest.mark.slow
def test_an_oversampled_slab_is_cropped_in_place_and_nothing_folds_in(tmp_path):
    shown = blobs((24, 28, 12))
    whole = np.pad(shown, [(0, 0), (0, 0), (3, 3)])
    whole[3:9, 18:24, -2:] = 1  # On 12 partitions, it would fold to the bottom.
    for name, image in {"whole": whole, "shown": shown}.items():
        scan = scanned(tmp_path / name, oversampled(), {"geometry.offset_mm": [0, 0, 16]}, image=image)
        found = image_of(scan, iterations=15)
        assert_in_place(found, shown)
        assert found[3:9, 18:24, :3].max() < 0.06
    file = nibabel.load(scan.with_name("image.nii"))
    assert file.header.get_zooms() == (8, 8, 8)
    assert nibabel.affines.apply_affine(file.get_sform(), [12, 14, 6]) == pytest.approx(0)


@pytest.mark.slow
def test_an_oversampled_slab_has_its_field_map_and_takes_it_back(tmp_path):
    field = np.broadcast_to(15.0 * (np.arange(12) - 6), (24, 28, 12))
    image = np.pad(np.ones((16, 18, 12)), [(4, 4), (5, 5), (0, 0)])
    scan = scanned(tmp_path / "run", oversampled(), {"modules.reference-scan": {}}, image=image, field_map=field)
    made = fieldmap(scan, tmp_path / "map.nii")
    assert abs(made.image - field)[8:16, 9:19, 1:-1].max() < 4
    settings = ReconSettings(iterations=5)
    own, placed, given = (
        recon(scan, tmp_path / f"{n}.nii", settings, field_map=source, keep_phase=True).image
        for n, source in enumerate([None, made.paths[0], field])
    )
    assert max(relative_error(placed, own), relative_error(given, own)) < 0.02


@pytest.mark.parametrize("trajectory", ["trajectory.mrd", "sequence.seq"])
def test_sodium_comes_out_in_place_and_has_no_fat(tmp_path, trajectory):
    sodium = design(slice_protocol(SLICE | {"readout.nucleus": "23Na", "readout.duration_ms": 5.12}))
    folder = run_folder(tmp_path / "run", trajectory=sodium)
    simulate(folder, tmp_path / "raw.mrd", Conditions(t1_ms=40), image=blobs(MATRIX))
    options = {"matrix": MATRIX} if trajectory == "sequence.seq" else {}
    scan = merge(tmp_path / "raw.mrd", folder / trajectory, tmp_path / "scan.mrd", **options).path
    assert_in_place(image_of(scan, iterations=10), blobs(MATRIX))
    assert RawScan(scan).fat_hz == 0
    stated = {parameter.name: parameter.value for parameter in read_mrd(scan)[0].userParameters.userParameterDouble}
    assert stated["larmor_hz"] == pytest.approx(7 * 11.262e6, rel=1e-3)
    with pytest.raises(InputError, match="for protons"):
        simulate(folder, tmp_path / "fat.mrd", fat="head")
