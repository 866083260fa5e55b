"""A method of the descent that a plugin brings."""

import numpy as np
import pytest

from small import SLICE, slice_protocol
from sparkling_core import InputError, OptimizerMethod, Protocol, Registry, Trajectory, design
from sparkling_tools.conformance import ConformanceError, check_plugin


class Plain(OptimizerMethod):
    """Steps of one size."""

    name = "plain"
    kernel = "euclidean"
    size: float = 0.25

    def iterate(self, k, field, project, kernel):
        while True:
            force = field.force(k.reshape(-1, k.shape[-1])).reshape(k.shape)
            yield (k := project(k + self.size * float(field.target.kmax.max()) * force, None))


def test_it_takes_the_steps_with_its_options_which_are_stored(tmp_path):
    registry, keys = Registry(Plain), SLICE | {"optimizer.method": "Plain", "optimizer.keep_better_start": False}
    usual, idle = (
        design(Protocol.load("2d-7t", keys | more, registry=registry), registry=registry)
        for more in ({}, {"optimizer.method_options.size": 0})
    )
    assert usual.history[0].movement_per_m[-1] > 0.1 > 1e-3 > idle.history[0].movement_per_m[-1]
    usual.save(tmp_path / "t.npz")
    stored = Trajectory.load(tmp_path / "t.npz").protocol
    assert stored.optimizer.method_options == {"size": 0.25}
    np.testing.assert_array_equal(design(stored, registry=registry).k, usual.k)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"optimizer.method": "publishd"}, "no optimizer method named 'publishd'. Did you mean published"),
        ({"optimizer.method_options.size": 1}, r"optimizer\.method_options\.size is not a known key"),
    ],
)
def test_a_bad_key_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        slice_protocol(overrides)


def test_conformance_passes_methods_that_descend_and_no_other():
    for method in (Plain(), *(entry.item() for entry in Registry().entries("optimizer"))):
        check_plugin(method)
    with pytest.raises(ConformanceError, match="do not lower the force"):
        check_plugin(Plain(size=-0.25))
