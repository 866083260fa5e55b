"""Opening a scanner's raw data."""

from pathlib import Path

from sparkling_imaging.raw.twix import TwixFile
from sparkling_sequences.mrd.acquisitions import Source
from sparkling_sequences.mrd.reader import MrdFile


def open_raw(path: Path) -> Source:
    return TwixFile(path) if path.suffix.lower() == ".dat" else MrdFile(path)
