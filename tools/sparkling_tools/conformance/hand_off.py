"""The trials of exporters and importers."""

import tempfile
from pathlib import Path

import numpy as np

from sparkling_core import Exporter, Importer, InputError, Job, StoredShots, Verdict
from sparkling_tools.conformance.trial import Fixture, Trials, require
from sparkling_tools.importing import import_trajectory

#: How far an imported trajectory may be from the one that was written, in pixels: RMS, after any resampling.
_IMPORT_PIXELS = 0.03


def _try_exporter(exporter: Exporter, trial: Fixture) -> None:
    written = []
    for seed in (0, 1):
        trajectory = trial.designed({"optimizer.seed": seed})
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "exported.out")
            verdict = exporter.write_job(Job(trajectory.protocol, trial.job.registry, trajectory=trajectory), path)
            require(
                isinstance(verdict, Verdict | None), f"write() should return None or a Verdict, not {verdict!r:.40}."
            )
            require(verdict is None or verdict.passed, "its own checks fail on a playable trajectory.")
            files = sorted(Path(folder).iterdir())
            require(
                bool(files) and all(f.is_file() and f.stat().st_size for f in files),
                "it should write files that are not empty.",
            )
            unnamed = [file.name for file in files if file not in exporter.outputs(path)]
            require(
                not unnamed,
                f"given {path.name}, it writes {', '.join(unnamed)}, which outputs() does not name. "
                "Write to the path as it is, or override outputs().",
            )
            written.append([file.read_bytes() for file in files])
    require(written[0] != written[1], "it writes the same for different trajectories.")


def _try_importer(importer: Importer, trial: Fixture) -> None:
    """A format that states no unit is taken to be written in 1/m."""
    require(
        all(suffix == suffix.lower() and suffix[:1] == "." for suffix in importer.suffixes),
        'its suffixes should be a tuple in lower case, such as (".txt",).',
    )
    require(trial.sample, "pass sample=, a function of (trajectory, path) that writes a file in its format.")
    assert trial.sample is not None
    trajectory = trial.designed()
    protocol, options = trajectory.protocol, importer.model_dump(mode="json")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sample" + next(iter(importer.suffixes), ""))
        trial.sample(trajectory, path)
        stored = importer.read(path, protocol)
        require(isinstance(stored, StoredShots), f"read() should return StoredShots, not {type(stored).__name__}.")
        unit = None if stored.unit else "per-m"
        k = import_trajectory(
            path, protocol, unit=unit, format=importer.name, options=options, registry=trial.job.registry
        ).trajectory.k
        require(k.shape == trajectory.k.shape, f"it gives shots of the shape {k.shape}, not {trajectory.k.shape}.")
        error = float(np.sqrt(np.mean(((k - trajectory.k) * protocol.geometry.fov_m) ** 2)))
        require(error < _IMPORT_PIXELS, f"its k is {error:.3g} pixels off. Check its unit, axes and points.")
        path.write_bytes(b"\x89 no trajectory")
        try:
            importer.read(path, protocol)
        except InputError:
            return
        except Exception as failure:
            require(False, f"a damaged file raises {type(failure).__name__}, and not InputError.")
        require(False, "it takes a damaged file. It should raise InputError.")


TRIALS: Trials = {"exporter": _try_exporter, "importer": _try_importer}
