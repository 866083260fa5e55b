"""The SAFE model as a plugin. `sparkling_sequences.safe` has its mathematics."""

from sparkling_core.hardware import Pns
from sparkling_sequences.safe import Safe
from sparkling_sequences.stimulation.interface import PnsPlugin


class SafePlugin(PnsPlugin, Pns):
    """Siemens' SAFE model, the default. `sparkling hardware` takes its parameters from the site's .asc file."""

    name = "safe"

    def model(self, raster_s: float) -> Safe:
        return Safe.of(self, raster_s)
