import subprocess
import sys

import pytest

SCRIPT = """
import sys
import sparkling_sequences.export.pulseq_file
assert "scipy.signal" not in sys.modules
import pypulseq as pp
sequence = pp.Sequence()
sequence.add_block(pp.make_trapezoid("x", amplitude=1e5, duration=0.1))
assert sequence.calculate_gradient_spectrum(plot=False)[1].max() > 0
"""


@pytest.mark.slow
def test_the_writer_does_not_load_scipy_signal_and_pypulseq_s_spectrum_still_works():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
