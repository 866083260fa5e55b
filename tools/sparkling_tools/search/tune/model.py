"""Choosing the next trial, by Bayesian optimisation.

One Gaussian process models the score over the start and the profile, and the next trial is where it expects
the largest improvement (Jones, Schonlau and Welch, J Global Optim 13:455, 1998).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparkling_core import FloatArray
from sparkling_tools.search.tune.gaussian_process import GaussianProcess
from sparkling_tools.search.tune.trials import Falloff, Metric, Trial

#: Of the cutoff, which is searched on a logarithmic scale, the decay and the core's decay.
_LOWEST, _HIGHEST = np.array([math.log(0.02), 0, 0]), np.array([0, 8, 2])
#: Where nothing is known yet.
_USUAL = (0.25, 3.0, 0.5)
#: A trial lies within this share of each range from its start's best one. The corners of the whole, which a model
#: with little data would try first, are many dB down.
_REACH = 0.2
#: Losses beyond this are compressed, so that the model spends its detail on the summit.
_SUMMIT_DB = 1.0
#: A start is given up if that many of its trials have failed, and none has succeeded.
_FAILURES = 3
_CANDIDATES = 4000
#: The model's parameters, each with its start and its bounds. A design's random perturbation makes its score rough.
_VARIANCE, _ROUGHNESS = (1, 0.3, 10), (3e-3, 1e-4, 0.1)
_PROFILE_LENGTH, _START_LENGTH = (0.3, 0.08, 1.5), (2, 0.5, 10)


def propose(
    starts: Sequence[str], done: Sequence[Trial], running: Sequence[Trial], metric: Metric, seed: int
) -> tuple[str, Falloff] | None:
    """Return a start with a profile that no trial has had, or None if every start keeps failing.

    It depends on its arguments alone, so that a resumed search goes on as an unbroken one would.
    """
    done = sorted((trial for trial in done if not trial.accidental), key=lambda trial: trial.number)
    starts = [start for start in starts if not _hopeless([trial for trial in done if trial.start == start])]
    if not starts:
        return None
    rng = np.random.RandomState(np.random.MT19937([seed, len(done), len(running)]))
    merits = {
        (trial.start, trial.point): trial.tuned_on.merit_db(metric) if trial.tuned_on and not trial.error else -math.inf
        for trial in done
        if trial.start in starts and trial.point
    }
    pending = [(t.start, t.point) for t in running if t.start in starts and t.point]
    ranked = sorted((key for key in merits if merits[key] > -math.inf), key=merits.__getitem__)
    best = {start: _to_unit(point) for start, point in ranked}
    centres = {start: best.get(start, _to_unit(ranked[-1][1] if ranked else _USUAL)).clip(0, 1) for start in starts}
    bounds = {start: np.array([centre - _REACH, centre + _REACH]).clip(0, 1) for start, centre in centres.items()}

    tried = [start for start, _ in (*merits, *pending)]
    start = min(starts, key=tried.count)
    if len(ranked) > 1 and start in tried:
        start, unit = _most_promising(bounds, merits, pending, rng)
    else:
        unit = rng.uniform(*bounds[start])
    while (start, point := _from_unit(unit)) in (*merits, *pending):
        unit = (unit + rng.normal(0, 0.03, len(unit))).clip(0, 1)
    return start, point


def _most_promising(
    bounds: dict[str, FloatArray], merits: dict[Any, float], pending: Sequence[Any], rng: np.random.RandomState
) -> tuple[str, FloatArray]:
    from scipy.stats import norm

    starts, axes = list(bounds), len(_USUAL)

    def features(keys: Sequence[Any]) -> FloatArray:
        return np.array([[*_to_unit(point), *(start == s for s in starts)] for start, point in keys])

    known = np.array(list(merits.values()))
    values = -np.log1p((known.max() - known) / _SUMMIT_DB)
    values[np.isinf(known)] = values[np.isfinite(known)].min() - 0.5
    ranges = [_VARIANCE, *[_PROFILE_LENGTH] * axes, *[_START_LENGTH] * len(starts), _ROUGHNESS]
    model = GaussianProcess.fitted(places := features(list(merits)), values, ranges)
    if pending:
        # Running trials are taken to turn out a little worse than expected, which keeps the next away from them.
        mean, deviation = model.predict(features(pending))
        places, values = np.vstack([places, features(pending)]), np.append(values, (mean - deviation).clip(None, 0))
        model = GaussianProcess(places, values, model.parameters)

    units = np.vstack([rng.uniform(low, high, (_CANDIDATES, axes)) for low, high in bounds.values()])
    mean, deviation = model.predict(np.hstack([units, np.eye(len(starts)).repeat(_CANDIDATES, 0)]))
    # The expected improvement on the best value so far, which is 0.
    best = (mean * norm.cdf(mean / deviation) + deviation * norm.pdf(mean / deviation)).argmax()
    return starts[best // _CANDIDATES], units[best]


def _hopeless(trials: Sequence[Trial]) -> bool:
    return len(trials) >= _FAILURES and all(trial.error for trial in trials)


def _to_unit(point: Falloff) -> FloatArray:
    return np.asarray((np.array([math.log(point[0]), *point[1:]]) - _LOWEST) / (_HIGHEST - _LOWEST))


def _from_unit(unit: FloatArray) -> Falloff:
    """The values are rounded as a person would type them."""
    cutoff, *decays = (_LOWEST + unit * (_HIGHEST - _LOWEST)).tolist()
    return round(math.exp(cutoff), 3), *(round(decay, 2) for decay in decays)
