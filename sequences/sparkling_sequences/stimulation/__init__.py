"""Models of nerve stimulation, which a profile chooses by name."""

from sparkling_sequences.stimulation.choosing import stimulation_models
from sparkling_sequences.stimulation.chronaxie import Chronaxie
from sparkling_sequences.stimulation.impulse_response import ImpulseResponse
from sparkling_sequences.stimulation.interface import PnsPlugin
from sparkling_sequences.stimulation.safe import SafePlugin

BUILT_IN_MODELS: tuple[type[PnsPlugin], ...] = (SafePlugin, Chronaxie)

__all__ = ["BUILT_IN_MODELS", "ImpulseResponse", "PnsPlugin", "stimulation_models"]
