"""The lines of Cartesian scans: all of them, a lattice for parallel imaging, or a variable density."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from sparkling_core import FloatArray
from sparkling_core.toolkit import BoolArray, ComplexArray, IntArray, thread_count

#: The accelerations to try, by the number of phase-encoded axes. The rest of a scan's speed costs resolution.
ACCELERATIONS = {1: (1, 2, 3, 4, 5, 6, 8), 2: (1, 2, 4, 6, 9, 12, 16)}
#: A variable density is a lattice whose distances from k = 0 are scaled: by the first there, by the second at its rim.
WARPS = ((0.7, 1.25), (0.5, 1.0))


@dataclass(frozen=True, eq=False)
class Lines:
    """A Cartesian scan. It is read along the matrix's longest axis, which leaves the fewest lines."""

    matrix: tuple[int, ...]
    #: `(lines, dims - 1)`: the phase-encoding steps, from k = 0.
    steps: IntArray
    #: That of its lattice.
    acceleration: int
    name: str

    def __str__(self) -> str:
        reach = _radius(self.matrix, self.steps).max()
        return self.name + f", out to {100 * reach:.0f} % of kmax" * bool(reach < 0.9)

    def positions(self) -> FloatArray:
        """Return `(lines, samples, dims)` as k · FOV / matrix."""
        axis, count = int(np.argmax(self.matrix)), max(self.matrix)
        pixels = np.insert(self.steps[:, None].repeat(count, 1), axis, np.arange(count) - count // 2, axis=2)
        return np.asarray(pixels / self.matrix, np.float32)

    def normal(self, maps: ComplexArray, weights: FloatArray, image: ComplexArray) -> ComplexArray:
        """Return AᴴWA x, with a weight for each line. It needs no interpolation, and no FFT along the lines."""
        axis, total = int(np.argmax(self.matrix)), np.zeros_like(image)
        mask, across = np.zeros(_sizes(self.matrix), np.float32), np.delete(range(image.ndim), axis).tolist()
        np.add.at(mask, tuple(self.steps.T), weights)
        options = {"axes": across, "overwrite_x": True, "workers": thread_count()}
        for coil in maps:
            spectrum = scipy.fft.fftn(coil * image, **options)
            spectrum *= np.expand_dims(mask, axis)
            total += scipy.fft.ifftn(spectrum, **options) * coil.conj()
        return total

    def weights(self) -> FloatArray:
        """Return √R over the times that each line is read. Without √R, a solver's steps are needlessly short."""
        _, which, counts = np.unique(self.steps, axis=0, return_inverse=True, return_counts=True)
        return np.asarray(math.sqrt(self.acceleration) / counts[which.ravel()], np.float32)


def line_count(matrix: tuple[int, ...]) -> int:
    return math.prod(matrix) // max(matrix)


def fully_sampled(matrix: tuple[int, ...]) -> Lines:
    sizes = _sizes(matrix)
    return Lines(matrix, np.indices(tuple(sizes)).reshape(len(sizes), -1).T - sizes // 2, 1, "every line")


def accelerated(matrix: tuple[int, ...], acceleration: int) -> list[Lines]:
    """Return the best three lattices at the full resolution. A volume's have an elliptical shutter."""
    steps = fully_sampled(matrix).steps
    steps = steps[_radius(matrix, steps) <= 1]
    return [Lines(matrix, steps[on], acceleration, name) for name, on in _lattices(steps, acceleration)[:3]]


def lattices(matrix: tuple[int, ...], count: int, coils: int) -> list[Lines]:
    """Return `count` lines at each acceleration, up to the first that has the full resolution or needs all coils."""
    accelerations, most = ACCELERATIONS[len(matrix) - 1], min(line_count(matrix) / count, coils)
    return [_nearest(matrix, count, r)[0] for r in accelerations[: np.searchsorted(accelerations, most) + 1]]


def variants(lines: Lines) -> list[Lines]:
    """Return a lattice with the next best CAIPI shift, and with variable densities."""
    found = _nearest(lines.matrix, len(lines.steps), lines.acceleration)[1:]
    radius, sizes = _radius(lines.matrix, lines.steps)[:, None], _sizes(lines.matrix)
    rim = radius.max() or 1
    for centre, edge in WARPS:
        centre = max(centre, lines.acceleration ** (-1 / len(sizes)))  # No closer than a full scan's lines.
        steps = np.round(lines.steps * (centre + (min(edge, max(1 / rim, 1)) - centre) * radius / rim)).astype(int)
        if not np.array_equal(steps := steps.clip(-(sizes // 2), (sizes - 1) // 2), lines.steps):
            found.append(replace(lines, steps=steps, name=f"variable density around {lines.name}"))
    return found


def _nearest(matrix: tuple[int, ...], count: int, acceleration: int) -> list[Lines]:
    """Return the best two lattices within an elliptical shutter. Lines to spare fill the gaps, and then average."""
    steps = fully_sampled(matrix).steps
    radius = _radius(matrix, steps)
    return [
        Lines(matrix, steps[np.resize(np.lexsort([radius, ~on]), count)], acceleration, name + _spare(count, on))
        for name, on in _lattices(steps, acceleration)[:2]
    ]


def _spare(count: int, on: BoolArray) -> str:
    if count > len(on):
        return ", with averages"
    return " and a full centre" * bool(count > on.sum())


def _sizes(matrix: tuple[int, ...]) -> IntArray:
    return np.delete(matrix, np.argmax(matrix))


def _radius(matrix: tuple[int, ...], steps: IntArray) -> FloatArray:
    """Over kmax."""
    return np.asarray(np.linalg.norm(2 * steps / _sizes(matrix), axis=1))


def _lattices(steps: IntArray, acceleration: int) -> list[tuple[str, BoolArray]]:
    """Return each lattice's name and which steps are on it; first that whose aliases lie furthest apart."""
    if steps.shape[1] == 1 or acceleration == 1:
        return [(f"R = {acceleration}", steps[:, 0] % acceleration == 0)]
    found, (y, z), near = [], steps.T, range(-acceleration, acceleration + 1)
    for along_y in (n for n in range(1, acceleration + 1) if acceleration % n == 0):
        for shift in range(along_z := acceleration // along_y):
            # In FOVs, the aliases make the lattice that is reciprocal to that of (along_y, shift) and (0, along_z).
            aliases = (((a - b * shift / along_z) / along_y, b / along_z) for a, b in product(near, near) if a or b)
            name = f"R = {along_y} × {along_z}" + f" with CAIPI shift {shift}" * bool(shift)
            on = (y % along_y == 0) & ((z - shift * (y // along_y)) % along_z == 0)
            # A shift and its negative are mirror images, which a head does not tell apart.
            if 2 * shift <= along_z:
                found.append((round(min(math.hypot(*alias) for alias in aliases), 9), name, on))
    return [(name, on) for _, name, on in sorted(found, key=lambda each: -each[0])]
