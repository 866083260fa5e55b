"""A scan's noise by pseudo-replicas, and its resolution by the response to small points."""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from sparkling_core import FloatArray, Registry
from sparkling_core.toolkit import ComplexArray, IntArray
from sparkling_tools.metrics import image_quality
from sparkling_tools.metrics.psf import PLANE_ZOOM, full_width
from sparkling_tools.search.compare.cartesian import Lines, line_count
from sparkling_tools.search.compare.scene import Acquisition, Scene, resampled, within_kmax
from sparkling_tools.search.compare.scoring import Scored

#: The variance is averaged over so many voxels a side, by the number of axes.
WINDOW = {2: 5, 3: 3}
#: The points that are added to the object: how many, and their height over its peak.
POINTS, POINT_HEIGHT = 5, 0.2


@dataclass(frozen=True, eq=False)
class Measured:
    """What a reconstruction makes of a scan. Figures of noise are for the voxels within the object."""

    #: These two leave out the corners of k-space, and the third does not.
    psnr_db: float
    ssim: float
    psnr_with_corners_db: float
    snr: float
    g_mean: float
    g_max: float
    fwhm_voxels: tuple[float, ...]
    #: On the matrix: two magnitudes with the object's peak as 1, and two maps with NaN outside the object.
    image: FloatArray = field(repr=False)
    error_map: FloatArray = field(repr=False)
    snr_map: FloatArray = field(repr=False)
    g_map: FloatArray = field(repr=False)


def measured(scan: Scored, replicas: int, scene: Scene, registry: Registry | None) -> Measured:
    """Reconstruct the same signal with fresh noise again and again, and once with points added to the object.

    With the complex standard deviation σ over the replicas, SNR = |mean| / σ and g = σ / (σ_full · √AF). σ_full is
    that of the fully sampled scan without a penalty, and AF is its lines over this scan's shots.
    """
    acquisition, matrix, inside = Acquisition(scan.shots, scene, registry), scene.reference.shape, scene.inside
    solve = acquisition.solver(scan.settings)
    first = solve(data := acquisition.signal + acquisition.noise(0))
    total, squares = np.zeros_like(first), np.zeros(matrix)
    for replica in range(1, replicas):
        total += (change := solve(acquisition.signal + acquisition.noise(replica)) - first)
        squares += abs(change) ** 2
    variance, mean = (squares - abs(total) ** 2 / replicas) / (replicas - 1), abs(first + total / replicas)
    shares, smoothed = (scipy.ndimage.uniform_filter(each * inside, WINDOW[len(matrix)]) for each in (1.0, variance))
    deviation = np.sqrt(np.where(inside, smoothed, np.nan).clip(1e-30) / shares.clip(1e-9))
    shots = len(scan.shots.steps) if isinstance(scan.shots, Lines) else scan.shots.protocol.readout.shots
    g_map = deviation / (scene.noise * math.sqrt(line_count(matrix) / shots))

    places, points = _places(scene), np.zeros(matrix, np.complex64)
    points[*places.T] = POINT_HEIGHT * np.exp(1j * np.angle(scene.reference[*places.T]))
    response = solve(data + acquisition.sample(resampled(points, scene.fine.shape))) - first
    image, reference = abs(within_kmax(first)), abs(within_kmax(scene.reference))
    return Measured(
        **vars(image_quality(image, reference)),
        psnr_with_corners_db=image_quality(first, scene.reference).psnr_db,
        snr=float(mean[inside].mean() / math.sqrt(max(variance[inside].mean(), 1e-30))),
        g_mean=float(np.nanmean(g_map)),
        g_max=float(np.nanmax(g_map)),
        fwhm_voxels=_widths(response, places),
        image=abs(first),
        error_map=abs(image - reference),
        snr_map=mean / deviation,
        g_map=g_map,
    )


def _places(scene: Scene) -> IntArray:
    """Return voxels within the object, each as far as can be from those before and from its edge."""
    voxels = np.argwhere(scene.inside)
    room, places = 2 * scipy.ndimage.distance_transform_edt(np.pad(scene.inside, 1))[*voxels.T + 1], []
    for _ in range(POINTS):
        places.append(voxels[np.argmax(room)])
        room = np.minimum(room, np.linalg.norm(voxels - places[-1], axis=1))
    return np.array(places)


def _widths(response: ComplexArray, places: IntArray) -> tuple[float, ...]:
    """Return the points' median FWHM along each axis, in voxels."""

    def width(place: IntArray, axis: int) -> float:
        line = np.roll(response[*place[:axis], :, *place[axis + 1 :]], response.shape[axis] // 2 - place[axis])
        return full_width(resampled(line, (PLANE_ZOOM * len(line),)))

    return tuple(float(np.median([width(place, axis) for place in places])) for axis in range(response.ndim))
