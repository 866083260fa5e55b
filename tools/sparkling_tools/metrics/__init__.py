"""The papers' measures of a trajectory, and of an image."""

from sparkling_imaging.simulate.quality import ImageQuality, image_quality
from sparkling_tools.metrics.density import density_distance
from sparkling_tools.metrics.psf import PointSpread, point_spread

__all__ = ["ImageQuality", "PointSpread", "density_distance", "image_quality", "point_spread"]
