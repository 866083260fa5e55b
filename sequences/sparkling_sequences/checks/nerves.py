"""Following a model of stimulation through a stream of gradients, as written and in the worst rotation of the FOV."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from sparkling_core import FloatArray, Place
from sparkling_core.toolkit import PnsModel, magnitude
from sparkling_sequences.checks.stream import Piece
from sparkling_sequences.checks.worst import Worst
from sparkling_sequences.stimulation.impulse_response import ImpulseResponse
from sparkling_sequences.stimulation.safe import Safe

#: The worst rotation is searched at this many moments: at most one from each stretch of samples.
MOMENTS, STRETCH = 48, 100
#: The search draws this many rotations around the best so far, at each of these angles (radians).
TRIES, SPREADS = 150, (2.0, 0.5, 0.2, 0.07, 0.02)
#: In SAFE's time constants: what lies further back has decayed to under 10⁻⁵.
SAFE_MEMORY = 12


@dataclass(order=True)
class _Moment:
    """A moment at which some rotation may be dangerous, with the slews that lead up to it."""

    score: float
    history: FloatArray = field(compare=False)
    where: Place = field(compare=False)


class Nerve:
    """Follows any model. It runs on across blocks and TRs, as the nerve does. Values are in %."""

    def __init__(self, model: PnsModel, memory_steps: int) -> None:
        self._model, self.memory_steps = model, memory_steps
        self.written = Worst()
        self._recent: FloatArray = np.zeros((memory_steps, 3))
        self._moments: list[_Moment] = []

    def see(self, piece: Piece) -> None:
        slew = np.concatenate([self._recent, piece.slew])
        self._follow(slew, piece)
        self._recent = slew[-self.memory_steps :]

    def rotated(self) -> Worst:
        """Return the largest stimulation in any rotation, as far as a search finds it."""
        worst = replace(self.written)
        for moment in self._moments:
            worst.see(100 * _search(self._in_rotations(moment.history)), lambda moment=moment: moment.where)  # type: ignore[misc]
        return worst

    def _follow(self, slew: FloatArray, piece: Piece) -> None:
        """`slew` is the piece's, after `memory_steps` earlier ones."""
        # Each axis of the file is tried on each axis of the coil.
        turned = [magnitude(self._model.by_axis(np.roll(slew, n, 1)))[self.memory_steps :] for n in range(3)]
        self.written.see_all(100 * turned[0], piece.where)
        self._keep_moments(np.max(turned, 0), slew, piece)

    def _in_rotations(self, history: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """Return a function from rotations `(n, 3, 3)` to the stimulation `(n,)` at the end of `history`."""
        return lambda rotations: magnitude(self._model.by_axis(history @ rotations.transpose(0, 2, 1))[:, -1])

    def _keep_moments(self, score: FloatArray, slew: FloatArray, piece: Piece) -> None:
        stretches = np.pad(score, (0, -len(score) % STRETCH)).reshape(-1, STRETCH)
        peaks = stretches.argmax(1) + STRETCH * np.arange(len(stretches))
        for index in peaks[np.argsort(score[peaks])[-MOMENTS:]].tolist():
            if len(self._moments) < MOMENTS or score[index] > self._moments[0].score:
                history = slew[index + 1 : index + 1 + self.memory_steps].copy()
                moment = _Moment(score[index], history, piece.where(index))
                (heapq.heappush if len(self._moments) < MOMENTS else heapq.heapreplace)(self._moments, moment)


class _SafeNerve(Nerve):
    """Two of SAFE's three filters are linear, and turn with the FOV."""

    def __init__(self, safe: Safe) -> None:
        super().__init__(safe, int(SAFE_MEMORY * safe.tau.max()) + 1)
        self._safe = safe
        self._state: FloatArray = np.zeros((3, 3))

    def _follow(self, slew: FloatArray, piece: Piece) -> None:
        safe = self._safe
        filtered = safe.filtered(piece.slew, self._state)
        self._state = filtered[:, -1]
        self.written.see_all(100 * magnitude(safe.combine(filtered)), piece.where)
        # Score each moment as if all the slew lay along the most sensitive axis.
        axis = int((safe.gain / np.sqrt(safe.tau)).sum(0).argmax())
        alike = Safe(safe.tau[:, [axis] * 3], safe.gain[:, [axis] * 3])
        score = (alike.gain[:, :1] * magnitude(alike.filtered(slew))).sum(0)
        self._keep_moments(score[self.memory_steps :], slew, piece)

    def _in_rotations(self, history: FloatArray) -> Callable[[FloatArray], FloatArray]:
        safe = self._safe
        # (filter, physical axis, time): how much each slew still counts.
        weights = (safe.gain * safe.alpha)[..., None] * (1 - safe.alpha[..., None]) ** np.arange(len(history))[::-1]
        linear = weights[[0, 2]] @ history
        recent = weights[1].max(0) > 1e-5 * weights[1].max()

        def stimulation(rotations: FloatArray) -> FloatArray:
            by_axis = abs(np.einsum("rab,fab->rfa", rotations, linear)).sum(1)
            by_axis += np.einsum("rat,at->ra", abs(rotations @ history[recent].T), weights[1][:, recent])
            return magnitude(by_axis)

        return stimulation


class _LinearNerve(Nerve):
    """The filtered slew turns with the FOV, so the worst rotation lays it along the most sensitive axis."""

    def __init__(self, response: ImpulseResponse) -> None:
        super().__init__(response, response.memory_steps)
        self._response, self._rotated = response, Worst()

    def rotated(self) -> Worst:
        return self._rotated

    def _follow(self, slew: FloatArray, piece: Piece) -> None:
        filtered, weights = self._response.filtered(slew)[self.memory_steps :], np.abs(self._response.weights)
        self.written.see_all(100 * magnitude(filtered * weights), piece.where)
        self._rotated.see_all(100 * weights.max() * magnitude(filtered), piece.where)


def nerve_for(model: PnsModel) -> Nerve:
    """A subclass may compute something else than its base, so it gets no short cut."""
    if type(model) is Safe:
        return _SafeNerve(model)
    return _LinearNerve(model) if type(model) is ImpulseResponse else Nerve(model, max(model.memory_steps, 1))


def _search(stimulation: Callable[[FloatArray], FloatArray]) -> float:
    from scipy.spatial.transform import Rotation

    rng, best, value = np.random.default_rng(0), np.eye(3), 0.0
    for spread in SPREADS:
        turns = spread * rng.normal(size=(TRIES, 3)) * (np.arange(TRIES) > 0)[:, None]
        rotations = Rotation.from_rotvec(turns).as_matrix() @ best
        values = stimulation(rotations)
        best, value = rotations[values.argmax()], float(values.max())
    return value
