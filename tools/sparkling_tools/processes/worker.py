"""A process of the pool. At any error it just ends: the run then makes the call itself, and raises what it raises."""

import gc
import os
import pickle
import signal
import sys
import warnings
from contextlib import suppress
from typing import BinaryIO


def serve(requests: BinaryIO, replies: BinaryIO) -> None:
    import sparkling_sequences.export.files
    import sparkling_sequences.export.pulseq_file  # noqa: F401 - These are loaded while the design runs.
    from sparkling_core import Registry, Trajectory
    from sparkling_core._support.arguments import INTERFACE
    from sparkling_sequences import plan_sequence
    from sparkling_sequences.export.scan import Scan
    from sparkling_tools.plots.canvas import panels

    registry, scan = Registry(), None
    panels(1, 1, 2)[0].canvas.draw()  # That loads the fonts.
    while True:
        origins, INTERFACE.spell, saved, function, arguments = pickle.load(requests)
        if origins != registry.origins:
            return
        scan = scan or Scan(trajectory := Trajectory.load(saved), plan_sequence(trajectory, registry))
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = function(scan, registry, *arguments)
        replies.write(pickle.dumps((result, [each.message for each in caught or ()])))
        replies.flush()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(100_000)
    warnings.simplefilter("ignore")  # The run has given those of loading and planning already.
    to_run = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a plugin prints must not get among the replies.
    with suppress(Exception):
        serve(sys.stdin.buffer, to_run)
    os._exit(0)
