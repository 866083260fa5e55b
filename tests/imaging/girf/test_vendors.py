"""The sequence that measures the gradient response, on other interpreters than Siemens'."""

import numpy as np
import pytest

from small import profile
from sparkling_sequences import PulseqFile, check_sequence
from sparkling_tools.girf import girf_sequence


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mr750-3t", "premier-3t", "uhp-3t", "umr790-3t", "free-max-055t", "terra-x-7t"])
def test_it_passes_without_a_warning_and_keeps_its_tr(name, tmp_path):
    hardware = profile(name)
    path = girf_sequence(hardware, tmp_path, tr_ms=100, averages=1).paths[0]
    verdict = check_sequence(path, hardware)
    assert verdict.named("failed") == verdict.named("warning") == []
    pulses_us = [block.start / 1e3 for block in PulseqFile(path).blocks() if block.pulse is not None]
    np.testing.assert_allclose(np.diff(pulses_us), 100_000, rtol=0, atol=hardware.gradient_raster_us / 2)
