# FORWARD
from sparkling_core import Backend, Density, Initializer, Projector, Refiner, Strategy
from sparkling_core.values.tables import COLLECTIONS as COLLECTIONS  # FORWARD

# FORWARD: `values.tables.CHOSEN` has their kinds, as strings.
CHOSEN = (Strategy, Density, Initializer, Backend, Projector, Refiner)
