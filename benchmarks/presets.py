"""The papers' protocols at full size, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Table

PRESETS = ("2d-7t", "full-3d-small", "vd-stack-7t", "cones-7t", "stack-7t", "full-3d-3t")

# `run`, with a clock around each of its stages.
_SCRIPT = """
import json, resource, sys, time
import sparkling_sequences.writing.delivery as delivery, sparkling_tools.jobs.run as job
from sparkling_core import Protocol
figures = {}
def clock(module, name):
    function = getattr(module, name)
    def clocked(*arguments, **options):
        start = time.perf_counter()
        result = function(*arguments, **options)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        figures[name] = time.perf_counter() - start, peak / 1e9
        return result
    setattr(module, name, clocked)
clock(job, "finish_design"), clock(delivery, "write_and_check"), clock(job, "render")
job.run(Protocol.load(sys.argv[1]), sys.argv[2])
print(json.dumps(figures))
"""


def benchmark(data: Path | None) -> list[Table]:
    with tempfile.TemporaryDirectory() as cache:
        cold = _run(PRESETS[0], NUMBA_CACHE_DIR=cache)
    _run(PRESETS[1])
    rows = [
        [f"`{PRESETS[0]}`, first run, with compilation", *cold],
        *([f"`{name}`", *_run(name)] for name in PRESETS),
    ]
    method = (
        "One `run` each, after Python's imports, though a design's time includes loading numba and its kernels. "
        "All pass their checks. Memory is the process's peak so far."
    )
    header = [
        "preset",
        "design, s",
        "export and check, s",
        "report, s",
        "GB after design",
        "GB in all",
        ".seq, MB",
        ".mrd, MB",
        ".npz, MB",
        "report, MB",
    ]
    return [Table("Presets", method, header, rows)]


def _run(preset: str, **environment: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output([sys.executable, "-c", _SCRIPT, preset, folder], env=os.environ | environment)
        sizes = [
            [file.stat().st_size / 1e6 for file in Path(folder).glob(f"*.{kind}")]
            for kind in ("seq", "mrd", "npz", "html")
        ]
    design, export, report = json.loads(output).values()
    files = [f"{sum(parts):.3g}" + (f" in {len(parts)} parts" if len(parts) > 1 else "") for parts in sizes]
    return [
        *(f"{stage[0]:.1f}" for stage in (design, export, report)),
        f"{design[1]:.2f}",
        f"{report[1]:.2f}",
        *files,
    ]
