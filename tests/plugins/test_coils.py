"""The table `[coils]`: its arrays, and the designs, scores and simulations that follow them."""

import nibabel
import numpy as np
import pytest
from scipy.spatial import KDTree

from small import as_flags, run, slice_protocol, volume_protocol
from sparkling_core import InputError, Protocol, Registry, SparklingWarning, Trajectory, design, export
from sparkling_imaging.kspace.samples import Samples
from sparkling_imaging.simulate.expansions import moved_coils
from sparkling_imaging.simulate.receive_arrays import InterpolatedCoils
from sparkling_plugins.coil_array import effective_coils, grid_axes, sensitivities
from sparkling_tools.recon import recon
from sparkling_tools.simulate import Conditions, score, simulate
from sparkling_tools.summary import Summary

AUTO = {"density": {}, "readout.shots": 3, "refiner.name": "none"}
REFERENCE = {"modules.reference-scan": True}
ARRAY = {"coils.count": 16}


def sectors(count, size=40):
    """Return `(x, y, coils)`: each coil sees one sector alone."""
    x, y = np.ix_(*[np.arange(size) - size // 2 + 0.25] * 2)
    return (np.angle(x + 1j * y)[..., None] / (2 * np.pi) % 1 * count // 1 == np.arange(count)).astype(complex)


def own_array(path, maps):
    np.save(path, maps)
    return {"coils.sensitivities": str(path)}


@pytest.mark.parametrize("count", [1, 2, 4, 8])
def test_coils_that_share_nothing_all_count_and_copies_do_not(count, tmp_path):
    for maps in (sectors(count), np.concatenate([sectors(count), 1j * sectors(count)], -1)):
        found = sensitivities(slice_protocol(own_array(tmp_path / "maps.npy", maps)))
        assert effective_coils(found) == pytest.approx(count, rel=0.02)


@pytest.mark.parametrize("protocol", [slice_protocol, volume_protocol])
def test_a_larger_head_array_is_worth_more_but_not_in_proportion(protocol):
    arrays = [sensitivities(protocol({"coils.count": count})) for count in (4, 8, 32)]
    assert all(np.allclose(np.linalg.norm(maps, axis=0), 1, atol=1e-5) for maps in arrays)
    few, some, many = map(effective_coils, arrays)
    assert 2 < few < some < many < 2.5 * some


@pytest.mark.slow
def test_the_maps_that_recon_saves_give_the_design_of_the_array_that_was_scanned(tmp_path):
    protocol = slice_protocol(AUTO | REFERENCE | {"coils.count": 8, "sequence.slices": 3})
    made = run(protocol, tmp_path / "run")
    assert simulate(tmp_path / "run", tmp_path / "raw.mrd").coils == 8
    recon(tmp_path / "raw.mrd", tmp_path / "image.nii.gz", save_sensitivities=True)
    own = protocol.replace({"coils": {"sensitivities": tmp_path / "image-sensitivities.nii.gz"}})
    inside = sum(axis**2 for axis in grid_axes(2)) < 0.7**2
    assert abs((sensitivities(own) * sensitivities(protocol).conj()).sum(0))[inside].min() > 0.98
    assert design(own).choices["density.cutoff"] == pytest.approx(made.trajectory.choices["density.cutoff"], rel=0.03)


@pytest.mark.parametrize(
    ("maps", "cause"),
    [
        (sectors(4)[0], r"shape \(40, 4\), and this design needs \(x, y, coils\)"),
        (np.ones((4, 40, 200), complex), "up to 128 coils"),
        (sectors(4) * 0, "all zero"),
        (sectors(4) * np.nan, "not finite"),
        (abs(sectors(4)), "real values"),
        (None, "no such file"),
    ],
)
def test_unusable_maps_are_refused_before_the_design(maps, cause, tmp_path):
    if maps is not None:
        nibabel.Nifti1Image(maps, np.eye(4)).to_filename(tmp_path / "maps.nii")
    with pytest.raises(InputError, match=f"coils.sensitivities.*{cause}"):
        design(slice_protocol({"coils.sensitivities": tmp_path / "maps.nii"}), progress=pytest.fail)


@pytest.mark.slow
def test_maps_lie_beside_their_protocol_and_an_export_needs_them_no_more(sparkling, tmp_path):
    (site := tmp_path / "site").mkdir()
    np.save(site / "maps.npy", sectors(4))
    text = Registry().preset("2d-7t").read_text().partition("[density]")[0]
    (site / "scan.toml").write_text(text + '[coils]\nsensitivities = "maps.npy"\n')
    small = {"geometry.matrix": [32, 32], "readout.shots": 2, "readout.duration_ms": 1.28, "refiner.steps": 2}
    sparkling("tune", "site/scan.toml", "-o", "site/tuned.toml", "--max-trials", 2, *as_flags(small))
    tuned = (site / "tuned.toml").read_text()
    assert 'sensitivities = "maps.npy"' in tuned
    assert "4 coils" in tuned.replace("\n## ", " ")
    protocol = Protocol.load(site / "tuned.toml")
    before = protocol.input_digests(Registry())
    design(protocol).save("shots.npz")
    np.save(site / "maps.npy", sectors(5))
    assert protocol.input_digests(Registry()) != before
    (site / "maps.npy").unlink()
    assert export(trajectory := Trajectory.load("shots.npz"), "shots.seq").read_back
    assert Summary.of(trajectory).rows()["Coils"] == "designed for the maps in maps.npy"


def test_one_coil_is_no_table():
    plain, one = (design(slice_protocol({"density": {}} | keys)) for keys in ({}, {"coils.count": 1}))
    assert np.array_equal(plain.k, one.k)
    assert not {"coils", "refiner"} & set(one.protocol.model_dump())


@pytest.mark.parametrize("start", ["radial", "vd-spiral"])
@pytest.mark.parametrize("strategy", ["2d", "full-3d", "stack", "vd-stack", "cones"])
def test_with_more_coils_the_samples_lie_further_out(strategy, start):
    keys = AUTO | REFERENCE | {"strategy.name": strategy, "initializer": {"name": start}}
    volume = {"geometry.matrix": [48, 48, 12], "geometry.fov_mm": [192, 192, 48], "readout.shots": 24}
    protocol = slice_protocol(keys) if strategy == "2d" else volume_protocol(keys | volume)
    if (strategy, start) == ("cones", "vd-spiral"):
        protocol = protocol.replace({"initializer": {}, "readout.shots": 16})
    one, many = (design(protocol.replace({"coils.count": count})) for count in (1, 32))
    assert many.choices["density.cutoff"] > 1.2 * one.choices["density.cutoff"]
    near, far = (np.median(np.linalg.norm(t.k / t.protocol.geometry.kmax, axis=-1)) for t in (one, many))
    assert far > 1.03 * near


def test_a_stack_that_skips_planes_has_less_of_its_array_left():
    keys = AUTO | REFERENCE | ARRAY | {"strategy.name": "stack", "geometry.matrix": [48, 48, 12]}
    every, third = (
        design(volume_protocol(keys | {"strategy.plane_step": step, "readout.shots": 24 // step})) for step in (1, 3)
    )
    assert third.choices["density.cutoff"] < 0.9 * every.choices["density.cutoff"]


@pytest.mark.parametrize("refiner", ["none", pytest.param("expected-error", marks=pytest.mark.slow)])
@pytest.mark.parametrize("start", ["radial", "vd-spiral"])
def test_without_a_reference_scan_the_centre_has_no_gaps(start, refiner):
    scan = {"geometry.matrix": [128, 128], "readout.duration_ms": 5.12, "readout.dwell_us": 2.5, "readout.shots": 4}
    protocol = slice_protocol(AUTO | scan | {"coils.count": 32, "initializer.name": start, "refiner.name": refiner})
    places = np.random.default_rng(0).uniform(-7, 7, (4000, 2))

    def gap_pixels(keys):
        samples = KDTree(128 * Samples.of(design(protocol.replace(keys))).positions)
        return 2 * np.quantile(samples.query(places[np.hypot(*places.T) < 7])[0], 0.9)

    alone, calibrating = gap_pixels({"coils": {}, "refiner": {}}), gap_pixels({})
    referenced = gap_pixels(REFERENCE | {"refiner.name": "none"})
    assert calibrating < max(1.2, 1.15 * alone) < referenced


def test_an_export_warns_if_it_drops_the_reference_scan_that_the_design_counted_on(tmp_path):
    trajectory = design(slice_protocol(AUTO | REFERENCE | ARRAY))
    export(trajectory, tmp_path / "with.seq")
    with pytest.warns(SparklingWarning, match="designed for coil maps from a reference scan"):
        export(trajectory.with_settings({"modules.reference-scan": False}), tmp_path / "without.seq")


@pytest.mark.parametrize(
    "modules", [pytest.param({}, marks=pytest.mark.slow), REFERENCE], ids=["its own maps", "reference scan"]
)
def test_the_design_for_an_array_images_better_with_it_and_worse_with_one_coil(modules):
    protocol = slice_protocol(AUTO | modules | ARRAY | {"initializer.name": "vd-spiral", "readout.dwell_us": 5})
    shots = [Trajectory(design(protocol.replace({"coils.count": count})).k, protocol) for count in (1, 16)]
    plain, own = (score(each).psnr_db for each in shots)
    assert own > plain + 1
    if modules:  # Otherwise its centre is made for one coil at a time.
        assert score(shots[1], conditions=Conditions(coils=1)).psnr_db < own - 3


def test_the_summary_says_what_the_table_would_gain():
    protocol = slice_protocol(AUTO)
    cutoff = design(protocol.replace(REFERENCE | {"coils.count": 32})).choices["density.cutoff"]
    assert Summary.of(design(protocol)).rows()["Coils"].endswith(f"the cutoff would be {cutoff:g}.")
    assert "left to auto" in Summary.of(design(slice_protocol())).rows()["Coils"]
    assert "gain little" in Summary.of(design(protocol.replace({"readout.shots": 40}))).rows()["Coils"]


def test_a_moved_head_sees_the_array_where_it_stays():
    def maps_at(x, y):
        return np.array([np.exp(1j * (2 * x + y)) * (1 + 0.3 * y), np.exp(-1j * x * y) + 0 * x], np.complex64)

    states, fov_m, matrix = np.zeros((3, 10)), np.array([0.2, 0.2]), (40, 40)
    states[:, 0], states[:, 5] = [0, 0.004, -0.01], [0, 0.05, -0.1]
    x, y = np.ix_(*[np.arange(-20, 20) / 20] * 2)
    head = x**2 + y**2 < 0.7**2
    terms = moved_coils(head, fov_m, InterpolatedCoils(maps_at(*grid_axes(2)), matrix), states)
    for row, (shift, angle) in enumerate(states[:, [0, 5]]):
        moved = (x + 1j * y) * np.exp(1j * angle) + shift / 0.1
        seen = sum(shares[row] * coils()[:] for coils, shares in terms)
        assert abs(seen - maps_at(moved.real, moved.imag))[:, head].max() < 3e-3
