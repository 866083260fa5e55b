"""What imperfect gradients do to shots that have no sequence yet."""

import math
from dataclasses import replace

import numpy as np

from sparkling_core import FloatArray, Trajectory
from sparkling_sequences import Adc, PlayedBlock
from sparkling_sequences.pulseq.events import NS, AdcEvent, Gradient
from sparkling_tools.girf import GradientErrors

#: A response may act this long ahead of its gradient, as a symmetric low-pass or a negative delay does.
_LEAD_S = 2e-3
#: The errors bend within a raster step, so they are worked out this far apart.
_GRID_US = 5
_SHOTS_AT_ONCE = 64


def shot_errors(errors: GradientErrors, trajectory: Trajectory) -> FloatArray:
    """Return what a gradient response adds at the ADC's samples, shot after shot.

    Each shot is played alone, between a smooth prephaser and a ramp down. The gradients before the prephaser are
    left out: their ringing, and the even shift of kz that a late slab selection gives.

    Returns:
        `(samples, 1 + dims)`: the phase at the centre of the FOV in cycles, and k · FOV / matrix.
    """
    from scipy import fft

    protocol, k = trajectory.protocol, trajectory.k
    geometry, hardware, adc = protocol.geometry, protocol.hardware, Adc.of(protocol)
    bend = hardware.gamma_hz_per_t * protocol.max_slew_t_per_m_per_s * hardware.raster_s**2
    speed = hardware.gamma_hz_per_t * protocol.max_gradient_t_per_m * hardware.raster_s
    reach, first, last = (
        float(np.linalg.norm(vectors, axis=1).max()) for vectors in (k[:, 0], k[:, 1] - k[:, 0], k[:, -1] - k[:, -2])
    )
    # The shortest cubic within both limits, whichever way the shot sets off.
    before = math.ceil(max((2 * first + math.sqrt(4 * first**2 + 6 * bend * reach)) / bend, 1.5 * reach / speed, 1))
    time, ramp = np.linspace(0, 1, before + 1)[:, None], np.linspace(1, 0, math.ceil(last / bend) + 2)[1:, None]
    lead, points = math.ceil(_LEAD_S / hardware.raster_s), before + protocol.steps + 1
    fine = math.ceil(hardware.gradient_raster_us / _GRID_US)
    adc = replace(adc, dwell_steps=adc.dwell_steps * fine)

    response = _step_response(errors, hardware.gradient_raster_us * 1000, lead, points, fine)[..., : geometry.dims]
    phase = response[:, :1] + np.einsum("o,toi->ti", geometry.offset_m, response[:, 1:])[:, None]
    response = np.concatenate([phase, response[:, 1 : 1 + geometry.dims] / (2 * geometry.kmax[:, None])], 1)
    # Each place within a raster step is an output of its own.
    response = response.reshape(lead + points, fine * (1 + geometry.dims), geometry.dims)
    size = fft.next_fast_len(len(response) + points + len(ramp), real=True)
    spectrum = fft.rfft(response, size, 0)

    added = np.empty((len(k), adc.samples, 1 + geometry.dims), np.float32)
    for start in range(0, len(k), _SHOTS_AT_ONCE):
        shots = k[start : start + _SHOTS_AT_ONCE]
        steps = np.diff(shots, axis=1)
        prephaser = time**2 * ((3 - 2 * time) * shots[:, :1] + (time - 1) * before * steps[:, :1])
        steps = np.concatenate([np.diff(prephaser, axis=1), steps, ramp * steps[:, -1:]], 1)
        course = fft.irfft(np.einsum("foi,sfi->sfo", spectrum, fft.rfft(steps, size, 1)), size, 1)
        course = course[:, lead + before : lead + points].reshape(len(shots), -1, 1 + geometry.dims)
        added[start : start + len(shots)] = adc.sample(course)
    return added.reshape(-1, 1 + geometry.dims)


def _step_response(errors: GradientErrors, raster_ns: int, lead: int, points: int, fine: int) -> FloatArray:
    """Return the error `(times, 4, 3)` of 1/m played in raster step `lead`, at `fine` times in each step."""
    quiet = 2 * lead * raster_ns
    step = Gradient(quiet + np.array([0, raster_ns // 2, raster_ns]), np.full(3, 1 / (raster_ns * NS)), stepped=True)
    adc = AdcEvent((lead + points) * fine, raster_ns / fine, quiet - lead * raster_ns - raster_ns // fine // 2, 0)
    columns = []
    for axis in range(3):
        gradients = tuple(step if other == axis else None for other in range(3))
        [(_, error)] = errors.follow([PlayedBlock(1, 0, int(adc.end) + quiet, None, gradients, adc, {})])
        assert error is not None
        columns.append(error)
    return np.stack(columns, -1)
