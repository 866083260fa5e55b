from benchmarks import comparisons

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
