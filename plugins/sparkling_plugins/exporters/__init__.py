"""The built-in exporters."""

from sparkling_core import Exporter, hookimpl
from sparkling_plugins.exporters.bart import Bart
from sparkling_plugins.exporters.neurospin import Neurospin
from sparkling_plugins.exporters.sequence_files import Ismrmrd, Pulseq


@hookimpl
def register_exporters() -> list[type[Exporter]]:
    return [Bart, Ismrmrd, Neurospin, Pulseq]
