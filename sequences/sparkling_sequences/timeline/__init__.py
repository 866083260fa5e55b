"""A Cartesian centre."""
