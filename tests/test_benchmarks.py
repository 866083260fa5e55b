import pytest

from benchmarks import cartesian, comparisons

SMALL = {
    "geometry.matrix": [32, 32],
    "readout.duration_ms": 2.56,
    "readout.shots": 3,
    "optimizer.halvings": 2,
}


def test_the_table_has_each_trajectory_and_spokes_do_worst(monkeypatch):
    monkeypatch.setattr(comparisons, "SHOTS", {10: 3})
    table = comparisons.planar(None, SMALL)
    rows = {row[2]: dict(zip(table.header, row, strict=True)) for row in table.rows}
    assert min(rows, key=lambda name: float(rows[name]["PSNR dB"])) == "radial"
    assert list(rows) == ["SPARKLING, the preset", "SPARKLING, `auto`", "SPARKLING from spirals", "spiral", "radial"]


@pytest.mark.slow
def test_few_long_shots_lead_their_cartesian_scan(monkeypatch):
    monkeypatch.setattr(cartesian, "CASES", [({"fov_mm": (220, 220), "matrix": (32, 32)}, 2, 2.56, {"noise": 0.01})])
    [table] = cartesian.benchmark(None)
    row = dict(zip(table.header, table.rows[0], strict=True))
    assert (row["AF"], row["with"]) == ("16", "noise of 1 %")
    assert float(row["lead"]) == pytest.approx(float(row["SPARKLING"]) - float(row["Cartesian"]), abs=0.11)
    assert float(row["lead"]) > 3
