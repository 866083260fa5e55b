"""A released import path."""

from sparkling_tools.catalogue.templates import protocol_template

__all__ = ["protocol_template"]
