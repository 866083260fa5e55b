import csv
import json
import socket
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from scans import SLICE, blobs
from small import SLICE as SMALL, as_flags, run, slice_protocol
from sparkling_core import InputError, SparklingWarning, design
from sparkling_imaging import workers
from sparkling_tools.recon import ReconSettings
from sparkling_tools.simulate import score
from sparkling_tools.sweep import sweep

QUICK = ReconSettings(iterations=5)
GRID = {"readout.shots": [2, 8], "density.decay": [1, 3]}
IMAGE = blobs((48, 35))


def small_sweep(folder, grid=GRID, image=IMAGE, **options):
    return sweep(slice_protocol(SLICE), grid, folder, image=image, settings=QUICK, **options)


def test_the_table_is_ranked_and_a_failed_point_stops_nothing(sparkling):
    np.save("object.npy", IMAGE)
    command = (
        "sweep", "2d-7t", *as_flags(SMALL | SLICE), "--image", "object.npy", "--iterations", 5, "-o", "out",
        "--vary", "readout.duration_ms=0.08,2.56", "--vary", "initializer.name=radial,spiral,unknown",
    )  # fmt: skip
    assert "4 of 6 points failed" in sparkling(*command).stderr
    rows = list(csv.DictReader(Path("out/ranking.csv").read_text("utf-8").splitlines()))
    assert [row["rank"] for row in rows] == ["1", "2", "", "", "", ""]
    assert float(rows[0]["ssim"]) > float(rows[1]["ssim"])
    assert "too short" in rows[2]["error"]
    best = design(slice_protocol(SLICE | {"initializer.name": rows[0]["initializer.name"]}))
    assert float(rows[0]["psnr_db"]) == pytest.approx(score(best, IMAGE, settings=QUICK).psnr_db, abs=0.1)
    with Image.open("out/heatmap.png") as picture:
        assert picture.width > 300
    assert "exists" in sparkling(*command, status=2).stderr


def test_it_resumes_after_an_interruption_and_never_from_stale_scores(tmp_path, monkeypatch):
    monkeypatch.setenv("SPARKLING_THREADS", "1")
    designs, faults = [], {2: RuntimeError("a plugin's bug"), 4: KeyboardInterrupt()}

    def counted(protocol, registry):
        designs.append(protocol)
        if len(designs) in faults:
            raise faults[len(designs)]
        return design(protocol, registry=registry)

    monkeypatch.setattr("sparkling_tools.search.sweep.design", counted)
    with pytest.raises(KeyboardInterrupt):
        small_sweep(tmp_path)
    with pytest.raises(InputError, match="`resume=True`"):
        small_sweep(tmp_path)
    assert all(point.error is None for point in small_sweep(tmp_path, resume=True).points)
    assert designs[4:] == [designs[1], designs[3]]
    small_sweep(tmp_path, image=IMAGE[::-1], resume=True)
    assert len(designs) == 10


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"density.cutof": [0.1]}, "every point.*Did you mean cutoff"),
        ({"density.decay": [1, 1]}, "only once"),
        ({"density.decay": range(200), "readout.shots": range(200)}, "limit is 10,000"),
    ],
)
def test_a_useless_grid_is_refused(tmp_path, grid, message):
    with pytest.raises(InputError, match=message):
        small_sweep(tmp_path, grid)


@pytest.mark.slow
def test_two_workers_give_the_scores_of_this_machine(tmp_path, cluster):
    grid = GRID | {"readout.duration_ms": [0.08, 2.56]}
    remote = small_sweep(tmp_path / "remote", grid, scheduler=cluster.scheduler.address).points
    executed = cluster.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) == 8
    assert min(executed.values()) > 0
    local = small_sweep(tmp_path / "local", grid).points
    assert [(point.values, point.error) for point in remote] == [(point.values, point.error) for point in local]
    assert [point.psnr_db for point in remote[:4]] == pytest.approx([p.psnr_db for p in local[:4]], abs=0.1)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, distributed, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            small_sweep(tmp_path, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_it_scores_on_the_built_in_head_and_does_not_resume_from_the_phantom(tmp_path):
    grid = {"density.decay": [2]}
    [phantom] = small_sweep(tmp_path, grid, image="phantom").points
    [head] = small_sweep(tmp_path, grid, image="head", resume=True).points
    expected = score(design(slice_protocol(SLICE | head.values)), "head", settings=QUICK)
    assert head.psnr_db == pytest.approx(expected.psnr_db, abs=0.1)
    assert head.psnr_db != phantom.psnr_db


def test_a_key_that_cannot_change_the_score_is_named_and_text_stays_text(tmp_path):
    with pytest.warns(SparklingWarning, match=r"does not change with sequence\.name\. It"):
        small_sweep(tmp_path, {"sequence.name": ["=1+1", "b"], "readout.shots": [2, 3]})
    rows = csv.DictReader((tmp_path / "ranking.csv").read_text("utf-8").splitlines())
    assert {row["sequence.name"] for row in rows} == {"'=1+1", "b"}


def test_the_scan_time_is_that_of_the_files_and_a_point_saved_without_it_is_scored_again(tmp_path):
    grid = {"readout.shots": [2, 5]}
    small_sweep(tmp_path, grid)
    for path in (tmp_path / "points").glob("*.json"):
        path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "scan_time_s"}))
    small_sweep(tmp_path, grid, resume=True)
    rows = list(csv.DictReader((tmp_path / "ranking.csv").read_text("utf-8").splitlines()))
    assert len(rows) == 2
    for row in rows:
        played = run(slice_protocol(SLICE | {"readout.shots": int(row["readout.shots"])}), tmp_path / row["rank"])
        assert float(row["scan_time_s"]) == pytest.approx(played.verdict.measured["scan_time_s"], abs=6e-4)
