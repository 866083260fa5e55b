"""The trial of a model of nerve stimulation."""

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import PnsModel, magnitude
from sparkling_sequences import PnsPlugin, check_readouts
from sparkling_tools.conformance.trial import Fixture, Trials, require

#: What is left after `memory_steps`, and any rounding, stays under this share of the peak.
_NOTHING = 1e-5


def _try_pns(plugin: PnsPlugin, trial: Fixture) -> None:
    """A model that cannot be designed for says so with `InputError`, and still conforms."""
    protocol = trial.job.protocol
    model = plugin.model(protocol.hardware.raster_s)
    require(isinstance(model, PnsModel), "`model` should return a `PnsModel`.")
    require(0 < plugin.normal_percent <= 100, "`normal_percent` should be above 0, and at most 100.")
    rng = np.random.default_rng(0)
    slew = np.repeat(rng.normal(0, 80, (2, 12, protocol.geometry.dims)), 25, axis=1)
    _try_stimulation(model, slew, rng.permutation(slew, axis=1))
    _try_memory(model, slew)
    peak = check_readouts(trial.designed(), registry=trial.job.registry)["PNS"].value
    require(peak, "it finds no stimulation in a design.")
    try:
        on_bends = model.for_design(0.5)
    except InputError:
        return
    require(
        (on_bends.by_axis(2 * slew) >= model.by_axis(slew) - _NOTHING * model.by_axis(slew).max()).all(),
        "the form `for_design` gives less than the model itself.",
    )
    percent = float(np.clip(0.7 * (peak or 0), 20, 100))
    verdict = check_readouts(trial.designed({"limits.pns_percent": percent}), registry=trial.job.registry)
    require(verdict["PNS"].status != "failed", f"a design for {percent:.0f} % is not within that.")


def _try_stimulation(model: PnsModel, slew: FloatArray, other: FloatArray) -> None:
    found = model.by_axis(slew)
    require(found.shape == slew.shape, f"`by_axis` gives the shape {found.shape} for slews of {slew.shape}.")
    require(np.isfinite(found).all() and found.min() >= 0 and found.any(), "`by_axis` should be finite and ≥ 0.")
    slack = _NOTHING * found.max()
    require(abs(model.by_axis(slew[1]) - found[1]).max() <= slack, "a shot's stimulation depends on the other shots.")
    require(abs(model.by_axis(slew[:, :100]) - found[:, :100]).max() <= slack, "it responds to slews before they come.")
    # The budget of a sequence is shared out, and shots are scaled, on the strength of these two.
    require(abs(model.by_axis(-2 * slew) - 2 * found).max() <= slack, "it should be proportional to the slew's size.")
    require(
        (magnitude(model.by_axis(slew + other)) <= magnitude(found) + magnitude(model.by_axis(other)) + slack).all(),
        "a sum of slews stimulates more than its parts do together.",
    )


def _try_memory(model: PnsModel, slew: FloatArray) -> None:
    memory = model.memory_steps
    found = model.by_axis(np.pad(slew, ((0, 0), (0, memory + 50), (0, 0))))
    require(found[:, -50:].max() <= _NOTHING * found.max(), "stimulation is left after `memory_steps`.")
    left = model.decay(np.arange(memory + 1))
    falls = (
        np.shape(left) == (memory + 1,) and left[0] == 1 and 0 <= left[-1] <= _NOTHING and (np.diff(left) <= 0).all()
    )
    require(falls, "`decay` should fall from 1 to 0 within `memory_steps`.")


TRIALS: Trials = {"pns": _try_pns}
