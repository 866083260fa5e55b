"""The built-in reconstruction methods."""

from sparkling_core import ReconMethod, hookimpl
from sparkling_imaging.methods.cg_sense import CgSense
from sparkling_imaging.methods.compressed_sensing import CompressedSensing
from sparkling_imaging.methods.gridding import Gridding


@hookimpl
def register_recon_methods() -> list[type[ReconMethod]]:
    return [CgSense, CompressedSensing, Gridding]
