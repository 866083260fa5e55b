import json
from contextlib import suppress
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import io

from own_plugins import Doubles
from scans import designed
from small import slice_protocol
from sparkling_core import InputError, Registry, SparklingWarning, Trajectory, check_trajectory, design, export
from sparkling_tools.importing import import_trajectory

WIDTH = np.array([48 / 0.24, 35 / 0.15])


def write_csv(path, k):
    rows = (";".join(f"{value:.9f}".replace(".", ",") for value in point) for point in k.reshape(-1, 2))
    path.write_text("\r\n".join(["kx;ky", *rows]), encoding="utf-16")


@pytest.mark.parametrize(
    ("name", "write", "options"),
    [
        ("k.npy", lambda p, k: np.save(p, k / WIDTH), {"unit": "normalised"}),
        ("k.npy", lambda p, k: np.save(p, k @ [1, 1j] * 2 * np.pi), {"unit": "rad-per-m"}),
        ("k.npy", lambda p, k: np.save(p, k.swapaxes(0, 1) / WIDTH * 2), {"unit": "kmax", "shots": 10}),
        (
            "k.npz",
            lambda p, k: np.savez(p, a=k * [0.24, 0.15], b=1),
            {"unit": "cycles-per-fov", "variable": "a"},
        ),
        ("k.mat", lambda p, k: io.savemat(p, {"k": (k / WIDTH * 2 * np.pi).T}), {"unit": "radians"}),
        ("k.csv", write_csv, {"unit": "per-m", "shots": 10}),
        ("k.npz", lambda p, k: designed().save(p), {}),
    ],
)
def test_every_layout_and_unit_gives_the_same_k(tmp_path, name, write, options):
    write(tmp_path / name, designed().k)
    other = designed().protocol.replace({"readout.shots": 3, "readout.duration_ms": 5, "readout.echo_fraction": 0})
    import_trajectory(tmp_path / name, other, tmp_path / "out.npz", **options)
    imported = Trajectory.load(tmp_path / "out.npz")
    np.testing.assert_allclose(imported.k, designed().k, atol=1e-6)
    assert imported.protocol.readout == designed().protocol.readout


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize(("format", "name"), [("bart", "k.cfl"), ("neurospin", "k.bin")])
def test_our_exports_come_back(tmp_path, dims, format, name):
    trajectory = designed(dims)
    export(trajectory, tmp_path / name, format)
    k = import_trajectory(tmp_path / name, trajectory.protocol).trajectory.k
    assert abs((k - trajectory.k) * trajectory.protocol.geometry.fov_m).max() < 0.04


@pytest.mark.parametrize("units", ["", "1/m,-,-,1/m"])
def test_named_columns_may_come_in_any_order(tmp_path, units):
    rows = [f"{y},ok,{shot},{x}" for point in designed().k.swapaxes(0, 1) for shot, (x, y) in enumerate(point)]
    (tmp_path / "k.csv").write_text("\n".join(["A title", "KY (1/m),note,Shot,KX (1/m)", units, *rows]))
    imported = import_trajectory(tmp_path / "k.csv", designed().protocol, unit="per-m")
    np.testing.assert_array_equal(imported.trajectory.k, designed().k)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#DIV/0!,2\n3,4", "line 1 has '#DIV/0!'"),
        ('2.5,"1,200"\n3,4', "line 1 has '1,200'.*thousands"),
        ("2,5;1.200\n3;4", "line 1 has '1.200'.*thousands"),
        ("1;1,200\n3;4", "thousands"),
    ],
)
def test_a_doubtful_cell_is_named_and_not_guessed_at(tmp_path, text, message):
    (tmp_path / "k.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        import_trajectory(tmp_path / "k.csv", designed().protocol, unit="per-m")


def test_what_the_file_does_not_say_is_asked_for(tmp_path):
    np.save(path := tmp_path / "k.npy", designed().k[:7].reshape(-1, 2))
    for options, message in [
        ({"unit": "per-m"}, "`shots=`"),
        ({"unit": "per-m", "shots": 4}, "4 equal shots"),
        ({"unit": "per-m", "shots": 257}, "only 7 points"),
        ({"shots": 7}, "give `unit=`.*as per-m it would end at the edge"),
        ({"shots": 7, "unit": "normalised"}, "Check `unit=`"),
        ({"shots": 7, "unit": "per-metre"}, "Did you mean per-m"),
    ]:
        with pytest.raises(InputError, match=message):
            import_trajectory(path, designed().protocol, **options)
    with pytest.raises(InputError, match="protocol is 3D"):
        import_trajectory(path, designed(3).protocol, unit="per-m", shots=7)
    with pytest.warns(SparklingWarning, match="geometry"):
        import_trajectory(path, designed().protocol.replace({"geometry.matrix": [96, 70]}), unit="per-m", shots=7)


def test_projection_mends_a_rough_stack_and_says_how_far_it_went(tmp_path):
    protocol = designed(3).protocol
    k = designed(3).k + np.random.default_rng(0).normal(0, 0.5, designed(3).k.shape)
    k[..., 2] = np.linspace(-50, 50, len(k))[:, None]
    np.save(tmp_path / "k.npy", k)
    assert not import_trajectory(tmp_path / "k.npy", protocol, unit="per-m").verdict.passed
    mended = import_trajectory(tmp_path / "k.npy", protocol, unit="per-m", project=True)
    assert check_trajectory(mended.trajectory).passed
    np.testing.assert_array_equal(mended.trajectory.k[..., 2], k[..., 2])
    moved = np.linalg.norm((mended.trajectory.k - k) * protocol.geometry.fov_m, axis=-1)
    assert (mended.moved_max_pixels, mended.moved_rms_pixels) == pytest.approx((moved.max(), np.mean(moved**2) ** 0.5))
    assert mended.moved_rms_pixels < 0.25


def test_the_authors_overshoot_is_found_and_mended(sparkling, public_data):
    command = (
        "import",
        public_data / "samples_SPARKLING_N512_nc34x3073_OS1.mat",
        "--protocol",
        "2d-7t",
        "--unit",
        "per-m",
    )
    assert "--project" in sparkling(*command, "-o", "given.npz").stderr
    checks = json.loads(sparkling("check", "given.npz", "--hardware", "terra-7t", "--json", status=1).stdout)["checks"]
    [slew] = [check for check in checks if check["status"] == "failed"]
    assert (slew["name"], slew["where"]["shot"], slew["value"]) == ("slew", 17, pytest.approx(264.6, abs=0.1))
    assert "k-space pixels RMS" in sparkling(*command, "--project", "-o", "mended.npz").stdout
    sparkling("check", "mended.npz", "--hardware", "terra-7t")


def test_the_authors_other_trajectories_have_their_known_peaks(sparkling, public_data):
    flat = (public_data / "samples_SPARKLING_N256_nc34x3073_OS1.mat", "--unit", "per-m", "--shots", 34)
    assert "201.8 T/m/s" in sparkling("import", *flat, "--protocol", "2d-7t-uniform", "-o", "a.npz").stdout
    result = sparkling("import", public_data / "sparkling3d-48-2688x5.bin", "--protocol", "full-3d-3t", "-o", "b.npz")
    assert "40.0 mT/m and 180.5 T/m/s" in result.stdout
    volume = Trajectory.load("b.npz")
    assert (volume.k.shape, volume.protocol.geometry.matrix) == ((48, 2689, 3), (192, 192, 128))
    assert abs(volume.k[:, volume.protocol.echo_index]).max() < 0.1


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    export(designed(), folder / "k.bin", "neurospin", options={"version": 5.1})
    export(designed(), folder / "k.cfl", "bart")
    np.savetxt(folder / "k.csv", designed().k[0], delimiter=",")
    return folder


@pytest.mark.filterwarnings("ignore::sparkling_core.SparklingWarning")
@pytest.mark.parametrize("name", ["k.bin", "k.cfl", "k.hdr", "k.csv"])
@given(
    place=st.integers(0, 25),
    patch=st.binary(max_size=8)
    | st.floats(width=32).map(lambda value: np.float32(value).tobytes())
    | st.text("0123456789-.,; e\nna", max_size=8).map(str.encode),
    keep=st.none() | st.integers(0, 400),
)
def test_a_damaged_file_gives_a_trajectory_or_an_input_error(files, name, place, patch, keep):
    path, start = files / name, place * (4 if name in ("k.bin", "k.cfl") else 1)
    whole = path.read_bytes()
    path.write_bytes((whole[:start] + patch + whole[start + len(patch) :])[:keep])
    options = {"unit": "per-m", "shots": 1} if name == "k.csv" else {}
    try:
        with suppress(InputError):
            imported = import_trajectory(files / name.replace("hdr", "cfl"), designed().protocol, **options)
            assert np.isfinite(imported.trajectory.k).all()
    finally:
        path.write_bytes(whole)


def test_an_importer_of_one_s_own_is_picked_by_its_suffix_and_takes_options(tmp_path):
    trajectory, registry = design(slice_protocol()), Registry(Doubles)
    np.append(7, trajectory.k).tofile(tmp_path / "k.F64")
    imported = import_trajectory(tmp_path / "k.F64", slice_protocol(), options={"skip": 1}, registry=registry)
    np.testing.assert_array_equal(imported.trajectory.k, trajectory.k)
    for arguments, message in (
        ({"registry": registry}, r"k\.F64: is truncated"),
        ({"registry": registry, "options": {"skp": 1}}, r"doubles\.skp is not a known key\. Did you mean skip"),
        ({}, "unknown kind.*`format=`"),
        ({"format": "tabel"}, "Did you mean table"),
    ):
        with pytest.raises(InputError, match=message):
            import_trajectory(tmp_path / "k.F64", slice_protocol(), **arguments)


def spiral(shots=6, points=300):
    """`(shots, points)` as kx + i·ky, within ±0.5."""
    along = np.linspace(0, 1, points) ** 2
    return 0.5 * along * np.exp(2j * np.pi * (along + np.arange(shots)[:, None] / shots))


@pytest.mark.parametrize("order", [None, *permutations(range(3))], ids=str)
def test_the_axes_may_come_in_any_order(tmp_path, order):
    k = np.stack([spiral().real, spiral().imag], -1)
    np.save(tmp_path / "k.npy", spiral().T if order is None else k.transpose(order))
    imported = import_trajectory(tmp_path / "k.npy", slice_protocol(), unit="normalised")
    np.testing.assert_allclose(imported.trajectory.k, 320 * k)


def test_an_order_in_doubt_and_a_large_move_get_warnings(tmp_path):
    spokes = np.linspace(0, 0.5, 12) * np.exp(2j * np.pi * np.arange(400)[:, None] / 400)
    np.save(tmp_path / "right.npy", spokes)
    np.save(tmp_path / "wrong.npy", spokes.T)
    assert len(import_trajectory(tmp_path / "right.npy", slice_protocol(), unit="normalised").trajectory.k) == 400
    with pytest.warns(SparklingWarning, match="`shots=12` or `shots=400`"):
        import_trajectory(tmp_path / "wrong.npy", slice_protocol(), unit="normalised")
    with pytest.warns(SparklingWarning, match="another trajectory now"):
        import_trajectory(tmp_path / "wrong.npy", slice_protocol(), unit="normalised", shots=400, project=True)


def test_cycles_per_cm_are_offered_and_taken(tmp_path):
    protocol = slice_protocol({"geometry.matrix": [128, 128]})
    np.save(tmp_path / "k.npy", 6.4 * spiral())
    with pytest.raises(InputError, match="as per-cm or radians"):
        import_trajectory(tmp_path / "k.npy", protocol)
    k = import_trajectory(tmp_path / "k.npy", protocol, unit="per-cm").trajectory.k
    np.testing.assert_allclose(k @ [1, 1j], 640 * spiral())
