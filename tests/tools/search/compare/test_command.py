import csv
from pathlib import Path

import numpy as np
import pytest

from small import SLICE, as_flags, run, slice_protocol, volume_protocol
from sparkling_core import InputError, SparklingWarning
from sparkling_mri import Conditions, ReconSettings, compare
from sparkling_tools.search.compare import scoring

SMALL = {"geometry.matrix": [32, 32], "readout.shots": 3, "optimizer.halvings": 2}
HOSTILE = "<script>alert(1)</script>"


def small(folder, changes=None, **options):
    options = {"conditions": Conditions(coils=4), "replicas": 2} | options
    found = compare(slice_protocol(SMALL | (changes or {})), folder, **options)
    return found, {scan.name: scan for scan in found.scans}


def test_it_writes_a_page_and_a_table_and_replaces_neither(sparkling):
    changes = SMALL | {"sequence.name": HOSTILE}
    command = "compare", "2d-7t", *as_flags(SLICE | changes), "-o", "out", "--coils", 4, "--replicas", 2
    assert "ahead of the best Cartesian scan" in " ".join(sparkling(*command).stdout.split())
    assert sorted(path.name for path in Path("out").iterdir()) == ["comparison.csv", "comparison.html"]
    rows = {row["scan"]: row for row in csv.DictReader(Path("out/comparison.csv").read_text("utf-8").splitlines())}
    assert list(rows) == ["protocol", "cartesian", "spiral", "fully sampled"]
    for name, row in rows.items():
        shots = 32 if name == "fully sampled" else 3
        played = run(slice_protocol(changes | {"readout.shots": shots}), name)
        assert int(row["shots"]) == shots
        assert float(row["scan_time_s"]) == pytest.approx(played.verdict.measured["scan_time_s"], abs=6e-4)
        assert float(row["snr"]) > 1
    psnr_db = {name: float(row["psnr_db"]) for name, row in rows.items()}
    assert psnr_db["fully sampled"] > psnr_db["protocol"] > psnr_db["cartesian"]
    page = Path("out/comparison.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert page.count("data:image/png") == 4 * (4 + 1)
    assert "usual head array of 4 coils" in page
    assert "Scaled down" not in page
    assert "--force" in sparkling(*command, status=2).stderr
    assert Path("out/comparison.html").read_text("utf-8") == page


@pytest.mark.slow
def test_cartesian_wins_off_resonance_and_it_says_so(tmp_path):
    found, scans = small(tmp_path, {"readout.shots": 16}, conditions=Conditions(coils=4, off_resonance_hz=300))
    assert scans["cartesian"].psnr_db > scans["protocol"].psnr_db + 3
    assert "behind the best Cartesian" in found.conclusion


@pytest.mark.slow
def test_the_fewest_shots_match_and_one_less_does_not(tmp_path):
    found, scans = small(tmp_path / "a", {"readout.duration_ms": 1.28}, match_cartesian=4)
    target, fewest = scans["cartesian to match"], scans["fewest shots"]
    assert (target.shots, target.description) == (8, "R = 4")
    assert f"with {fewest.shots} shots" in found.conclusion
    fewer = small(tmp_path / "b", {"readout.duration_ms": 1.28, "readout.shots": fewest.shots - 1})[1]["protocol"]
    assert fewer.psnr_db < target.psnr_db <= fewest.psnr_db
    assert fewer.scan_time_s < fewest.scan_time_s


@pytest.mark.slow
def test_an_error_that_is_easy_needs_one_shot_and_one_that_is_out_of_reach_is_named(tmp_path):
    assert small(tmp_path, match_psnr_db=3)[1]["fewest shots"].shots == 1
    found, scans = small(tmp_path, match_psnr_db=120, force=True)
    assert "No number of shots reaches 120.0 dB" in found.conclusion
    assert "fewest shots" not in scans


@pytest.mark.slow
def test_a_large_volume_is_scaled_down_with_a_site_s_coils(tmp_path):
    x, y, z = np.meshgrid(*[np.linspace(-1, 1, 8)] * 3, indexing="ij")
    np.save(tmp_path / "maps.npy", np.stack([np.exp((1 + 1j) * axis) for axis in (x, y, z, -y - z)], -1))
    protocol = volume_protocol({
        "geometry.matrix": [48, 48, 32], "geometry.slab_oversampling_percent": 25, "readout.shots": 120,
        "coils.sensitivities": str(tmp_path / "maps.npy"),
    })  # fmt: skip
    found = compare(protocol, tmp_path, max_voxels=6000, replicas=2)
    assert [scan.shots for scan in found.scans] == [120, 120, 120, 48 * 40]
    assert found.scans[-1].fwhm_mm == pytest.approx([1.21 * mm for mm in (4, 224 / 48, 3)], rel=0.05)
    page = found.paths[0].read_text("utf-8")
    assert "Scaled down from 48 × 48 × 40 with 120 shots" in page
    assert "with 4 coils" in page
    assert "usual head array" not in page


def test_a_spiral_that_cannot_be_designed_is_left_out(tmp_path, monkeypatch):
    def design(protocol, registry, design=scoring._designed):
        if protocol.initializer.name == "vd-spiral":
            raise InputError("no room.")
        return design(protocol, registry)

    monkeypatch.setattr(scoring, "_designed", design)
    with pytest.warns(SparklingWarning, match="spiral is left out: no room"):
        assert list(small(tmp_path, settings=ReconSettings(method="cg-sense"))[1]) == [
            "protocol", "cartesian", "fully sampled",
        ]  # fmt: skip


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--replicas", 1], "--replicas 1 will not do"),
        (["--max-voxels", 64], "from 1024 on"),
        (["--match-cartesian", 0], "from 1 to 16"),
        (["--match-psnr-db", "nan"], "above 0"),
        (["--match-psnr-db", 30, "--match-cartesian", 2], "not both"),
        (["--noise", 0], "need some noise"),
        (["--method", "temporal-tv"], "for a series"),
        (["--image", "missing.npy"], "missing.npy"),
        (["--set", "sequence.te_ms=0.5"], "too short"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(sparkling, flags, message):
    assert message in sparkling("compare", "2d-7t", *as_flags(SLICE | SMALL), "-o", "out", *flags, status=2).stderr
    assert not Path("out").exists()


@pytest.mark.slow
def test_two_workers_give_the_figures_of_this_machine(tmp_path, cluster):
    remote = small(tmp_path / "remote", scheduler=cluster.scheduler.address)[0].scans
    assert min(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    for there, here in zip(remote, small(tmp_path / "local")[0].scans, strict=True):
        assert (there.psnr_db, there.snr) == pytest.approx((here.psnr_db, here.snr), rel=0.01)
