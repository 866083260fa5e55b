"""Joining a scanner's data with the trajectory that it was acquired on."""
