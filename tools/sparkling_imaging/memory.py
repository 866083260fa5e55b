"""What a reconstruction needs of memory."""

import math

from sparkling_core._support.memory import available_bytes
from sparkling_core.toolkit import argument, require_memory
from sparkling_imaging.operators.coils import side_by_side

#: `Encoding` takes so many coils at the cost of one. To import them as `coil_grids.COILS` would load numba.
GROUP = 8
#: The most that it holds of its grid and samples at once. More would gain a tenth of the time.
_GRID_BYTES = 4e9
#: From so many voxels and samples it is worth loading; with fewer than three coils, from the second, if at all.
_FUSED_FROM, _FEW_COILS_FUSED_FROM = 50_000, 1_000_000
#: By default, coils are compressed if an image's samples and maps would take more memory.
_COIL_BYTES = 4e9


def coils_that_fit(shape: tuple[int, ...], samples: int) -> int:
    return GROUP * max(int(_COIL_BYTES / (8 * GROUP * (math.prod(shape) + samples))), 1)


def pays_to_compile(shape: tuple[int, ...], coils: int, samples: int, *, is_plain: bool) -> bool:
    """Return whether to use `Encoding`. A plain transform has no field map and no components."""
    size = math.prod(shape) + samples
    return size >= _FUSED_FROM if coils > 2 else size >= _FEW_COILS_FUSED_FROM and not is_plain


def grid_room(shape: tuple[int, ...], components: int, other_bytes: float = 0) -> float:
    """Return the bytes that `Encoding` may take, beside the images of a solver that is yet to start."""
    return min(available_bytes() - other_bytes - 8 * math.prod(shape) * components * 10, _GRID_BYTES)


def require_room(shape: tuple[int, ...], coils: int, samples: int, components: int = 1) -> None:
    """Refuse a reconstruction whose maps, work images and copies of the data would not fit."""
    subject = f"a matrix of {' × '.join(map(str, shape))} with {coils} coils"
    require_memory(working_bytes(shape, coils, samples, components), subject, _fewer_coils())


def require_room_for_samples(samples: int, coils: int) -> None:
    require_memory(samples * (8 * coils + 20), f"{samples:,} samples of {coils} coils", _fewer_coils())


def require_room_for_series(
    shape: tuple[int, ...], coils: int, samples: int, images: int, *, moving: bool = False
) -> None:
    """Refuse a method for series if the samples and work images of all would not fit. Moving ones share no grid."""
    needed_bytes = images * ((80 + 150 * moving) * math.prod(shape) + samples * (8 * coils + 20 + 90 * moving))
    require_memory(needed_bytes, f"reconstructing {images} images together", "Use a method for one image at a time.")


def has_room_for_kernel(shape: tuple[int, ...], coils: int, samples: int, components: int) -> bool:
    """Return whether a `Toeplitz` fits too."""
    return 64 * math.prod(shape) + working_bytes(shape, coils, samples, components) <= available_bytes()


def working_bytes(shape: tuple[int, ...], coils: int, samples: int, components: int) -> float:
    """Beyond the data itself."""
    threads = side_by_side(shape, coils)
    images = coils + 8 + 4 * threads + (components - 1) * (6 + 3 * threads)
    return 8 * (math.prod(shape) * images + samples * (4 + 2 * threads + components + coils * (components > 1)))


def _fewer_coils() -> str:
    return f"Use fewer coils: `recon` compresses them with {argument('virtual_coils', of='ReconSettings')}."
