"""Projection by the alternating direction method of multipliers."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from sparkling_core import Constraints, FloatArray, LimitError, Projection, Projector, SparklingWarning
from sparkling_core.toolkit import NOTICEABLE_SHRINKAGE, parallel_map, split, threads_for

if TYPE_CHECKING:
    from sparkling_plugins.projectors.null_solve import NullRows

#: The sweeps aim this far inside the bounds, and stop as soon as they are inside the bounds themselves.
AIM = 0.999
#: An exact projection goes in rounds. After the first few, each stiffens the penalties.
ROUND_SWEEPS, PATIENT_ROUNDS, MAX_ROUNDS, STIFFENING = 25, 4, 120, 1.5
#: Shots that are within this of a limit on stimulation have only a hundredth of a pixel to move, and rather get there
#: soon than by the shortest way. They first try a few rounds with these factors on the penalties.
NEARLY, STIFF_ROUNDS = 1.2, (8.0, *[2.0] * 9)
#: By this round the matrix is as ill-conditioned as float64 bears.
STIFFEST_ROUND = 44
#: What the rounds leave is scaled away. Above this share, the shots would no longer give the resolution asked for.
RUINOUS = 0.15


class Admm(Projector):
    """ADMM with a pentadiagonal solve, vectorised across shots."""

    name = "admm"
    sweeps: int = Field(14, ge=1, le=10_000, description="Sweeps in each step of the descent.")

    def prepare(self, constraints: Constraints) -> Projection:
        from sparkling_plugins.numerics.lanes import WIDTH
        from sparkling_plugins.projectors.admm_block import Block, Workspace

        aim, null = constraints.scaled(AIM), _null_rows(constraints)
        starts = range(0, len(constraints.pinned), WIDTH)
        updates = len(constraints.stimulations) + (constraints.null is not None)
        blocks, workspaces = dict[int, Block](), dict[int, Workspace]()

        def project(k: FloatArray, weights: FloatArray | None) -> FloatArray:
            result = np.empty(k.shape, k.dtype)

            def run(share: slice) -> None:
                if (work := workspaces.get(share.start)) is None:
                    work = workspaces[share.start] = Workspace(k.shape[1], k.shape[2], k.dtype)
                for start in starts[share]:
                    shots = slice(start, start + WIDTH)
                    if start not in blocks:
                        blocks[start] = Block(k[shots], aim.for_shots(shots), null, penalties_for(aim))
                    work.aim(k[shots], None if weights is None else weights[shots])
                    blocks[start].sweep(work, self.sweeps)
                    blocks[start].k.read(result[shots])

            with threads_for(self.sweeps * k.shape[0] * k.shape[1] * (1 + 2 * updates) // 5):
                parallel_map(run, split(len(starts)))
            return result

        return project

    def project(self, k: FloatArray, constraints: Constraints) -> FloatArray:
        from sparkling_plugins.numerics.lanes import WIDTH

        result, null = np.array(k, np.float64, order="C"), _null_rows(constraints)

        def run(start: int) -> None:
            shots = slice(start, start + WIDTH)
            part, limits = result[shots], constraints.for_shots(shots)
            if (broken := ~limits.met_by(part)).any():
                part[broken] = _converge(part[broken], limits.for_shots(broken), null)

        parallel_map(run, range(0, len(k), WIDTH))
        return result


def penalties_for(constraints: Constraints) -> tuple[float, ...]:
    """Return the penalties on k, Δk and Δ²k.

    A shot takes speed / acceleration steps to turn. At that wavelength the three terms should weigh alike.
    """
    turn = min(constraints.speed / constraints.acceleration, 100.0)
    return 0.3, max(turn / 2, 0.3), max(turn**2, 0.3)


def _null_rows(constraints: Constraints) -> "NullRows | None":
    from sparkling_plugins.projectors.null_solve import NullRows

    return None if constraints.null is None else NullRows(constraints.null, constraints.pins)


def _rounds(
    goal: FloatArray, constraints: Constraints, null: "NullRows | None", stiffenings: Sequence[float], raise_from: int
) -> tuple[FloatArray, bool]:
    """Return the shots after a round for each factor, or as soon as they meet the constraints; and whether they do."""
    from sparkling_plugins.projectors.admm_block import Block, Workspace

    block = Block(goal, constraints.scaled(AIM), null, penalties_for(constraints), unweighted=True)
    work = Workspace(goal.shape[1], goal.shape[2], goal.dtype)
    work.aim(goal, None)
    k, snapped, worst = np.empty_like(goal), goal, slice(0, 1)
    for number, factor in enumerate(stiffenings):
        if factor != 1:
            block.stiffen(factor)
        if number >= raise_from:
            block.raise_penalty(snapped)
        block.sweep(work, ROUND_SWEEPS)
        snapped = constraints.snap(block.k.read(k))
        # The shot that was worst mostly fails again, which spares the test of the others.
        if constraints.for_shots(worst).met_by(snapped[worst]).all():
            if constraints.met_by(snapped).all():
                return snapped, True
            shot = int(constraints.load(snapped).argmax())
            worst = slice(shot, shot + 1)
    return k, False


def _converge(goal: FloatArray, constraints: Constraints, null: "NullRows | None") -> FloatArray:
    patient = [STIFFENING if PATIENT_ROUNDS < number <= STIFFEST_ROUND else 1 for number in range(MAX_ROUNDS)]
    nearly = bool(constraints.stimulations and constraints.load(goal).max() <= NEARLY)
    for stiffenings, raise_from in [(STIFF_ROUNDS, 0)] * nearly + [(patient, STIFFEST_ROUND // 2)]:
        k, met = _rounds(goal, constraints, null, stiffenings, raise_from)
        if met:
            return k
    if (shrinkage := 1 - 1 / constraints.load(constraints.snap(k)).max()) > NOTICEABLE_SHRINKAGE:
        message = (
            f"The constraints are hard to meet together: some shots have to shrink by {shrinkage:.0%}. "
            "Relax [limits], or raise readout.duration_ms or optimizer.steps."
        )
        if shrinkage > RUINOUS:
            raise LimitError(message)
        warnings.warn(message, SparklingWarning, stacklevel=2)
    return constraints.enforce(k)
