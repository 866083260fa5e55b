"""What a reconstruction needs of memory."""

import math

from sparkling_core import FloatArray
from sparkling_core._support.memory import available_bytes
from sparkling_core.errors import log
from sparkling_core.toolkit import argument, require_memory
from sparkling_imaging.operators.coils import side_by_side
from sparkling_imaging.operators.off_resonance import kept_bytes
from sparkling_imaging.operators.toeplitz import TOLERANCE

#: By default, coils are compressed if an image's samples and maps would take more memory, but not to fewer than these.
_COIL_BYTES, _FEWEST_COILS = 4e9, 8


def coils_that_fit(shape: tuple[int, ...], samples: int) -> int:
    return max(int(_COIL_BYTES / (8 * (math.prod(shape) + samples))), _FEWEST_COILS)


def require_room(shape: tuple[int, ...], coils: int, samples: int, components: int = 1, field: float = 0) -> None:
    """Refuse a reconstruction whose maps, work images and copies of the data would not fit, with the `field_bytes`."""
    subject = f"a matrix of {' × '.join(map(str, shape))} with {coils} coils" + " and a field map" * bool(field)
    require_memory(working_bytes(shape, coils, samples, components) + field, subject, _fewer_coils())


def require_room_for_samples(samples: int, coils: int) -> None:
    require_memory(samples * (8 * coils + 20), f"{samples:,} samples of {coils} coils", _fewer_coils())


def require_room_for_series(shape: tuple[int, ...], coils: int, samples: int, images: int) -> None:
    """Refuse a method for series if the samples and work images of all would not fit."""
    needed_bytes = images * (80 * math.prod(shape) + samples * (8 * coils + 20))
    require_memory(needed_bytes, f"reconstructing {images} images together", "Use a method for one image at a time.")


def has_room_for_kernels(kernel_bytes: float, shape: tuple[int, ...], coils: int, samples: int) -> bool:
    """Return whether a convolution's kernels fit too. If not, say what would be gained."""
    needed_bytes = kernel_bytes + working_bytes(shape, coils, samples, 1)
    if not (enough := needed_bytes <= available_bytes()):
        message = "With %.0f GB of free memory, the iterations would be several times faster."
        log.info(message, math.ceil(needed_bytes / 1e9))
    return enough


def working_bytes(shape: tuple[int, ...], coils: int, samples: int, components: int) -> float:
    """Beyond the data itself."""
    threads = side_by_side(shape, coils)
    images = coils + 8 + 4 * threads + (components - 1) * (6 + 3 * threads)
    return 8 * (math.prod(shape) * images + samples * (4 + 2 * threads + components + coils * (components > 1)))


def field_bytes(field_hz: FloatArray | None, times_s: FloatArray, coils: int) -> float:
    """What a field map adds: its terms if they are kept, and the products and sums of each thread."""
    if field_hz is None:
        return 0
    products = 8 * 3 * side_by_side(field_hz.shape, coils) * (field_hz.size + times_s.size)
    return products + kept_bytes(field_hz, times_s, TOLERANCE)


def _fewer_coils() -> str:
    return f"Use fewer coils: `recon` compresses them with {argument('virtual_coils', of='ReconSettings')}."
