"""The fast writing and reading of shapes, against Python's own."""

import numpy as np
import pypulseq as pp
import pytest
from hypothesis import given, strategies as st

from sparkling_sequences.export.shape_text import number_lines, shapes_section
from sparkling_sequences.pulseq.sections import numbers

ROUND = st.builds(lambda units, decimals: units / 10**decimals, st.integers(-(10**7), 10**7), st.integers(0, 9))
USUAL = np.random.default_rng(0).integers(-(10**6), 10**6, 600) / 1e6


@given(st.lists(ROUND | st.floats(allow_nan=False, allow_infinity=False), max_size=30))
def test_numbers_are_written_and_read_as_python_does(values):
    values = np.concatenate([values, USUAL, USUAL * 1e-7 / 1e-7, [0.0, -0.0, 1, -1, 1e-4, 9.99e-5, 0.5, 0.99999996]])
    assert (text := number_lines(values)) == "".join(f"{value:.9g}\n" for value in values).encode()
    assert numbers(text).tobytes() == np.array([float(word) for word in text.split()]).tobytes()


@pytest.mark.parametrize("odd", ["0.5e-3", "-0.000", "0.", "-.5", "+0.5", "00.5", "0.123456789", "\n", "1 2", "0.5\r"])
def test_an_odd_line_among_usual_ones_is_read_as_python_does(odd):
    for text in (odd.encode() + b"\n" + number_lines(USUAL), number_lines(USUAL) + odd.encode()):
        assert numbers(text).tobytes() == np.array([float(word) for word in text.split()]).tobytes()


@pytest.mark.parametrize("bad", [b"0.1x", b"0.1.2", b"-", b"0.-1", b"0.1\0", b"0.\xff"])
def test_a_line_that_is_no_number_is_refused(bad):
    with pytest.raises(ValueError, match="convert"):
        numbers(number_lines(USUAL) + bad + b"\n0.5\n")


def test_the_section_is_pypulseqs(tmp_path):
    sequence = pp.Sequence(system := pp.Opts(max_grad=1e12, max_slew=1e18))
    sequence.add_block(pp.make_sinc_pulse(0.3, system=system, use="excitation"))
    for waveform in (USUAL, np.repeat(USUAL[:5], 40)):
        sequence.add_block(pp.make_arbitrary_grad("x", np.pad(waveform, 2), first=0, last=0, system=system))
    sequence.write(str(tmp_path / "s.seq"), create_signature=False, remove_duplicates=False, check_timing=False)
    section = b"".join(shapes_section(sequence.shape_library.data))
    assert section.count(b"shape_id") == 4
    assert (tmp_path / "s.seq").read_bytes().replace(b"\r\n", b"\n").endswith(section)
