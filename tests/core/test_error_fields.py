import pickle

import pytest

from small import slice_protocol
from sparkling_core import InputError
from sparkling_core.errors import error_context


def test_an_error_has_fields_that_reach_another_process(tmp_path):
    path = tmp_path / "knee.toml"
    with pytest.raises(InputError) as raised, error_context(path):
        slice_protocol({"readout.duration_ms": 2.003})
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.sources, error.key, error.remedy) == ((str(path), "2d-7t"), "readout.duration_ms", "Use 2 or 2.01.")
    assert str(error) == f"{path}: 2d-7t: {error.args[0]} {error.remedy}"
