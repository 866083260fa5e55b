"""Searching for the density and start that suit given images and conditions."""

import sparkling_tools.tune  # noqa: F401  # FORWARD
