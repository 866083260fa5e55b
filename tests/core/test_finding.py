import numpy as np
import pytest

from sparkling_core import Finding


@pytest.mark.parametrize(
    ("value", "limit", "unit", "expected"),
    [
        (19.5523, 40, "mT/m", ("19.6 mT/m", "40", "51 %")),
        (199.643, 200, "T/m/s", ("199.6 T/m/s", "200", "0.2 %")),
        (200.0004, 200, "T/m/s", ("200.0004 T/m/s", "200", "-0.0002 %")),
        (2.9175e-5, 0.03, "pixel", ("< 0.001 pixel", "0.03", "100 %")),
        (2.9175e-5, 1e-4, "pixel", ("0.0000292 pixel", "0.0001", "71 %")),
        (1e4, 0.01, "µs", ("10000 µs", "0.01", "< -1000 %")),
        (1, 0, "faults", ("1 fault", "0", "")),
        (0.55055, None, "µT", ("0.551 µT", "", "")),
        (np.nan, 40, "mT/m", ("nan mT/m", "40", "")),
    ],
)
def test_a_check_has_few_digits_but_a_failure_never_looks_like_its_limit(value, limit, unit, expected):
    assert Finding.measured("any", value, limit, unit).figures() == expected
