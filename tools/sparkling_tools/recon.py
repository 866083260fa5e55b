"""A released import path."""

from sparkling_imaging.files.nifti import Reconstruction
from sparkling_imaging.kspace.frame import Frame
from sparkling_imaging.raw.scan import RawScan
from sparkling_imaging.recon.field_maps import fieldmap
from sparkling_imaging.recon.pipeline import recon
from sparkling_imaging.recon.reconstructor import Reconstructor
from sparkling_imaging.recon.settings import ReconSettings

__all__ = ["Frame", "RawScan", "ReconSettings", "Reconstruction", "Reconstructor", "fieldmap", "recon"]
