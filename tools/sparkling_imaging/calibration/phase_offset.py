"""The smooth phase that the coils lay over the image. It is no field, and would spoil a susceptibility map."""

from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from sparkling_core import FloatArray
from sparkling_core.toolkit import ComplexArray
from sparkling_imaging.calibration.smoothing import on_matrix

#: Of the polynomial, and of the reweighting. A step counts half if it misses the fit by the third, in radians.
_DEGREE, _ROUNDS, _OUTLIER = 5, 8, 0.03
#: Tissue is brighter than this share of the bright end.
_DIMMEST = 0.15


def phase_offset(at_pulse: ComplexArray, maps: ComplexArray) -> FloatArray:
    """Return the phase on the maps' matrix, from the coils' coarse images as they were at the pulse.

    It is taken off the finished image. In the maps, a steep one would shift the image's spectrum beyond the samples.
    """
    seen = sum(coil * on_matrix(own, coil.shape).conj() for coil, own in zip(at_pulse, maps, strict=True))
    return on_matrix(smooth_phase(np.asarray(seen)), maps.shape[1:])


def smooth_phase(image: ComplexArray) -> FloatArray:
    """Return the polynomial that fits the phase's steps between neighbours, and so needs no unwrapping.

    The steps at the edges of fat are outliers. From a little beyond the tissue, the fit is held level.
    """
    image = image / (np.quantile(abs(image), 0.98) or 1)
    orders = np.array([each for each in product(range(_DEGREE + 1), repeat=image.ndim) if 0 < sum(each) <= _DEGREE]).T
    if (inside := abs(image) > _DIMMEST).sum() < 4 * orders.shape[1]:
        return np.zeros(image.shape)
    terms = np.ones((*image.shape, orders.shape[1]), np.float32)
    for places, own, order in zip(np.ix_(*map(np.arange, image.shape)), inside.nonzero(), orders, strict=True):
        terms *= legvander(2 * ((places - own.min()) / (np.ptp(own) or 1)).clip(-0.1, 1.1) - 1, _DEGREE)[..., order]
    rows, steps = [], []
    for axis in range(image.ndim):
        values, kept = np.moveaxis(image, axis, 0), np.moveaxis(inside, axis, 0)
        rows.append(np.diff(np.moveaxis(terms, axis, 0), axis=0)[pairs := kept[1:] & kept[:-1]])
        steps.append((values[1:] * values[:-1].conj())[pairs])
    matrix, products = np.concatenate(rows).astype(float), np.concatenate(steps)
    misfits = angles = np.angle(products)
    for width in np.geomspace(1, _OUTLIER, _ROUNDS):
        weighted = matrix.T * abs(products).clip(max=1) / (1 + (misfits / width) ** 2)
        factors = np.linalg.lstsq(weighted @ matrix, weighted @ angles, rcond=1e-8)[0]
        misfits = angles - matrix @ factors
    phase = terms @ factors
    return np.asarray(phase + np.angle(np.sum((image * np.exp(-1j * phase))[inside])))
