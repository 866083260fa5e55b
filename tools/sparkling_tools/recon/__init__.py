"""Reconstruction: gridding, CG-SENSE, and the papers' self-calibrating compressed sensing."""

from sparkling_tools.recon.field_maps import fieldmap
from sparkling_tools.recon.files import Reconstruction
from sparkling_tools.recon.methods import Reconstructor
from sparkling_tools.recon.pipeline import recon
from sparkling_tools.recon.readouts import Frame
from sparkling_tools.recon.scan import RawScan
from sparkling_tools.recon.settings import ReconSettings

__all__ = ["Frame", "RawScan", "ReconSettings", "Reconstruction", "Reconstructor", "fieldmap", "recon"]
