import pytest

from references import EXAMPLE_PNS
from small import profile, slice_protocol
from sparkling_core import InputError, design


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"hardware": profile(pns=EXAMPLE_PNS), "limits.pns_percent": 40}, "limits.pns_percent slows the lobes"),
        ({"readout.dwell_us": 2, "readout.echo_fraction": 0}, "dwell_us = 2 lets a shot reach 40 mT/m.*longer dwell"),
        ({"readout.dwell_us": 40, "readout.duration_ms": 20.48}, "dwell_us = 40 lets a shot reach 2.94 mT/m only"),
    ],
)
def test_a_te_that_is_too_short_names_what_makes_it_long(settings, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        design(slice_protocol(settings | {"sequence.te_ms": 0.5}))
    assert ("pns_percent" in str(refusal.value)) == ("hardware" in settings)
