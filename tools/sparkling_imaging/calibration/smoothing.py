"""Smooth maps on coarse grids: filling their gaps, and bringing them to another matrix."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparkling_core import FloatArray

#: Over this distance from the data, a continued map stops following its slope, and levels off.
_LEVELLING_M = 0.015


def continued(values: FloatArray, weights: FloatArray, voxel_m: FloatArray, stiffness_m: float) -> FloatArray:
    """Return the thin plate under tension that follows `values` as far as `weights`, from 0 to 1, hold it to them.

    It minimises Σ w·(u − values)² + stiffness⁴·(|∇²u|² + |∇u|² / levelling²), by conjugate gradients, with the cosine
    transform that diagonalises the penalty (Garcia, Comput Stat Data Anal 54:1167, 2010).
    """
    from scipy import fft
    from scipy.sparse.linalg import LinearOperator, cg

    shape, size = values.shape, values.size
    bends = sum(
        np.ix_(*((2 * np.sin(np.pi / 2 * np.arange(n) / n) / h) ** 2 for n, h in zip(shape, voxel_m, strict=True)))
    )
    penalty = stiffness_m**4 * bends * (bends + _LEVELLING_M**-2)

    def apply(modes: FloatArray) -> FloatArray:
        modes = modes.reshape(shape)
        return np.ravel(fft.dctn(weights * fft.idctn(modes, norm="ortho"), norm="ortho") + penalty * modes)

    diagonal = np.ravel(penalty + weights.mean())
    modes, _ = cg(
        LinearOperator(shape=(size, size), matvec=apply, dtype=float),
        fft.dctn(weights * values, norm="ortho").ravel(),
        rtol=1e-6,
        maxiter=1000,
        M=LinearOperator(shape=(size, size), matvec=lambda residual: residual / diagonal, dtype=float),
    )
    return np.asarray(fft.idctn(modes.reshape(shape), norm="ortho"))


def on_matrix(image: NDArray[Any], matrix: tuple[int, ...]) -> NDArray[Any]:
    """Interpolate a smooth image to another matrix of the same FOV. Index n // 2 is the centre of both."""
    from scipy.interpolate import make_interp_spline

    image = image.astype(np.complex64 if np.iscomplexobj(image) else np.float32)
    for n, m in zip(image.shape, matrix, strict=True):
        places = ((np.arange(m) - m // 2) * n / m + n // 2).clip(0, n - 1)
        weights = make_interp_spline(np.arange(n), np.eye(n), k=min(3, n - 1))(places).astype(np.float32)
        image = np.tensordot(image, weights, (0, 1))
    return image
