"""The off-resonance that a few echoes show: unwrapped, not that of fat, and continued beyond the object."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import BoolArray, ComplexArray, IntArray
from sparkling_imaging.calibration.smoothing import continued

#: The object is brighter than this share of the bright end, and than the noise up to the second.
_DIMMEST, _LOUDEST_BACKGROUND = 0.04, 0.3
#: A part with fewer voxels is noise.
_SPECK = 12
#: A voxel with this share of the bright end has half the weight of the brightest.
_HALF_WEIGHT = 0.2
#: Fat is in phase if it is this near to water, in cycles between two echoes. Otherwise the phase steps where they meet.
_IN_PHASE = 0.08
#: The plate's stiffness in voxels: while it decides what is fat and which turn a region is on, and for the map.
_STIFF, _SUPPLE = 2.0, 0.5
#: It has that stiffness up to this echo spacing.
_SHORT_S = 3e-3
#: Echoes fit two frequencies equally if their agreements differ by less.
_TIE = 0.02


@dataclass(frozen=True, eq=False)
class Echoes:
    """Images of one slice or volume at several echo times."""

    #: `(echoes, coils, *shape)`, in the sign exp(−2πi·Δf·t).
    images: ComplexArray
    times_s: FloatArray
    #: For each echo, whether it is read backwards. Gradient errors give those another phase than the rest.
    reversed: BoolArray
    voxel_m: FloatArray

    @cached_property
    def amplitude(self) -> FloatArray:
        """Over all echoes and coils, with the bright end at 1."""
        amplitude = np.sqrt((abs(self.images.astype(complex)) ** 2).sum((0, 1)))
        if not (bright := np.quantile(amplitude, 0.98) or amplitude.max()) > 0:
            raise InputError("has echoes without any signal, so they give no field map.")
        return np.asarray(amplitude / bright)

    @cached_property
    def inside(self) -> BoolArray:
        """Where the object has signal. The darkest tenth is taken as noise, which few echoes and coils average less."""
        from scipy import ndimage, special

        freedom = 2 * math.prod(self.images.shape[:2])
        margin = max(math.sqrt(special.chdtri(freedom, 1e-4) / special.chdtri(freedom, 0.8)), 2)
        bright = self.amplitude > np.clip(margin * np.quantile(self.amplitude, 0.1), _DIMMEST, _LOUDEST_BACKGROUND)
        parts, _ = ndimage.label(bright)
        sizes = np.bincount(parts[bright], minlength=1)
        return np.asarray(bright & (sizes[parts] >= min(_SPECK, sizes.max())))

    def field_hz(self, fat_hz: float | None, near_hz: FloatArray | float = 0.0) -> FloatArray:
        """Return the frequency of water. The largest region is taken to be water, on the turn nearest to `near_hz`.

        One spacing is unwrapped (Herráez et al., Appl Opt 41:7437, 2002). Each further region is put on the turn
        that continues the largest, and each voxel is taken as water or as fat, whichever fits better.
        """
        from scipy import ndimage

        products, voxel_m, fat_hz = _EchoProducts.of(self), float(self.voxel_m.min()), fat_hz or 0.0
        gap_s, fat_cycles, cycles = products.unwrapped(fat_hz, self.inside)
        in_phase = abs(fat_cycles) < _IN_PHASE
        regions = _regions(cycles, self.inside, np.inf if in_phase else abs(fat_cycles) / 3)
        weights = (regions > 0) * self.amplitude**2 / (self.amplitude**2 + _HALF_WEIGHT**2)
        # Over a long spacing, the plate's own misfit would look like fat.
        stiff = max(_STIFF * min(_SHORT_S / gap_s, 1), _SUPPLE)
        core = regions == np.bincount(regions.ravel(), weights.ravel()).argmax()
        cycles = cycles + products.turns(cycles, gap_s, core, near_hz)
        smooth = continued(cycles / gap_s, weights * core, self.voxel_m, stiff * voxel_m)

        def by_region(values: FloatArray) -> FloatArray:
            sums, total = (np.bincount(regions.ravel(), some.ravel()) for some in (weights * values, weights))
            return np.asarray(sums / np.maximum(total, 1e-9))[regions]

        for stiffness in (stiff, _SUPPLE):
            found, misfits = [], []
            for shift_hz, shift_cycles in ((0.0, 0.0), (fat_hz, fat_cycles)):
                turns = np.round(by_region(smooth * gap_s - cycles + shift_cycles)) * ~core
                found.append(products.refined((cycles - shift_cycles + turns) / gap_s + shift_hz) - shift_hz)
                stray = 4 * ((found[-1] - smooth) * gap_s) ** 2
                misfits.append(1 - products.agreement(found[-1] + shift_hz) + np.where(core, stray, by_region(stray)))
            fat = misfits[1] + _TIE < misfits[0]
            field = np.where(fat, found[1], found[0])
            # Where the two meet out of phase, a voxel has neither's frequency.
            mixed = ndimage.binary_dilation(fat & self.inside) & ndimage.binary_dilation(~fat & self.inside)
            trust = weights * products.agreement(field + fat * fat_hz).clip(0) ** 4 * (in_phase | ~mixed)
            smooth = continued(field, trust if trust.any() else weights, self.voxel_m, stiffness * voxel_m)
        # Each Hz of its range costs time in the reconstruction.
        return np.asarray(smooth.clip(smooth[self.inside].min(), smooth[self.inside].max()))


@dataclass(frozen=True, eq=False)
class _EchoProducts:
    """For pairs of echoes, the later times the conjugate of the earlier, summed over the coils."""

    #: `(pairs, *shape)`, and `(pairs, 1, …)`.
    products: ComplexArray
    gaps_s: FloatArray

    @classmethod
    def of(cls, echoes: Echoes) -> "_EchoProducts":
        images, times = echoes.images.astype(complex), echoes.times_s
        pairs = [(a, b) for a, b in combinations(np.argsort(times), 2) if times[b] > times[a]]
        pairs = [(a, b) for a, b in pairs if echoes.reversed[a] == echoes.reversed[b]] or pairs
        products = np.array([(images[b] * images[a].conj()).sum(0) for a, b in pairs])
        return cls(products, np.reshape([times[b] - times[a] for a, b in pairs], (-1, *[1] * (products.ndim - 1))))

    def unwrapped(self, fat_hz: float, inside: BoolArray) -> tuple[float, float, FloatArray]:
        """Return a spacing that is short and has fat near water, and over it the cycles of fat and of each voxel."""
        from skimage.restoration import unwrap_phase

        gaps_s = self.gaps_s.ravel()
        fat_cycles = (fat_hz * gaps_s + 0.5) % 1 - 0.5
        best = np.argmin(gaps_s * (1 + 4 * abs(fat_cycles)))
        phase = -np.angle(self.products[np.isclose(gaps_s, gaps_s[best], rtol=0.01)].sum(0))
        cycles = unwrap_phase(np.ma.array(phase, mask=~inside), rng=0).filled(0) / (2 * np.pi)
        return float(gaps_s[best]), float(fat_cycles[best]), cycles

    def turns(self, cycles: FloatArray, gap_s: float, core: BoolArray, near_hz: FloatArray | float) -> int:
        """Return the whole turns to add, so that all pairs agree in the core. Of equal ones, the nearest."""
        middle = float(np.median((cycles - near_hz * gap_s)[core]))
        turns = np.array(sorted(range(-3 - round(middle), 4 - round(middle)), key=lambda turn: abs(middle + turn)))
        fits = np.array([self.agreement(self.refined((cycles + turn) / gap_s))[core].mean() for turn in turns])
        return int(turns[np.argmax(fits > fits.max() - _TIE)])

    def agreement(self, hz: FloatArray) -> FloatArray:
        """Return 1 where all pairs have the phase of that frequency, and less where not."""
        return np.asarray(self._turned(hz).real.sum(0) / np.maximum(abs(self.products).sum(0), 1e-300))

    def refined(self, hz: FloatArray) -> FloatArray:
        """Return the frequency near it that fits the phases of all pairs best."""
        leverage = abs(self.products) * self.gaps_s
        change = (leverage * np.angle(self._turned(hz))).sum(0) / np.maximum((leverage * self.gaps_s).sum(0), 1e-300)
        return np.asarray(hz - change / (2 * np.pi))

    def _turned(self, hz: FloatArray) -> ComplexArray:
        return np.asarray(self.products * np.exp(2j * np.pi * hz * self.gaps_s))


def _regions(cycles: FloatArray, inside: BoolArray, kink: float) -> IntArray:
    """Number the connected parts of the object, which end where the phase has a kink. Elsewhere it is 0."""
    from scipy import ndimage

    even = inside.copy()
    for axis in range(cycles.ndim):
        flanked = ndimage.minimum_filter1d(inside, 3, axis, mode="constant")
        even &= ~flanked | (abs(ndimage.correlate1d(cycles, [1, -2, 1], axis)) < kink)
    return np.asarray(ndimage.label(even if even.any() else inside)[0])
