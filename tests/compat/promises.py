"""Describing the public API, so that what a release has promised can be compared with today's code.

`python tests/compat/promises.py`, run with a release installed, prints that release's `api.json`.
"""

import importlib
import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

import pydantic

from sparkling_core import ForceField, Job, Protocol, Registry, export
from sparkling_tools.catalogue import catalogue
from sparkling_tools.cli import main
from sparkling_tools.importing import import_trajectory
from sparkling_tools.merge import merge
from sparkling_tools.recon import RawScan, ReconSettings, Reconstructor, recon
from sparkling_tools.run import run
from sparkling_tools.simulate import simulate
from sparkling_tools.summary import Summary
from sparkling_tools.sweep import sweep

RELEASED = Path(__file__).parent / "released"


def public_names(page):
    """Return everything that the table of `docs/python.md` lists, by its dotted name."""
    rows = re.findall(r"^\| `(sparkling_[\w.]+)` \| (.*) \|$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {
        f"{module}.{name}": getattr(importlib.import_module(module), name)
        for module, names in rows
        for name in re.findall(r"`(\w+)`", names)
    }


def arguments(function):
    """Return each argument's name, how it is passed, and its default if that is a plain value."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, bool | int | float | str | None) else "optional"

    return [[p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()]


def members(value):
    return sorted(n for n in dir(value) if not n.startswith("_") and n not in dir(pydantic.BaseModel) + dir(Exception))


def signatures(names):
    """Return the arguments of every public function, constructor, method and hook."""
    found = {}
    for name, item in names.items():
        if inspect.isfunction(item):
            found[name] = arguments(item)
        elif inspect.isclass(item) and item.__module__.startswith("sparkling_") and not issubclass(item, Exception):
            found[name] = arguments(item)
            methods = {m: f for m in members(item) if inspect.isroutine(f := getattr(item, m)) and callable(f)}
            found |= {f"{name}.{member}": arguments(method) for member, method in methods.items()}
    hooks = {name: hook for name, hook in vars(Registry().hook).items() if name[0] != "_"}
    return found | {f"hook {name}": arguments(hook.spec.function) for name, hook in hooks.items()}


def abstract_methods(names):
    """Return what a subclass has to implement. One more would break every plugin."""
    return {name: sorted(item.__abstractmethods__) for name, item in names.items() if inspect.isabstract(item)}


def flags():
    return {
        name: sorted(flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts)
        for name, command in main.commands.items()
    }


def live_values(folder):
    """Return what a program gets its hands on, for the attributes that only an instance has."""
    registry = Registry()
    protocol = Protocol.load(RELEASED / "format-1/protocols/slices.toml")
    guarded = Job(Protocol.load(RELEASED / "format-1/protocols/guarded.toml"), registry)
    job, made = Job(protocol, registry), run(protocol, folder / "run", report=False)
    task, constraints = job.task("a task", job.sampling()), guarded.task("a task", guarded.sampling()).constraints
    simulated = simulate(folder / "run", folder / "raw.mrd")
    scan, settings = RawScan(simulated.path), ReconSettings(iterations=1)
    swept = sweep(protocol, {"optimizer.steps": [0]}, folder / "sweep", settings=settings)
    return {
        "protocol": protocol,
        **{f"protocol.{name}": table for name, table in protocol},
        "hardware.pns": (pns := guarded.protocol.hardware.pns),
        "hardware.pns.x": pns.x,
        "hardware.forbidden_bands[0]": guarded.protocol.hardware.forbidden_bands[0],
        "registry": registry,
        "registry.entries()[0]": registry.entries("density")[0],
        "job": job,
        "job.descent": job.descent,
        "job.density": job.density,
        "job.strategy": job.strategy,
        "task": task,
        "task.sampling": task.sampling,
        "task.target": task.target,
        "constraints": constraints,
        "constraints.stimulation": constraints.stimulation,
        "constraints.stimulation.model": constraints.stimulation.model,
        "ForceField()": type("Field", (ForceField,), {"force": None})(task.target),
        "run()": made,
        "trajectory": made.trajectory,
        "trajectory.history[0]": made.trajectory.history[0],
        "verdict": made.verdict,
        "verdict.findings[0]": made.verdict.findings[0],
        "export()": export(made.trajectory, folder / "t.cfl", "bart"),
        "Summary.of()": Summary.of(made.trajectory),
        "catalogue()['density'][0]": catalogue("density")["density"][0],
        "import_trajectory()": import_trajectory(folder / "run/trajectory.npz", protocol),
        "simulate()": simulated,
        "merge()": merge(simulated.path, folder / "run/trajectory.mrd", folder / "merged.mrd"),
        "recon()": recon(simulated.path, folder / "image.nii", settings),
        "RawScan()": scan,
        "RawScan().frame()": (frame := scan.frame()),
        "Reconstructor()": Reconstructor(frame.positions, scan.matrix, 1),
        "sweep()": swept,
        "sweep().points[0]": swept.points[0],
    }


def describe(page):
    names = public_names(page)
    with tempfile.TemporaryDirectory() as folder:
        values = live_values(Path(folder))
    keys = {name: dict(value) for name, value in values.items() if isinstance(value, pydantic.BaseModel)}
    return {
        "signatures": signatures(names),
        "abstract": abstract_methods(names),
        "flags": flags(),
        "attributes": {name: sorted({*members(value), *keys.get(name, ())}) for name, value in values.items()},
        "defaults": Protocol(**MINIMAL).model_dump(mode="json"),
    }


MINIMAL = {
    "hardware": {"b0_t": 3, "gradient_mt_per_m": 40, "slew_t_per_m_per_s": 150},
    "geometry": {"fov_mm": [200, 200], "matrix": [32, 32]},
    "readout": {"shots": 4, "duration_ms": 2},
    "sequence": {},
}

if __name__ == "__main__":
    parts = [
        f' "{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n }"
        for part, entries in describe(Path(sys.argv[1])).items()
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
