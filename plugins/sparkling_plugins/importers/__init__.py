"""The built-in importers."""

from sparkling_core import Importer, hookimpl
from sparkling_plugins.importers.array import Array
from sparkling_plugins.importers.bart import Bart
from sparkling_plugins.importers.neurospin import Neurospin
from sparkling_plugins.importers.table import Table


@hookimpl
def register_importers() -> list[type[Importer]]:
    return [Array, Bart, Neurospin, Table]
