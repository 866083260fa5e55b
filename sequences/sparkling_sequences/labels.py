"""Pulseq's labels, and what means the same in ISMRMRD."""

#: Counters end up as 16 bits, as does the number of samples in ISMRMRD.
MAX_COUNT = 65_535

#: Those that tell a scan's readouts apart.
SCAN_COUNTERS = {
    "LIN": "kspace_encode_step_1",
    "PAR": "kspace_encode_step_2",
    "SLC": "slice",
    "ECO": "contrast",
    "REP": "repetition",
    "AVG": "average",
}
COUNTERS = SCAN_COUNTERS | {"SET": "set", "SEG": "segment", "PHS": "phase"}
#: Those that keep a readout out of the image.
FLAGS = {"NOISE": "ACQ_IS_NOISE_MEASUREMENT", "NAV": "ACQ_IS_NAVIGATION_DATA", "REF": "ACQ_IS_PARALLEL_CALIBRATION"}
