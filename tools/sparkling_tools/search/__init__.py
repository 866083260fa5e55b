"""Designing and scoring many protocols, on this machine or on a cluster."""
