"""The built-in exporters."""

from sparkling_core import Exporter, hookimpl
from sparkling_plugins.exporters.bart import Bart
from sparkling_plugins.exporters.ismrmrd import Ismrmrd
from sparkling_plugins.exporters.neurospin import Neurospin
from sparkling_plugins.exporters.pulseq import Pulseq


@hookimpl
def register_exporters() -> list[type[Exporter]]:
    return [Bart, Ismrmrd, Neurospin, Pulseq]
