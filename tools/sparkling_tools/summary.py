"""A released import path."""

from sparkling_tools.report.summary import Summary

__all__ = ["Summary"]
