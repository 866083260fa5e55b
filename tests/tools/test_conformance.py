import inspect
import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sparkling_core
from own_plugins import Balanced, Blip, Doubles, Landweber, Longest, LongestBlock, Navigator
from sparkling_core import (
    Density,
    Exporter,
    Finding,
    Initializer,
    InputError,
    Projector,
    Registry,
    StoredShots,
    Strategy,
    export,
    registry,
)
from sparkling_plugins.backends.mesh import Mesh, MeshField
from sparkling_plugins.projectors.admm import Admm
from sparkling_plugins.strategies.single import Planar
from sparkling_sequences import Gre, Module
from sparkling_tools.conformance import ConformanceError, check_plugin

EXAMPLE = Path(__file__).parents[2] / "examples/plugin/sparkling_example.py"
#: The PNS models need their parameters, and have their own tests.
KINDS = [kind for kind in registry.KINDS if kind not in ("preset", "profile", "pns")]
#: How to write a file for each importer.
SAMPLES = {
    "array": lambda trajectory, path: np.save(path, trajectory.k),
    "bart": lambda trajectory, path: export(trajectory, path, "bart"),
    "neurospin": lambda trajectory, path: export(trajectory, path, "neurospin"),
    "table": lambda trajectory, path: np.savetxt(path, np.concatenate(trajectory.k), delimiter=","),
    "doubles": lambda trajectory, path: trajectory.k.tofile(path),
}
#: What some plugins need before they can run the kit's jobs.
OVERRIDES = {
    "tpi": {"readout.echo_fraction": 0},
    "vd-spiral": {"readout.echo_fraction": 0.5},
    "fmm": {"optimizer.steps": 1},
    "keops": {"optimizer.steps": 1},
}


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    "plugin",
    # The GPU's plugins go through the kit in their own tests.
    [
        pytest.param(entry.item, marks=[pytest.mark.slow] * (entry.name in ("keops", "expected-error")))
        for kind in KINDS
        for entry in Registry().entries(kind)
        if entry.name != "cupy"
    ],
    ids=lambda plugin: f"{plugin.kind} {plugin.name}",
)
def test_the_built_ins_conform(plugin, tmp_path):
    if missing := plugin.missing():
        pytest.skip(missing)
    np.save(tmp_path / "a.npy", np.random.default_rng(0).uniform(size=(28, 21)))
    needed = {"path": tmp_path / "a.npy", "subject": "01", "task": "rest"}
    check_plugin(
        plugin(**{key: value for key, value in needed.items() if key in plugin.model_fields}),
        OVERRIDES.get(plugin.name),
        sample=SAMPLES.get(plugin.name),
    )


@pytest.mark.parametrize("name", ["Gaussian", "Plain", "Csv"])
def test_the_example_plugin_conforms_with_public_names_only(name):
    module = SimpleNamespace(**runpy.run_path(str(EXAMPLE)))
    check_plugin(getattr(module, name)())
    assert "sparkling_core." not in EXAMPLE.read_text()
    assert {key for key in vars(module) if hasattr(sparkling_core, key) and key[0] != "_"} <= set(
        sparkling_core.__all__
    )


@pytest.mark.parametrize("names", [["SaturationBand"], ["RfDuty", "RfTime"]])
def test_the_example_s_module_and_check_conform_in_under_30_lines(names, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE.parent)
    import sparkling_example_sequence as example

    check_plugin(getattr(example, names[0])())
    assert sum(len(inspect.getsourcelines(getattr(example, name))[0]) for name in names) < 30


@pytest.mark.parametrize(
    "plugin",
    [Balanced(), Gre(echoes=2), Blip(every="train"), Navigator(), Doubles(), Landweber()],
    ids=lambda plugin: plugin.name,
)
def test_a_plugin_of_each_other_kind_conforms(plugin):
    check_plugin(plugin, sample=SAMPLES.get(plugin.name))


def test_a_kind_without_a_trial_of_its_own_is_held_to_what_all_kinds_promise(monkeypatch):
    monkeypatch.setattr("sparkling_tools.conformance._TRIALS", {})
    check_plugin(Landweber())
    with pytest.raises(ConformanceError, match="no docstring"):
        check_plugin(wrong(Landweber, __doc__=None))


def test_a_density_is_tried_with_the_options_that_it_chooses():
    seen = set()

    class Choosing(Density):
        """Its width follows from the shots."""

        name = "choosing"
        width: float | None = None

        def settled(self, job, sampling):
            return self.model_copy(update={"width": 1 / sampling.shots})

        def evaluate(self, grid):
            seen.add(self.width)
            return 1 / (self.width + grid.radius)

    check_plugin(Choosing())
    assert seen == {1 / 16}


def deaf(_, setup):
    module = Navigator().plan(setup)
    return replace(module, play=lambda _: [replace(block, window=None, labels={}) for block in module.outline])


def growing(_, setup):
    outline = setup.lobe_block([100, 0, 0])
    stronger = replace(outline, gradient=replace(outline.gradient, area_per_m=np.array([0, 50, 0])))
    return Module("growing", [outline], lambda turn: [stronger if turn.place == 5 else outline])


def refuse(_, job):
    raise InputError("not this one.")


def finding(*findings):
    return lambda *_: type("Fixed", (Longest,), {"findings": lambda _: findings})(1)


def wrong(base, **methods):
    return type(
        "Wrong", (base,), {"name": "wrong", "__doc__": "Wrong on purpose.", "__module__": __name__, **methods}
    )()


def scaled_force(factor):
    def prepare(self, target, kernel):
        field = Mesh.prepare(self, target, kernel)
        field.force = lambda points: factor * MeshField.force(field, points)
        return field

    return prepare


@pytest.mark.parametrize(
    ("plugin", "complaint"),
    [
        (wrong(Density, evaluate=lambda self, grid: 0.5 - grid.radius), "negative"),
        (wrong(Density, evaluate=lambda self, grid: grid.radius.T), "shape"),
        (
            wrong(Density, evaluate=lambda self, grid: np.random.default_rng().random(grid.shape)),
            "different values",
        ),
        (wrong(Initializer, shots=lambda self, s: np.ones((s.shots, s.steps, s.dims))), "shape"),
        (
            wrong(Initializer, shots=lambda self, s: np.ones((s.shots, s.steps + 1, s.dims)) * s.kmax),
            "fractions of kmax",
        ),
        (wrong(Initializer, shots=lambda self, s: np.zeros((s.shots, s.steps + 1, s.dims), complex)), "complex"),
        (wrong(Mesh, prepare=scaled_force(-1)), r"about -[01][.\d]* times .* sign and scale"),
        (wrong(Mesh, prepare=scaled_force(2)), r"about [12][.\d]* times .* sign and scale"),
        (wrong(Mesh, prepare=lambda *_: np.negative), "should return a ForceField"),
        (wrong(Mesh, prepare=lambda *_: object.__new__(MeshField)), "has no target"),
        (
            wrong(Projector, project=lambda self, k, constraints: k),
            "breaks the constraints: .* constraints.acceleration",
        ),
        (wrong(Projector, project=lambda self, k, constraints: 0 * k + 1), "not exactly constraints.pinned"),
        (wrong(Projector, project=lambda self, k, constraints: k.astype(np.float32)), "float64"),
        (wrong(Projector, project=lambda self, k, constraints: constraints.enforce(k)), "further away"),
        (
            wrong(Projector, project=lambda self, k, constraints: 0.99 * Admm().project(k, constraints)),
            "feasible already",
        ),
        (wrong(Planar, design=lambda self, job: 1.1 * Planar.design(self, job)), "failed its checks"),
        (wrong(Planar, design=lambda self, job: Planar.design(self, job)[1:]), "shape"),
        (wrong(Planar, design=lambda self, job: 0.9 * Planar.design(self, job) + 1), "echo_reach"),
        (wrong(Strategy, design=Planar.design), "dims = 2"),
        (wrong(Planar, check=refuse), "pass overrides.*2D: not this one.*3D: .*needs 2 axes"),
        (wrong(Exporter, write=lambda self, trajectory, path: path.write_text("x")), "None or a Verdict"),
        (wrong(Exporter, write=lambda self, trajectory, path: None), "should write"),
        (wrong(Exporter, write=lambda self, trajectory, path: path.write_text("x") and None), "the same"),
        (wrong(Exporter, write=lambda self, trajectory, path: np.save(path, trajectory.k)), "out.npy, which outputs"),
        (wrong(Blip, plan=lambda _, setup: [setup.lobe_block([1, 0, 0])]), "return a Module from plan"),
        (wrong(Balanced, plan=lambda self, setup: Balanced.plan(self, setup).modules), "return a SequenceKernel"),
        (wrong(LongestBlock, inspect=lambda *_: [Finding("a", "passed")]), "return an Inspection"),
        (wrong(Navigator, plan=deaf), "pulse, ADC or label"),
        (wrong(Blip, plan=growing), "more gradient than its outline"),
        (wrong(Navigator, plan=lambda _, setup: Navigator(claimed_per_m=9).plan(setup)), "k against ISMRMRD"),
        (wrong(Balanced, plan=lambda self, s: replace(Balanced.plan(self, s), net_moment_per_m=np.ones(3))), "moment"),
        (wrong(Balanced, plan=lambda self, s: Balanced(flip_angle_deg=3).plan(s)), "flip_angle_deg"),
        (wrong(LongestBlock, inspect=finding()), "some `Finding`s"),
        (wrong(LongestBlock, inspect=finding(Finding("a", "passed", 2, 1))), "passes above its limit"),
        (wrong(LongestBlock, inspect=finding(Finding("a", "warning", np.float32(2)))), "check.json"),
        (wrong(Doubles, read=lambda self, *given: StoredShots(Doubles.read(self, *given).k * -1, "per-m")), "off"),
        (wrong(Landweber, solve=lambda self, problem: problem.gridded.conj()), "phase and scale"),
        (wrong(Doubles, read=lambda self, *given: Doubles.read(self, *given).k), "should return StoredShots"),
        (wrong(Landweber, solve=lambda self, problem: 3 * problem.gridded), r"about [23][.\d]* times"),
        (wrong(Landweber, solve=lambda self, problem: problem.gridded.T), "shape"),
    ],
    ids=lambda value: value if isinstance(value, str) else value.kind,
)
def test_a_wrong_plugin_fails(plugin, complaint):
    with pytest.raises(ConformanceError, match=f"(?s)Wrong: .*{complaint}"):
        check_plugin(plugin, sample=SAMPLES["doubles"])
