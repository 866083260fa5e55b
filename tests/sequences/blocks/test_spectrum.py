"""The spectrum that planning uses, against numpy's."""

import numpy as np

from sparkling_sequences.blocks.lobes import spectrum_rows


def test_the_rows_give_the_fourier_transform():
    waveform = np.random.default_rng(0).normal(size=200)
    cosines, sines = np.split(spectrum_rows(np.fft.rfftfreq(200, 4e-6), 200, 4e-6) @ waveform, 2)
    np.testing.assert_allclose(cosines - 1j * sines, np.fft.rfft(waveform), atol=1e-10)
