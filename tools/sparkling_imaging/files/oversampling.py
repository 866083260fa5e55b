"""Images and maps for a scan that encodes more than it shows."""

from typing import Literal

import numpy as np

from sparkling_core import Protocol
from sparkling_imaging.files.images import ImageSource, as_array, is_built_in


def shown_matrix(protocol: Protocol) -> tuple[int, ...]:
    """Return the matrix of the image, given a protocol with the encoded one."""
    *across, last = protocol.geometry.matrix
    return (*across, protocol.geometry.shown_partitions or last)


def widened(
    source: ImageSource, shown: tuple[int, ...], matrix: tuple[int, ...], beyond: Literal["constant", "edge"]
) -> ImageSource:
    """Return an image with the `shown` shape in the middle of the `matrix`, and any other as it is."""
    if shown == matrix or is_built_in(source):
        return source
    image = as_array(source)
    if image.shape[: len(shown)] != shown:
        return source
    margins = [(n // 2 - m // 2, n - m - (n // 2 - m // 2)) for n, m in zip(matrix, shown, strict=True)]
    return np.pad(image, margins + [(0, 0)] * (image.ndim - len(shown)), beyond)
