"""Protocols that are designed in a moment."""

import signal
import subprocess
import sys
from functools import partial

import sparkling_tools.run
from sparkling_core import Hardware, Protocol, Registry

#: Most tests do not look at the report, which takes longer than their designs.
run = partial(sparkling_tools.run.run, report=False)

SLICE = {
    "geometry.matrix": [64, 64],
    "readout.shots": 6,
    "readout.duration_ms": 2.56,
    "sequence.te_ms": "min",
    "sequence.tr_ms": "min",
    "sequence.slices": 2,
    "sequence.dummy_scans": 1,
    "optimizer.steps": 10,
}
VOLUME = {
    "geometry.fov_mm": [192, 224, 96],
    "geometry.matrix": [24, 28, 12],
    "readout.shots": 24,
    "readout.duration_ms": 1.28,
    "sequence.te_ms": "min",
    "sequence.tr_ms": "min",
    "sequence.dummy_scans": 1,
    "optimizer.steps": 10,
}


def slice_protocol(overrides=None):
    return Protocol.load("2d-7t", SLICE | (overrides or {}))


def volume_protocol(overrides=None):
    return Protocol.load("full-3d-small", VOLUME | (overrides or {}))


def as_flags(overrides):
    """Return overrides as the command line takes them."""
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]


def started(arguments, stderr):
    """Start the command line in a process that hears Ctrl-C, which a background job would ignore."""
    command, restore = [sys.executable, "-m", "sparkling_tools"], partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen([*command, *arguments], stderr=stderr, preexec_fn=restore)


def profile(name="prisma-3t", **changes):
    """Return a built-in profile with some figures changed."""
    return Hardware.parse(Registry().hardware(name).model_dump() | changes)
