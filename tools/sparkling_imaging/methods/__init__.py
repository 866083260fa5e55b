"""The built-in reconstruction methods, coil-map estimators, image writers and derived images."""

from sparkling_core import ReconMethod, hookimpl
from sparkling_imaging import CoilMapEstimator, DerivedImage, ImageWriter
from sparkling_imaging.derived.r2star import R2Star
from sparkling_imaging.derived.swi import Swi
from sparkling_imaging.methods.cg_sense import CgSense
from sparkling_imaging.methods.compressed_sensing import CompressedSensing
from sparkling_imaging.methods.cs_echoes import CsEchoes
from sparkling_imaging.methods.espirit import Espirit
from sparkling_imaging.methods.gridding import Gridding
from sparkling_imaging.methods.low_pass import LowPass
from sparkling_imaging.methods.temporal_tv import TemporalTv
from sparkling_imaging.writers.bids import Bids
from sparkling_imaging.writers.dicom import Dicom
from sparkling_imaging.writers.nifti import Nifti


@hookimpl
def register_recon_methods() -> list[type[ReconMethod]]:
    return [CgSense, CompressedSensing, CsEchoes, Gridding, TemporalTv]


@hookimpl
def register_coil_map_estimators() -> list[type[CoilMapEstimator]]:
    return [Espirit, LowPass]


@hookimpl
def register_image_writers() -> list[type[ImageWriter]]:
    return [Bids, Dicom, Nifti]


@hookimpl
def register_derived_images() -> list[type[DerivedImage]]:
    return [R2Star, Swi]
