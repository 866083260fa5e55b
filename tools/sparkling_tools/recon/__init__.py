"""Reconstruction: gridding, CG-SENSE, and the papers' self-calibrating compressed sensing."""

from sparkling_tools.recon.methods import Reconstructor
from sparkling_tools.recon.pipeline import Reconstruction, recon
from sparkling_tools.recon.scan import Frame, RawScan
from sparkling_tools.recon.settings import ReconSettings

__all__ = ["Frame", "RawScan", "ReconSettings", "Reconstruction", "Reconstructor", "recon"]
