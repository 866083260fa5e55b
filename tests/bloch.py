"""A plain Bloch simulation of a Pulseq 1.4 file, along z. pypulseq reads its pulses, and pydisseqt its gradients."""

import numpy as np
import pydisseqt
import pypulseq as pp

from references import moments

#: Pulses are integrated in steps of this many samples of 1 µs.
COARSE = 5


def readout_signals(path, z, hz, t1_s, *, ideal_spoiling, echo_s=0.0):
    """Return Mxy `(readouts, spins)` at `echo_s` into each ADC, and the SLC label of each.

    Spins turn as exp(+2πi·f·t), like Pulseq's offsets. There is no T2. With `ideal_spoiling`, what is transverse
    when a pulse starts is dropped; without, only the file's own gradients spoil it.
    """
    sequence, gradients = pp.Sequence(), pydisseqt.load_pulseq(str(path))
    sequence.read(str(path))
    mxy, mz, now, start, known, signals = np.zeros(len(z), complex), np.ones(len(z)), 0.0, 0.0, {}, []

    def precessed(until):
        return mxy * np.exp(2j * np.pi * (moments(gradients, [now, until])[0, 2] * z + hz * (until - now)))

    def recovered(time_s):
        return 1 + (mz - 1) * np.exp(-time_s / t1_s)

    for number in sequence.block_events:
        block = sequence.get_block(number)
        if (rf := block.rf) is not None:
            # Samples of a regular raster lie in the middles of its steps.
            begins, length = start + rf.delay, rf.t[0] + rf.t[-1]
            mxy = 0 * mxy if ideal_spoiling else precessed(begins)
            mz = recovered(begins - now + length / 2)
            edges = np.linspace(0, length, round(length * 1e6 / COARSE) + 1)
            b1 = np.interp((np.arange(COARSE * (len(edges) - 1)) + 0.5) * 1e-6, rf.t, rf.signal)
            if (key := (rf.freq_offset, b1.tobytes())) not in known:
                areas = moments(gradients, begins + edges)[:, 2]
                known[key] = _rotation(b1.reshape(-1, COARSE).mean(1), areas, z, hz - rf.freq_offset)
            # Into the frame of the pulse, and out of it again.
            mxy, mz = _turned(mxy * np.exp(-1j * rf.phase_offset), mz, known[key])
            mxy, now = (
                mxy * np.exp(1j * (rf.phase_offset + 2 * np.pi * rf.freq_offset * length)),
                begins + length,
            )
            mz = recovered(length / 2)
        if block.adc is not None:
            signals.append(precessed(start + block.adc.delay + echo_s) * np.exp(-1j * block.adc.phase_offset))
        start += sequence.block_durations[number]
    return np.array(signals), np.broadcast_to(sequence.evaluate_labels(evolution="adc").get("SLC", 0), len(signals))


def _rotation(b1_hz, areas_per_m, z, hz):
    """Return a unit quaternion (w, x, y, z) for each spin: the product of the rotations of all steps."""
    step_s = COARSE * 1e-6
    w, v = np.ones(len(z)), np.zeros((3, len(z)))
    for b1, area in zip(b1_hz, areas_per_m, strict=True):
        turns = np.stack([np.full(len(z), b1.real * step_s), np.full(len(z), b1.imag * step_s), area * z + hz * step_s])
        size = np.sqrt((turns**2).sum(0))
        cos, u = np.cos(np.pi * size), turns * np.pi * np.sinc(size)
        w, v = cos * w - (u * v).sum(0), cos * v + w * u + np.cross(u, v, axis=0)
    return w, v


def _turned(mxy, mz, quaternion):
    w, v = quaternion
    m = np.stack([mxy.real, mxy.imag, mz])
    m = m + 2 * np.cross(v, np.cross(v, m, axis=0) + w * m, axis=0)
    return m[0] + 1j * m[1], m[2]
