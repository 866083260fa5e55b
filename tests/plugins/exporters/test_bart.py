import subprocess

import numpy as np
import pytest

from scans import assert_in_place, blobs, designed, needs, read_mrd, run_folder
from sparkling_core import InputError, export
from sparkling_plugins.formats.cfl import read_cfl, write_cfl
from sparkling_tools.simulate import simulate


@pytest.mark.parametrize("name", ["k", "k.cfl", "k.hdr"])
def test_the_pair_holds_the_adc_samples_in_cycles_per_fov(tmp_path, name):
    assert [path.name for path in export(designed(), tmp_path / name, "bart").paths] == ["k.cfl", "k.hdr"]
    assert (tmp_path / "k.hdr").read_text() == "# Dimensions\n3 256 10\n"
    stored, k = np.fromfile(tmp_path / "k.cfl", "<c8").reshape(10, 256, 3), designed().k
    np.testing.assert_allclose(stored[..., :2], (k[:, 1:] + k[:, :-1]) / 2 * [0.24, 0.15], atol=1e-5)
    assert not stored[..., 2].any()
    with pytest.raises(InputError, match="exists"):
        export(designed(), tmp_path / "k", "bart")


@needs("bart")
@pytest.mark.parametrize("dims", [2, 3])
def test_bart_sees_the_object_in_place(tmp_path, dims):
    matrix = designed(dims).protocol.geometry.matrix
    simulate(run_folder(tmp_path / "run", trajectory=designed(dims)), tmp_path / "raw.mrd", image=blobs(matrix))
    export(designed(dims), tmp_path / "k", "bart")
    write_cfl(tmp_path / "data", np.array([a.data[0] for a in read_mrd(tmp_path / "raw.mrd")[1]]).T[None])
    size = ":".join(map(str, (*matrix, 1)[:3]))
    subprocess.run(
        ["bart", "nufft", "-i", "-d", size, "k", "data", "image"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    assert_in_place(read_cfl(tmp_path / "image"), blobs(matrix))


def test_a_pair_is_read_back_and_a_bad_one_is_named(tmp_path):
    write_cfl(name := str(tmp_path / "pair"), array := np.arange(6).reshape(2, 3))
    with pytest.raises(ValueError, match="complex"):
        write_cfl(name, ["no number"])
    np.testing.assert_array_equal(read_cfl(name), array)
    (tmp_path / "pair.cfl").write_bytes(b"short")
    for path, message in ((name, "pair: has 5 bytes"), (tmp_path / "other", "other: no such file")):
        with pytest.raises(InputError, match=message):
            read_cfl(path)
