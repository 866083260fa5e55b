import numpy as np
import pytest

from sparkling_tools.girf import GradientErrors, GradientResponse


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"delay_us": np.array([1, -2, 0.5])}, "delays of 1, -2, 0.5 µs"),
        ({"response": "low-pass"}, "delays of 0, 0, 0 µs, smoothed over 200 µs"),
        ({"response": "example"}, "delays of 0, 0, 0 µs, and a measured response"),
    ],
)
def test_gradient_errors(arguments, text):
    assert repr(GradientErrors.of(**arguments)) == f"<GradientErrors: {text}>"


def test_a_response():
    assert repr(GradientResponse.example()) == "<GradientResponse: 2501 frequencies up to 25 kHz>"
