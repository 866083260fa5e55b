# FORWARD
from sparkling_core.values.tables import (
    Geometry as Geometry,  # FORWARD
    PluginName as PluginName,  # FORWARD
)
