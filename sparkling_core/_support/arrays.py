"""Names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: A numpy array of floats, of any precision.
FloatArray = NDArray[np.floating[Any]]
#: A numpy array of complex numbers, of any precision.
ComplexArray = NDArray[np.complexfloating[Any, Any]]
#: A numpy array of integers.
IntArray = NDArray[np.integer[Any]]
#: A numpy array of booleans.
BoolArray = NDArray[np.bool_]
