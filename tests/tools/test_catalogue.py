from sparkling_core import Registry
from sparkling_core.registry import KINDS

PRESETS = [entry.name for entry in Registry().entries("preset")]


def test_list_shows_plugins_with_their_origin_and_options(sparkling):
    listing = " ".join(sparkling("list").stdout.split())
    for text in (
        *PRESETS,
        "terra-7t",
        "cutoff = 0.25",
        "[sparkling-mri]",
        "needs pykeops",
        "One of: none, golden.",
        *("water_excitation = false", 'name = "sparkling"', "fat-saturation", "pns", "neurospin", "iterations = 40"),
    ):
        assert text in listing


def test_every_kind_can_be_listed(sparkling):
    for kind in KINDS:
        assert sparkling("list", kind).stdout.split()[0] == kind
