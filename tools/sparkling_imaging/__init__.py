"""From raw data to images: the operators and solvers, and the kinds of plugin that use them.

encoding = OffResonance(Nufft(k, shape), field_hz, times_s) @ Coils(maps)
image = fista(encoding.normal(weights), encoding.adjoint(weights * data), Wavelets(0.01))
"""

from sparkling_imaging.calibration.estimator import Calibration, CoilMapEstimator
from sparkling_imaging.files.outputs import DerivedImage, ImageWriter, ScanImage
from sparkling_imaging.operators.coils import Coils
from sparkling_imaging.operators.linear import LinearOperator, Subspace
from sparkling_imaging.operators.nufft import Nufft
from sparkling_imaging.operators.off_resonance import OffResonance
from sparkling_imaging.operators.solvers import conjugate_gradients, fista
from sparkling_imaging.operators.toeplitz import Toeplitz
from sparkling_imaging.operators.wavelets import Wavelets
from sparkling_imaging.operators.weights import density_weights
from sparkling_imaging.recon.series import Series, SeriesMethod

__all__ = [
    "Calibration",
    "CoilMapEstimator",
    "Coils",
    "DerivedImage",
    "ImageWriter",
    "LinearOperator",
    "Nufft",
    "OffResonance",
    "ScanImage",
    "Series",
    "SeriesMethod",
    "Subspace",
    "Toeplitz",
    "Wavelets",
    "conjugate_gradients",
    "density_weights",
    "fista",
]
