"""What `recon` does unasked, and its options for the coils."""

import logging

import nibabel
import numpy as np
import pytest
from PIL import Image

from scans import changed, coil_maps, correlation, designed, read_mrd, relative_error, run_folder, write_mrd
from small import volume_protocol
from sparkling_core import InputError, ReconMethod, Registry, design
from sparkling_imaging import memory
from sparkling_imaging.recon import preview
from sparkling_imaging.simulate.head import head_field_ppm
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_tools.metrics import image_quality
from sparkling_tools.recon import ReconSettings, recon
from sparkling_tools.simulate import Conditions, phantom, score, simulate

MATRIX, PAPERS = (48, 35), {"coil_maps": "low-pass", "options": {"penalty": "wavelets"}}


def scanned(folder, keys=None, dims=2, **given):
    conditions = Conditions(coils=4, noise=given.pop("noise", 0.005))
    return simulate(run_folder(folder / "run", keys, designed(dims)), folder / "raw.mrd", conditions, **given).path


def image_of(raw, settings=None, **options):
    return recon(raw, raw.with_name("i.nii"), ReconSettings(**settings or {}), force=True, **options).image.squeeze()


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return scanned(tmp_path_factory.mktemp("scan"), {"sequence.noise_scans": 2})


def test_it_stops_by_itself_and_beats_the_papers_reconstruction(tmp_path):
    raw, states = scanned(tmp_path, noise=0.1), []
    ours, theirs = (image_quality(image_of(raw, s), phantom(MATRIX)).psnr_db for s in ({}, PAPERS))
    assert ours > theirs + 1
    found = image_of(raw, progress=states.append)
    assert 5 < sum(state.task.startswith("iteration") for state in states) < 25
    assert relative_error(found, image_of(raw, {"iterations": 200})) < 0.02


def test_a_score_keeps_the_papers_reconstruction_unless_it_is_told():
    given = ({}, PAPERS, {"options": {"penalty": "patches"}}, {"coil_maps": "espirit"})
    default, papers, *others = (score(designed(), None, Conditions(coils=4), ReconSettings(**s)).psnr_db for s in given)
    assert default == papers
    assert default not in others


@pytest.mark.parametrize("gain", [1, 30])
def test_a_method_is_told_the_noise_of_the_noise_scans_unless_the_readouts_have_less(tmp_path, gain):
    told = []

    class Spy(ReconMethod):
        """Keeps the noise of a sample."""

        name = "spy"

        def solve(self, problem):
            told.append(problem.noise / problem.noise_gain)
            return problem.gridded

    header, acquisitions = read_mrd(raw := scanned(tmp_path, {"sequence.noise_scans": 4}, noise=0.1))
    write_mrd(raw, header, [changed(a, a.data * gain) for a in acquisitions[:4]] + acquisitions[4:])
    image_of(raw, {"method": "spy"}, registry=Registry(Spy))
    assert told == [pytest.approx(0.1 * np.sqrt(10 / acquisitions[-1].sample_time_us), rel=0.1)]


@pytest.mark.slow
@pytest.mark.parametrize("dims", [2, 3])
def test_the_operator_of_large_scans_gives_the_same_image(tmp_path, monkeypatch, dims):
    field_hz = 100 * head_field_ppm(designed(dims).protocol.geometry.matrix)
    raw, images = scanned(tmp_path, dims=dims, field_map=field_hz), []
    for fused_from in (0, np.inf):
        monkeypatch.setattr(memory, "_FUSED_FROM", fused_from)
        images.append(image_of(raw, field_map=field_hz))
    assert 0 < relative_error(*images) < 0.01


def test_a_series_starts_from_its_mean_and_keeps_its_changes(tmp_path):
    levels, states = np.array([1, 1, 1.03, 1, 2, 1]), []
    header, acquisitions = read_mrd(raw := scanned(tmp_path, {"sequence.repetitions": 6}))
    for steps in (levels.clip(max=1.03), levels):
        write_mrd(raw, header, [changed(a, a.data * np.float32(steps[a.idx.repetition])) for a in acquisitions])
        means = image_of(raw, progress=states.append)[phantom(MATRIX) > 0.3].mean(0)
        np.testing.assert_allclose(means / means[0], steps, rtol=3e-3)
    counts = np.bincount([state.level for state in states if state.task.startswith("iteration")])
    assert counts[1:].max() < 40
    alone = image_of(raw, {"options": {"from_mean": False}})
    assert relative_error(image_of(raw), alone) < 0.03


@pytest.mark.parametrize("virtual_coils", [4, 3])
def test_saved_maps_are_those_of_the_scanner_s_coils_and_give_the_same_image(raw, sparkling, virtual_coils):
    sparkling("recon", raw, "-o", "a.nii", "--save-sensitivities", "--virtual-coils", virtual_coils)
    sparkling(
        "recon", raw, "-o", "b.nii", "--sensitivities", "a-sensitivities.nii.gz", "--virtual-coils", virtual_coils
    )
    first, second, maps = (np.asarray(nibabel.load(n).dataobj) for n in ("a.nii", "b.nii", "a-sensitivities.nii.gz"))
    assert maps.shape == (*MATRIX, 1, 4)
    assert relative_error(second, first) < 1e-4
    overlap = abs(np.einsum("xyc,cxy->xy", maps[:, :, 0].conj(), coil_maps(MATRIX, 4)))
    inside = phantom(MATRIX) > 0.1
    assert virtual_coils < 4 or (overlap[inside] / np.linalg.norm(maps[inside, 0], axis=-1)).min() > 0.99


def test_a_user_s_maps_may_have_any_scale_and_matrix_and_set_the_phase(raw):
    maps = 1e6j * np.moveaxis(coil_maps((96, 70), 4), 0, -1)
    image = image_of(raw, sensitivities=maps, keep_phase=True)
    assert relative_error(1j * image, phantom(MATRIX)) < 0.1


@pytest.mark.parametrize(
    ("maps", "message"),
    [
        (np.ones((4, *MATRIX)), r"needs \(x, y, 4\)"),
        (np.zeros((*MATRIX, 4)), "zero"),
        (np.full((9, 9, 4), np.nan), "finite"),
    ],
)
def test_maps_that_do_not_suit_the_scan_are_refused(raw, maps, message):
    with pytest.raises(InputError, match=message):
        image_of(raw, sensitivities=maps)


def test_shading_is_corrected_on_request_alike_in_all_echoes(tmp_path):
    gain = np.exp(np.linspace(-0.5, 0.5, MATRIX[0]))[:, None]
    raw = scanned(tmp_path, {"sequence.echoes": 2}, image=phantom(MATRIX) * gain)
    shaded, even = (image_of(raw, correct_shading=asked)[phantom(MATRIX) > 0.3] for asked in (False, True))
    truth = phantom(MATRIX)[phantom(MATRIX) > 0.3]
    assert correlation(shaded[:, 0], truth) < 0.9 < 0.97 < correlation(even[:, 0], truth)
    np.testing.assert_allclose(even[:, 1] / even[:, 0], shaded[:, 1] / shaded[:, 0], rtol=1e-5)


def test_a_long_reconstruction_shows_a_first_image_until_it_is_done(raw, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(preview, "_LONG_FROM", 0)
    path, seen = tmp_path / "i.nii.preview.png", []

    def look(_):
        with Image.open(path) as picture:
            seen.append(np.asarray(picture.resize(MATRIX))[::-1].T)

    with caplog.at_level(logging.INFO, "sparkling"):
        recon(raw, tmp_path / "i.nii", progress=look)
    assert correlation(seen[0], phantom(MATRIX)) > 0.9
    assert str(path) in caplog.text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["i.json", "i.nii", "i.png"]


@pytest.mark.parametrize("strategy", [{"name": "full-3d", "cartesian_centre": True}, {"name": "stack"}])
def test_the_first_image_has_all_lines_and_planes(tmp_path, monkeypatch, strategy):
    keys = {"geometry.matrix": [24, 24, 24], "readout.shots": 240, "strategy": strategy}
    folder = run_folder(tmp_path / "run", trajectory=design(volume_protocol(keys)))
    file, shown = MrdFile(simulate(folder, tmp_path / "raw.mrd").path), []
    monkeypatch.setattr(preview, "_LONG_FROM", 0)
    monkeypatch.setattr(preview, "_SAMPLES", 10_000)
    monkeypatch.setattr(preview, "write_preview", lambda path, image: (path.touch(), shown.append(image.values)))
    with preview.first_look(file, tmp_path / "preview.png"):
        assert correlation(shown[0].squeeze(), phantom((24, 24, 24))) > 0.9


def test_a_simulation_tells_its_progress(tmp_path):
    scanned(tmp_path, {"sequence.echoes": 2, "sequence.noise_scans": 1}, progress=(states := []).append)
    assert [state.fraction for state in states] == [0.5, 1]
