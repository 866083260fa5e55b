"""Searching for the density and start that suit given images and conditions."""
