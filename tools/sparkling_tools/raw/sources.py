"""Opening a scanner's raw data."""

from pathlib import Path

from sparkling_sequences.mrd.acquisitions import Source
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_tools.raw.twix import TwixFile


def open_raw(path: Path) -> Source:
    return TwixFile(path) if path.suffix.lower() == ".dat" else MrdFile(path)
