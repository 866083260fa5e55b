from functools import partial

import pytest

from scans import SLICE
from small import slice_protocol, volume_protocol
from sparkling_core import Registry, design
from sparkling_tools.search.tune import trials
from sparkling_tools.search.tune.starts import starts_for

#: Far too few shots for an even density.
POOR = SLICE | {"readout.shots": 3, "density.cutoff": 1, "optimizer.steps": 4}


@pytest.mark.parametrize(
    "given",
    [partial(slice_protocol, POOR), volume_protocol, partial(volume_protocol, {"strategy.name": "stack"})],
    ids=["2d", "full-3d", "stack"],
)
def test_what_a_start_chooses_itself_lies_in_the_space_that_is_searched(given):
    protocol = given().replace({"optimizer.steps": 2})
    for start in starts_for(protocol, (), Registry(), both_ways=False):
        chosen = design(protocol.replace(start.tables(None)))
        point = tuple(chosen.choices[f"{start.searched}.{key}"] for key in trials.KEYS)
        assert design(protocol.replace(start.tables(point))).k == pytest.approx(chosen.k, abs=1e-3)
