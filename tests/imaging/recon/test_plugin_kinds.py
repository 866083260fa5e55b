"""Coil-map estimators, derived images and image writers, as `recon` uses them."""

import nibabel
import numpy as np
import pytest

from scans import coil_maps, relative_error, run_folder
from sparkling_mri import (
    CoilMapEstimator,
    Conditions,
    ConformanceError,
    DerivedImage,
    ImageWriter,
    InputError,
    ReconSettings,
    Registry,
    check_plugin,
    phantom,
    recon,
    simulate,
)

MATRIX, QUICK = (48, 35), {"method": "cg-sense"}


class Known(CoilMapEstimator):
    """Those of `simulate`."""

    name = "known"
    gain: float = 1

    def estimate(self, calibration):
        return self.gain * coil_maps(calibration.matrix, len(calibration.frame.data))


class Rate(DerivedImage):
    """R2* from the first two echoes, and their mean."""

    name = "rate"
    per: float = 1

    def outputs(self):
        return ["rate", "mean"]

    def derive(self, image):
        if image.values.shape[-1] < 2:
            raise InputError("it needs two echoes.")
        first, second = (abs(image.values[..., [echo]]).clip(1e-9) for echo in (0, 1))
        return {
            "rate": np.log(first / second) / np.diff(image.echo_times_s[:2]) / self.per,
            "mean": (first + second) / 2,
        }


class Folder(ImageWriter):
    """A folder with an array for each image."""

    name = "folder"

    def outputs(self, path, names):
        return [path / "main.npy", *(path / "further" / f"{name}.npy" for name in names)]

    def write(self, image, further, path):
        for each, file in zip([image, *further.values()], self.outputs(path, list(further)), strict=True):
            file.parent.mkdir(parents=True, exist_ok=True)
            np.save(file, each.values)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = run_folder(tmp_path_factory.mktemp("kinds") / "run", {"sequence.echoes": 2, "modules.reference-scan": {}})
    image = phantom(MATRIX) * np.exp(1j * np.linspace(-1, 1, MATRIX[1]))
    return simulate(folder, folder / "raw.mrd", Conditions(coils=4, t2star_ms=25, noise=0.001), image=image).path


def made(raw, output, settings=None, **options):
    return recon(
        raw, output, ReconSettings(**QUICK | (settings or {})), registry=Registry(Known, Rate, Folder), **options
    )


def test_true_maps_leave_the_object_its_phase(raw, tmp_path):
    inside, phase = phantom(MATRIX) > 0.3, np.broadcast_to(np.linspace(-1, 1, MATRIX[1]), MATRIX)
    known, own = (
        np.angle(made(raw, tmp_path / f"{name}.nii", {"coil_maps": name}, keep_phase=True).image[..., 0, 0])
        for name in ("known", "low-pass")
    )
    assert relative_error(known[inside], phase[inside]) < 0.15 < 0.5 < relative_error(own[inside], phase[inside])


def test_derived_images_lie_beside_the_image_with_its_geometry(raw, tmp_path):
    paths = made(raw, tmp_path / "i.nii", {"options": {"rate.per": 1000}}, derive=["rate"]).paths
    assert [path.name for path in paths] == ["i.nii", "i.png", "i-fieldmap.nii.gz", "i-rate.nii.gz", "i-mean.nii.gz"]
    image, rate = nibabel.load(paths[0]), nibabel.load(paths[3])
    assert np.median(rate.get_fdata()[..., 0][phantom(MATRIX) > 0.3]) == pytest.approx(1 / 25, rel=0.05)
    np.testing.assert_array_equal(rate.header.get_sform(), image.header.get_sform())


def test_a_writer_may_fill_a_folder_and_replaces_nothing_unasked(raw, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/notes.txt").write_text("mine")
    found = made(raw, tmp_path / "study", format="folder", derive=["rate"])
    assert [path.stem for path in found.paths] == ["main", "fieldmap", "rate", "mean"]
    np.testing.assert_array_equal(np.load(found.paths[0])[..., 0, :], found.image)
    with pytest.raises(InputError, match=r"main\.npy exists"):
        made(raw, tmp_path / "study", format="folder")
    made(raw, tmp_path / "study", format="folder", force=True)
    assert sorted(path.name for path in tmp_path.glob("study*/*")) == ["further", "main.npy", "notes.txt"]


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"coil_maps": "lowpass"}, {}, "no coil-map estimator named 'lowpass'. Did you mean low-pass"),
        ({}, {"derive": ["rates"]}, "no derived image named"),
        ({}, {"format": "nift"}, "no image writer named"),
        ({"options": {"rate.per": 2}}, {}, "rate.per is for 'rate', which is not in use"),
        ({"options": {"rate.pre": 2}}, {"derive": ["rate"]}, "rate.pre is not a known key"),
    ],
)
def test_a_slip_is_refused_before_the_data_is_read(tmp_path, settings, options, message):
    with pytest.raises(InputError, match=message):
        made(tmp_path / "absent.mrd", tmp_path / "i.nii", settings, **options)


@pytest.mark.parametrize("gain", [2, 1e40])
def test_maps_that_would_make_the_solver_diverge_are_refused(raw, tmp_path, gain):
    with np.errstate(all="ignore"), pytest.raises(InputError, match="'known' should return"):
        made(raw, tmp_path / "i.nii", {"coil_maps": "known", "options": {"known.gain": gain}})


def test_a_derived_image_that_refuses_the_scan_costs_no_reconstruction(tmp_path):
    raw, states = simulate(run_folder(tmp_path / "run"), tmp_path / "raw.mrd").path, []
    with pytest.raises(InputError, match="two echoes"):
        made(raw, tmp_path / "i.nii", derive=["rate"])
    made(raw, tmp_path / "i.nii", progress=states.append)
    assert {state.task for state in states} <= {"reading", "looking for motion"}
    assert sorted(path.name for path in tmp_path.glob("i.*")) == ["i.json", "i.nii", "i.png"]


@pytest.mark.parametrize("plugin", [Known(), Rate(), Folder()], ids=lambda plugin: plugin.kind)
def test_they_conform(plugin):
    check_plugin(plugin)


@pytest.mark.parametrize(
    ("base", "member", "fault", "message"),
    [
        (Known, "estimate", lambda self, given: Known().estimate(given)[:, ::-1], "do not fit the data"),
        (Rate, "derive", lambda self, image: {"rate": image.values}, "should return a dict of rate, mean"),
        (Rate, "derive", lambda self, image: dict.fromkeys(["rate", "mean"], image.values * np.nan), "not finite"),
        (Folder, "write", lambda self, image, further, path: Folder().write(image, {}, path), "does not write"),
        (Folder, "write", lambda self, image, further, path: None, "written nothing"),
    ],
)
def test_a_fault_is_found(base, member, fault, message):
    with pytest.raises(ConformanceError, match=message):
        check_plugin(type("Faulty", (base,), {"__doc__": "Wrong.", "__module__": __name__, member: fault})())
