import numpy as np
import pytest

from small import SLICE, slice_protocol
from sparkling_core import Density, InputError, Job, Protocol, Registry, SparklingWarning, design, hookimpl
from sparkling_core.values.constraints import EqualityConstraint
from sparkling_plugins.backends.keops import Keops


class Ring(Density):
    name = "ring"
    radius: float = 0.5

    def evaluate(self, grid):
        return np.exp(-(((grid.radius - self.radius) / 0.1) ** 2))


def test_a_class_from_a_script_is_used_by_its_registry_alone():
    registry, overrides = (
        Registry(Ring),
        {"density.name": "ring", "density.radius": 0.7, "readout.duration_ms": 10},
    )
    trajectory = design(Protocol.load("2d-7t", SLICE | overrides, registry=registry), registry=registry)
    assert np.median(np.linalg.norm(trajectory.k, axis=-1)) / 160 == pytest.approx(0.7, abs=0.03)
    with pytest.raises(InputError, match="no density named 'ring'"):
        slice_protocol(overrides)


def test_a_hook_can_constrain_the_shots():
    class EndsMeet:
        @hookimpl
        def constrain_shots(self, sampling):
            return [EqualityConstraint(np.eye(sampling.steps + 1)[[0]] - np.eye(sampling.steps + 1)[[-1]])]

    k = design(slice_protocol(), registry=Registry(EndsMeet())).k
    np.testing.assert_allclose(k[:, 0], k[:, -1], atol=1e-6)


def test_two_plugins_with_one_name_are_an_error_that_names_both():
    class Twin(Ring):
        name = "uniform"

    registry = Registry()
    registry.add(Twin, origin="my notebook")
    with pytest.raises(InputError, match=r"sparkling-mri \(sparkling_plugins\) and my notebook"):
        registry.find(Density, "uniform")
    assert registry.find(Density, "cutoff-decay").name == "cutoff-decay"


def install(folder, monkeypatch, module, source):
    (folder / f"{module}.py").write_text(source)
    (info := folder / f"{module}-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[sparkling]\n{module} = {module}\n")
    monkeypatch.syspath_prepend(folder)


@pytest.mark.parametrize(
    ("module", "source", "cause"),
    [
        ("no_import", "import a_missing_module", "a_missing_module"),
        (
            "no_class",
            "from sparkling_core import hookimpl\n@hookimpl\ndef register_densities(): return [1]",
            "not a subclass",
        ),
        (
            "misspelt",
            "from sparkling_core import hookimpl\n@hookimpl\ndef register_density(): return []",
            "unknown hook",
        ),
        ("too_new", "SPARKLING_API = 99", "version 99 of the plugin API"),
    ],
)
def test_a_broken_plugin_is_reported_by_name_and_the_rest_work(tmp_path, monkeypatch, module, source, cause):
    install(tmp_path, monkeypatch, module, source)
    with pytest.warns(SparklingWarning, match=f"{module}.*failed to load.*{cause}"):
        registry = Registry()
    assert registry.find(Density, "uniform").name == "uniform"
    with pytest.raises(InputError, match=f"failed to load: {module}"):
        registry.find(Density, "theirs")


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setattr(Keops, "requires", ("no_such_module", "sparkling-mri[keops]"))
    with pytest.raises(InputError, match=r"pip install 'sparkling-mri\[keops\]'$"):
        design(slice_protocol({"backend.name": "keops"}))


@pytest.mark.parametrize(("values", "message"), [(np.ones(3), "shape"), (-1.0, "negative"), (0.0, "zero everywhere")])
def test_a_density_s_wrong_answer_is_blamed_on_it(values, message):
    job = Job(slice_protocol(), Registry())

    class Odd(Density):
        name = "odd"

        def evaluate(self, grid):
            return values

    job.density = Odd()
    with pytest.raises(InputError, match=f"density 'odd'.*{message}"):
        job.target(job.sampling())
