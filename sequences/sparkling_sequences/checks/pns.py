"""Peripheral nerve and cardiac stimulation over a stream of gradients."""

import heapq
from dataclasses import dataclass, field

import numpy as np

from sparkling_core import Finding, FloatArray, Place
from sparkling_core.constraints import magnitude
from sparkling_core.hardware import GUESSED_SCALE, Pns
from sparkling_sequences.checks.interface import Check, Inspection, Scanner
from sparkling_sequences.checks.stream import Piece
from sparkling_sequences.checks.worst import Worst
from sparkling_sequences.pulseq.file import PulseqFile
from sparkling_sequences.safe import Safe

#: The worst rotation is searched at this many moments: at most one from each stretch of samples.
MOMENTS, STRETCH = 48, 100
#: The search draws this many rotations around the best so far, at each of these angles (radians).
TRIES, SPREADS = 150, (2.0, 0.5, 0.2, 0.07, 0.02)
#: In time constants: what lies further back has decayed to under 10⁻⁵.
MEMORY = 12
#: Systems with a cardiac model are stronger than this. Of a weaker one's profile, none is expected.
CARDIAC_FROM_MT_PER_M = 100
_REMEDY = "a design with limits.pns_percent for this profile stays under it"


@dataclass(order=True)
class _Moment:
    """A moment at which some rotation may be dangerous, with the slews that lead up to it."""

    score: float
    history: FloatArray = field(compare=False)
    where: Place = field(compare=False)


class PnsCheck(Check):
    """Nerve and cardiac stimulation, as written and in the worst rotation that a search finds."""

    name = "pns"
    rank = 2

    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        return PnsInspection(scanner)


class PnsInspection(Inspection):
    """Follows each of the profile's models."""

    def __init__(self, scanner: Scanner) -> None:
        self._hardware = hardware = scanner.hardware
        self._models = [_ModelInspection(name, model, scanner) for name, model in hardware.stimulation_models.items()]
        self.memory_s = max((model.memory_s for model in self._models), default=0.0)

    def see_gradients(self, piece: Piece) -> None:
        for model in self._models:
            model.see_gradients(piece)

    def findings(self) -> list[Finding]:
        hardware, lacking = self._hardware, {}
        if hardware.pns is None:
            lacking = dict.fromkeys(("PNS", "PNS, worst rotation"), "PNS parameters")
        if hardware.cardiac is None and hardware.gradient_mt_per_m > CARDIAC_FROM_MT_PER_M:
            lacking["cardiac stimulation"] = "cardiac model"
        findings = [finding for model in self._models for finding in model.findings()]
        if any(model.has_guessed_scale for model in hardware.stimulation_models.values()):
            findings.append(Finding("PNS scale", "warning", note=GUESSED_SCALE))
        return findings + [
            Finding(name, "not checked", note=f"the profile has no {what}; see `sparkling hardware`")
            for name, what in lacking.items()
        ]


class _ModelInspection(Inspection):
    """The SAFE model runs on across blocks and TRs, as the nerve does."""

    def __init__(self, name: str, model: Pns, scanner: Scanner) -> None:
        self._name, self._scanner, self._safe = name, scanner, Safe.of(model, scanner.hardware.raster_s)
        self._memory = int(MEMORY * self._safe.tau.max()) + 1
        self.memory_s = self._memory * scanner.hardware.raster_s
        self._state: FloatArray = np.zeros((3, 3))
        self._recent: FloatArray = np.zeros((self._memory, 3))
        self._worst = Worst()
        self._moments: list[_Moment] = []

    def see_gradients(self, piece: Piece) -> None:
        safe = self._safe
        filtered = safe.filtered(piece.slew, self._state)
        self._state = filtered[:, -1]
        self._worst.see_all(100 * magnitude(safe.combine(filtered)), piece.where)

        # Score each moment as if all the slew lay along the most sensitive axis.
        slew, axis = (
            np.concatenate([self._recent, piece.slew]),
            int((safe.gain / np.sqrt(safe.tau)).sum(0).argmax()),
        )
        alike = Safe(safe.tau[:, [axis] * 3], safe.gain[:, [axis] * 3])
        score = (alike.gain[:, :1] * magnitude(alike.filtered(slew))).sum(0)[self._memory :]
        stretches = np.pad(score, (0, -len(score) % STRETCH)).reshape(-1, STRETCH)
        peaks = stretches.argmax(1) + STRETCH * np.arange(len(stretches))
        for index in peaks[np.argsort(score[peaks])[-MOMENTS:]].tolist():
            if len(self._moments) < MOMENTS or score[index] > self._moments[0].score:
                moment = _Moment(score[index], slew[index + 1 : index + 1 + self._memory].copy(), piece.where(index))
                (heapq.heappush if len(self._moments) < MOMENTS else heapq.heapreplace)(self._moments, moment)
        self._recent = slew[-self._memory :]

    def findings(self) -> list[Finding]:
        rotated = Worst(self._worst.value, self._worst.where)
        for moment in self._moments:
            rotated.see(100 * _worst_rotation(self._safe, moment.history), lambda moment=moment: moment.where)  # type: ignore[misc]
        finding, limit = rotated.against(f"{self._name}, worst rotation", 100, "%"), self._scanner.pns_percent
        remedy = "design the shots again for this limit" if self._scanner.pns_designed else _REMEDY
        if finding.status == "failed":
            note = "some rotations of the FOV exceed the limit"
            finding = Finding(finding.name, "warning", finding.value, finding.limit, "%", finding.where, note)
        return [self._worst.against(self._name, limit, "%", remedy * (self._worst.value > limit)), finding]


def _worst_rotation(safe: Safe, history: FloatArray) -> float:
    """Search the rotations of the FOV for the largest stimulation at the end of `history`."""
    from scipy.spatial.transform import Rotation

    # (filter, physical axis, time): how much each slew still counts.
    weights = (safe.gain * safe.alpha)[..., None] * (1 - safe.alpha[..., None]) ** np.arange(len(history))[::-1]
    linear = weights[[0, 2]] @ history
    recent = weights[1].max(0) > 1e-5 * weights[1].max()
    rng, best, value = np.random.default_rng(0), np.eye(3), 0.0
    for spread in SPREADS:
        turns = spread * rng.normal(size=(TRIES, 3)) * (np.arange(TRIES) > 0)[:, None]
        rotations = Rotation.from_rotvec(turns).as_matrix() @ best
        by_axis = abs(np.einsum("rab,fab->rfa", rotations, linear)).sum(1)
        by_axis += np.einsum("rat,at->ra", abs(rotations @ history[recent].T), weights[1][:, recent])
        best, value = rotations[magnitude(by_axis).argmax()], float(magnitude(by_axis).max())
    return value
