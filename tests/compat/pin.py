"""Pin a release: store its API, its manual's examples, and small runs that it has made.

Copy `protocols/` and `runs.toml` of the last release to `released/COMMIT/`, and add what is new. Then, in `tests/` and
with the release installed from its checkout:

    python -m compat.pin CHECKOUT compat/released/COMMIT
"""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

import sparkling_mri
from compat import promises


def sparkling(command, folder):
    subprocess.run([sys.executable, "-m", "sparkling_tools", *shlex.split(command)], cwd=folder, check=True)


def pin_runs(release, scratch):
    sparkling("girf sequence --hardware prisma-3t --averages 1 -o girf", scratch)
    sparkling("simulate girf --girf example --coils 2 -o ball.mrd", scratch)
    sparkling("girf fit ball.mrd --sequence girf -o response.npz", scratch)
    shutil.copy(scratch / "response.npz", release)
    for name, files in tomllib.loads((release / "runs.toml").read_text()).items():
        sparkling(f"run protocols/{name}.toml -o {name} --no-report", release)
        for file, command in files.items():
            sparkling(f"{command} -o {file}", release / name)
    for name in ("reference", "inversion"):
        problem = promises.problem_of(release / name / "merged.mrd", scratch / "spied.nii")
        np.savez_compressed(release / name / "problem.npz", **promises.problem_arrays(problem))
    for preview in release.glob("*/*.png"):
        preview.unlink()


def pin_examples(checkout, release):
    (release / "manual").mkdir()
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        if blocks := re.findall(r"^```(?:sh|python|toml)\n.*?^```\n", page.read_text("utf-8"), re.DOTALL | re.M):
            (release / "manual" / f"{page.stem}.txt").write_text("\n".join(blocks), "utf-8")
    built = shutil.ignore_patterns("__pycache__", "build", "*.egg-info", "pyproject.toml")
    shutil.copytree(checkout / "examples/plugin", release / "plugin", ignore=built)


def pin_api(checkout, release, scratch):
    names = promises.public_names(checkout / "docs/python.md")
    api = {"names": {name: name.rpartition(".")[2] in sparkling_mri.__all__ for name in names}}
    api |= promises.describe(names) | {"methods": {}}
    handed = set(re.findall(r"~[\w.]+\.(\w+)", (checkout / "docs/api-values.rst").read_text()))
    unseen = set(handed)
    for part, make in {"attributes": promises.live_values, "slow attributes": promises.slow_values}.items():
        values = make(Path(tempfile.mkdtemp(dir=scratch)))
        api[part] = {name: promises.attributes(value) for name, value in values.items()}
        for name, value in values.items():
            if type(value).__name__ in handed:
                api["methods"][name] = promises.methods(name, type(value))
                unseen.discard(type(value).__name__)
    assert not unseen, f"promises.py makes no {unseen}"
    parts = [
        f' "{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n }"
        for part, entries in api.items()
    ]
    (release / "api.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    checkout, release = (Path(argument).resolve() for argument in sys.argv[1:])
    assert Path(sparkling_mri.__file__).is_relative_to(checkout), "The installed package is not that checkout."
    assert not (release / "api.json").exists(), "A release is pinned once."
    with tempfile.TemporaryDirectory() as scratch:
        pin_runs(release, Path(scratch))
        pin_examples(checkout, release)
        pin_api(checkout, release, Path(scratch))
