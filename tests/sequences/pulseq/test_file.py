"""Pulseq files that are old, odd or wrong. They are typed here, so that no writer tidies them."""

import numpy as np
import pytest

from references import GAMMA
from small import profile
from sparkling_core import InputError
from sparkling_sequences import PulseqFile, check_sequence
from sparkling_sequences.pulseq.kspace import KSpace

RASTERS = "AdcRasterTime 1e-07\nBlockDurationRaster 1e-05\nGradientRasterTime 1e-05\nRadiofrequencyRasterTime 1e-06"
#: A pulse; then a trapezoid, a shape and an ADC, with a label.
GOOD = f"""[VERSION]
major 1
minor 5
revision 1

[DEFINITIONS]
{RASTERS}

[BLOCKS]
1 20 1 0 0 0 0 0
2 40 0 1 2 0 1 1

[RF]
1 500 2 3 0 2 100 0 0 0 0 e

[GRADIENTS]
2 40000 0 0 1 0 0

# A comment between sections is fine.
[TRAP]
1 85152 100 200 100 0

[ADC]
1 8 10000 100 0 0 0 0 0

[EXTENSIONS]
1 1 1 0

extension LABELSET 1
1 1 NAV

[SHAPES]

shape_id 1
num_samples 3
0.5
1
0.5

shape_id 2
num_samples 4
0.25
1
1
0.25

shape_id 3
num_samples 4
0
0
2

"""


@pytest.fixture
def checked(tmp_path):
    def check(text):
        (tmp_path / "f.seq").write_bytes(text.encode())
        return check_sequence(tmp_path / "f.seq", profile())

    return check


def edited(*pairs):
    text = GOOD
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert text.count(old) == 1
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize(
    "text",
    [
        GOOD,
        GOOD.replace("\n", "\r\n"),
        GOOD.removesuffix("\n"),
        GOOD + "[SIGNATURE]",
        GOOD + "[SIGNATURE]\nType md5\nHash \n",
        edited("100 200 100 0\n", "100 200 100 0  # x\n3 0 0 0 0 0\n", "0 1 2 0 1 1", "0 1 2 3 1 1"),
        edited("0 0 0 0 0\n\n[EXT", "0 0 0 0 0\n2 0 0 0 0 0 0 0 0\n\n[EXT", "1 20 1 0 0 0 0 0", "1 20 1 0 0 0 2 0"),
        edited(RASTERS, RASTERS + "\nRequiredExtensions ROTATIONS"),
    ],
    ids=range(8),
)
def test_empty_events_and_signatures_are_no_fault(checked, text):
    verdict = checked(text)
    assert verdict.passed
    assert (verdict["signature"].status, verdict["slew"].value) == ("not checked", checked(GOOD)["slew"].value)


@pytest.mark.parametrize(
    ("edits", "note"),
    [
        (("0 0\n2 40", "0 0\n\n2 40"), "empty line cuts [BLOCKS]"),
        (("[TRAP]\n", "[TRAP]\n\n"), "empty line cuts [TRAP]"),
        (("1e-05\nGrad", "1e-05\n\nGrad"), "empty line cuts [DEFINITIONS]"),
        (("0 0\n2 40", "0 0\n# Echo\n2 40"), "refuses a comment"),
        (("0 0\n2 40", "0 0\n  \n2 40"), "line of spaces"),
        (("100 0\n\n[ADC]", "100 0\n[ADC]"), "no empty line ends [TRAP]"),
        (("[TRAP]", "[TRAP] "), "[TRAP] is not alone"),
        (("[VERSION]", "\ufeff[VERSION]"), "[VERSION] is not alone"),
        (("revision 1", "revision 1\nbuild 7"), "'build'"),
        (("100 200 100 0", "100 2e2 100 0"), "'2e2'"),
        (("100 200 100 0", "100.0 200 100 0"), "rise is a whole number"),
        (("85152", "85_152"), "'85_152'"),
        (("85152", " " * 300 + "85152"), "over 255 characters"),
        (("AdcRasterTime 1e-07\n", ""), "AdcRasterTime"),
        ((RASTERS, RASTERS + "\nRequiredExtensions WARP"), "'WARP'"),
        (("LABELSET", "LABELINC"), "LABELINC on the flag NAV"),
        (("1 1 NAV", "1 2 NAV"), "value 2 for the flag NAV"),
        (("LABELSET 1\n1 1 NAV", "ROTATIONS 1\n1 0.9 0 0 0"), "unit quaternion"),
        (("1 1 1 0\n", "1 1 1 2\n2 1 1 0\n", "LABELSET 1\n1 1 NAV", "TRIGGERS 1\n1 1 1 0 10"), "several TRIGGERS"),
        (("0.5\n1\n", "0.5\n\n1\n"), "empty line cuts shape 1"),
        (("0.5\n1\n", "0.5 1\n"), "one number on each line"),
        (("0.5\n\nshape_id 2", "0.5\nshape_id 2"), "no empty line ends shape 1"),
        (("shape_id 2", "Shape_ID 2"), "lower case"),
        (("0.5\n1\n", "0.5\n1.2\n"), "clips shape 1"),
        (("0.25\n1\n", "-0.25\n1\n"), "clips shape 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_an_interpreter_refuses_or_reads_otherwise_does_not_pass(checked, edits, note):
    [failure] = checked(edited(*edits)).failures
    assert (failure.name, note in failure.note) == ("file format", True), failure


@pytest.mark.parametrize(
    "edits",
    [
        ("GradientRasterTime 1e-05", "GradientRasterTime 2e-05", "0 0 1 0 0\n\n#", "0 0 1 -1 0\n\n#"),
        ("RadiofrequencyRasterTime 1e-06", "RadiofrequencyRasterTime 2e-06"),
    ],
)
def test_samples_on_another_raster_than_the_scanner_s_do_not_pass(checked, edits):
    assert [failure.name for failure in checked(edited(*edits)).failures] == ["rasters"]


def typed(minor, blocks, rest, definitions=RASTERS):
    version = f"[VERSION]\nmajor 1\nminor {minor}\nrevision 0"
    return f"{version}\n\n[DEFINITIONS]\n{definitions}\n\n[BLOCKS]\n{blocks}\n\n{rest}\n"


def test_on_a_finer_raster_the_slew_is_the_true_one(checked):
    amplitude = 140 * 32e-6 * GAMMA
    text = typed(
        4,
        "1 16 0 1 0 0 0 0\n2 16 0 2 0 0 0 0\n3 16 0 1 0 0 0 0",
        f"[TRAP]\n1 {amplitude} 32 0 32 0\n2 {-amplitude} 32 0 32 0",
        RASTERS.replace("1e-05", "4e-06"),
    )
    verdict = checked(text)
    assert verdict["slew"].value == pytest.approx(140)
    assert [failure.name for failure in verdict.failures] == ["rasters"]


def test_a_block_that_takes_no_time_does_not_part_two_shapes(checked):
    up = "\n".join(str((n + 0.5) / 10) for n in range(10))
    shapes = f"[SHAPES]\n\nshape_id 1\nnum_samples 10\n{up}\n\nshape_id 2\nnum_samples 10\n" + "\n".join(
        up.split()[::-1]
    )
    rest = f"[GRADIENTS]\n1 {0.01 * GAMMA} 1 0 0\n2 {0.01 * GAMMA} 2 0 0\n\n{shapes}"
    verdict = checked(typed(4, "1 10 0 1 0 0 0 0\n2 0 0 0 0 0 0 0\n3 0 0 0 0 0 0 0\n4 10 0 2 0 0 0 0", rest))
    assert verdict.passed
    assert verdict["slew"].value == pytest.approx(100)


@pytest.mark.parametrize(("minor", "extension"), [(2, ""), (3, " 0")])
def test_an_old_file_has_implied_durations_and_shapes_that_are_always_compressed(tmp_path, checked, minor, extension):
    blocks = "\n".join(row + extension for row in ("1 1 1 0 0 0 0", "2 0 0 1 2 0 1", "3 1 0 1 0 0 0"))
    rest = (
        "[RF]\n1 250 1 2 100 0 0\n\n[GRADIENTS]\n2 40000 3 20\n\n[TRAP]\n1 100000 100 200 100 0\n\n"
        "[ADC]\n1 4 50000 100 0 0\n\n[DELAYS]\n1 1000\n\n[SHAPES]\n\nshape_id 1\nnum_samples 200\n1\n0\n0\n197\n\n"
        "shape_id 2\nnum_samples 200\n0\n0\n198\n\nshape_id 3\nnum_samples 3\n0.25\n0.75\n-0.5\n"
    )
    verdict = checked(typed(minor, blocks, rest, "Name old"))
    assert verdict.passed
    assert verdict["slew"].value == pytest.approx(np.hypot(1e5 / 100e-6, 2e4 / 5e-6) / GAMMA)
    played, k_space = list(PulseqFile(tmp_path / "f.seq").blocks()), KSpace(np.zeros(3))
    assert [block.duration for block in played] == [1_000_000, 400_000, 1_000_000]
    assert played[0].pulse.flip_deg == pytest.approx(18)
    k = [k_space.follow(block) for block in played][1]
    np.testing.assert_allclose(k, [[7.5 + 5 * n, 1.75 * 0.4, 0] for n in range(4)])
    with pytest.raises(InputError, match="delay 1 is used, but not defined"):
        checked(typed(minor, blocks, rest.replace("[DELAYS]\n1 1000\n\n", ""), "Name old"))
