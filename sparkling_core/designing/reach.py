"""Whether a readout is long enough to get to kmax, and which one would be."""

import math

import numpy as np

from sparkling_core.designing.finishing import finish_design
from sparkling_core.designing.job import Job
from sparkling_core.designing.limits import LEAST_REACH, reach_shares
from sparkling_core.errors import InputError, ShortReadoutError, SparklingError

#: Up to this many points, a duration is tried by its very design. Beyond, by the playable start with time to spare.
_TRIED_POINTS, _SPARE = 200_000, 1.2
#: The search ends at this share of kmax, at this duration, or when so many designs were nearly long enough.
_ENOUGH, _LONGEST_MS, _NEARLY = 0.95, 200, 5
_WAITS = ("sequence.te_ms", "sequence.tr_ms", "sequence.echo_spacing_ms")


def require_reach(job: Job) -> None:
    """Refuse a readout that would not get to kmax even at full speed."""
    protocol, sampling = job.protocol, job.sampling()
    edge, limits, arm = float(job.strategy.largest_descent(job).kmax.max()), protocol.limits, sampling.arm_steps
    from_rest = (protocol.readout.echo_fraction, "rest") in ((0, limits.start), (1, limits.end))
    ramp = min(arm, math.ceil(sampling.speed / sampling.acceleration)) * from_rest
    if (reach := sampling.acceleration * ramp * (ramp - 1) / 2 + sampling.speed * (arm - ramp)) >= edge:
        return
    by_gradient = protocol.max_speed_per_m_per_s >= protocol.hardware.gamma_hz_per_t * protocol.max_gradient_t_per_m
    raise ShortReadoutError(
        f"readout.duration_ms = {protocol.readout.duration_ms:g} is too short: at full speed a shot gets {reach:.0f} "
        f"1/m from the echo, and kmax is {edge:.0f} 1/m.",
        key="readout.duration_ms",
        remedy=f"Lower geometry.matrix, or {'raise limits.gradient_mt_per_m' if by_gradient else 'readout.dwell_us'}.",
    )


def longer_readout(job: Job) -> str:
    """Return a sentence with a duration in which the design gets to kmax, if there is one."""
    protocol, hardware = job.protocol, job.protocol.hardware
    # Durations are tried that hold whole ADC multiples, and are round numbers.
    adc_ns = round(1000 * protocol.readout.dwell_us) * hardware.adc_sample_multiple
    unit_ms = math.lcm(1000 * hardware.gradient_raster_us, 10_000, adc_ns) / 1e6
    duration_ms, freed, found = protocol.readout.duration_ms, dict[str, str](), dict[float, float]()
    while (duration_ms := round(math.ceil(duration_ms / unit_ms - 1e-9) * unit_ms, 6)) < _LONGEST_MS:
        keys: dict[str, object] = {"readout.duration_ms": duration_ms}
        if protocol.readout.shots * protocol.readout.frames * duration_ms / 1e3 / hardware.raster_s > _TRIED_POINTS:
            keys = {"readout.duration_ms": math.ceil(duration_ms / _SPARE / unit_ms) * unit_ms, "optimizer.steps": 0}
        try:
            require_reach(trial := Job(protocol.replace(keys | freed), job.registry))
            job.registry.hook.check_job(job=trial)
            share = reach_shares(finish_design(trial)).min()
        except SparklingError as error:
            if error.key in _WAITS and error.key not in freed:
                freed[error.key] = "min"
                continue
            if isinstance(error, InputError) and error.key not in ("readout.duration_ms", "limits.start"):
                break
            share = 0.84
        if share >= LEAST_REACH:
            found[duration_ms] = share
        if share >= _ENOUGH or len(found) == _NEARLY:
            break
        duration_ms *= np.clip(share**-0.8, 1.1, 1.6)
    longer = "".join(f" and a longer {key}" for key in freed)
    return f"Use readout.duration_ms = {max(found, key=found.__getitem__):.10g}{longer}." if found else ""
