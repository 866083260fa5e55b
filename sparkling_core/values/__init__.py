"""Frozen values that know no plugin: what protocols consist of, and what plugins are handed and return."""
