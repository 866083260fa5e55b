"""Whether a sequence is spoiled as the simulation takes it to be, by following the spins of one voxel."""

import math
from pathlib import Path

import numpy as np

from sparkling_core import Protocol
from sparkling_core.errors import log
from sparkling_core.toolkit import argument
from sparkling_imaging.simulate.tissue import OTHER_T1_MS, USUAL_T1_MS, Tissue
from sparkling_sequences import PulseqFile
from sparkling_sequences.fat import is_proton
from sparkling_sequences.pulseq.events import NS

#: Grey matter's, unless T1 is shorter.
_T2_MS = 100
#: The signal may differ from the model's by this share, in the root mean square over the readouts.
_TOLERANCE = 0.15
#: Spins that lie evenly over one cycle follow every echo pathway of nearly as many pulses.
_SPINS, _EXCITATIONS = 512, 200


def warn_unless_spoiled(path: Path, protocol: Protocol, tissue: Tissue) -> None:
    """Play the first excitations of the first slice, as instant rotations, with and without their echoes."""
    t1_ms: float = USUAL_T1_MS if is_proton(protocol.hardware) else OTHER_T1_MS
    t1_ms = t1_ms if tissue.t1_ms is None else float(np.median(tissue.t1_ms[tissue.water != 0]))
    geometry, t2_ms = protocol.geometry, min(_T2_MS, t1_ms)
    voxel_m = np.append(0.5 / geometry.kmax, 3e-3)[:3]
    # The voxel lies off the centre, where gradients that are not rewound turn it as a whole.
    place_m, spread = voxel_m * [7.3, 11.7, 0], np.arange(_SPINS) / _SPINS
    mxy, mz, ideal_mz, is_balanced = np.zeros(_SPINS, complex), np.ones(_SPINS), 1.0, False
    moment, last_ms, frequency_hz, latest = np.zeros(3), 0.0, None, None
    signals = list[tuple[complex, float]]()
    for block in PulseqFile(path).blocks():
        pulse, area = block.pulse, block.area(np.array([block.duration, block.pulse.centre if block.pulse else 0.0]))
        if pulse is not None and pulse.use == "r":
            return
        if pulse is not None and pulse.use == "e" and frequency_hz in (None, pulse.frequency_hz):
            now_ms, flip = (block.start + pulse.centre) * NS * 1e3, math.radians(pulse.flip_deg)
            e1, e2 = (math.exp((last_ms - now_ms) / time_ms) for time_ms in (t1_ms, t2_ms))
            moment = moment + area[1]
            spoiled = min(abs(moment * voxel_m).max(), 1)
            cycles = moment @ place_m + spread * spoiled
            is_balanced = bool(signals) and spoiled < 0.25 and e2 > _TOLERANCE
            mxy *= e2 * np.exp(1j * (2 * np.pi * cycles - pulse.centre_phase))
            mz, ideal_mz = 1 + (mz - 1) * e1, 1 + (ideal_mz - 1) * e1
            turned = (mz + 1j * mxy.real) * np.exp(1j * flip)
            mxy, mz = turned.imag + 1j * mxy.imag, turned.real
            latest = mxy.mean(), ideal_mz * math.sin(flip)
            mxy *= np.exp(1j * pulse.centre_phase)
            ideal_mz, moment, last_ms, frequency_hz = ideal_mz * math.cos(flip), -area[1], now_ms, pulse.frequency_hz
        moment = moment + area[0]
        if block.adc is not None and latest is not None:
            if not any(map(block.labels.get, ("NOISE", "REF"))):
                signals.append(latest)
            latest = None
        if len(signals) == _EXCITATIONS or block.number > 100 * _EXCITATIONS:
            break
    true, ideal = np.reshape(signals, (-1, 2)).T
    true = true * np.exp(-1j * np.angle(np.vdot(ideal, true)))  # A phase that all share changes no contrast.
    if (error := np.linalg.norm(true - ideal) / (np.linalg.norm(ideal) or 1)) > _TOLERANCE or is_balanced:
        cause = (
            "its gradients are balanced, so the signal depends on T2 and on the off-resonance"
            if is_balanced
            else f"with a T2 of {t2_ms:.0f} ms, echoes of earlier pulses change the signal by {error:.0%}"
        )
        log.warning(
            f"The simulation takes the sequence to be ideally spoiled, but {cause}. A scanner's image will have "
            "another contrast, and perhaps bands or ghosts."
        )
    elif tissue.t1_ms is None and len(ideal) and ideal.std() > _TOLERANCE * abs(ideal.mean()):
        log.warning(
            f"The shots start before the steady state: with a T1 of {t1_ms:.0f} ms, their signal varies by "
            f"{ideal.std() / abs(ideal.mean()):.0%}. That is only simulated with {argument('t1_ms', of='Conditions')}."
        )
