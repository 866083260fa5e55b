"""One of the processes of `crew`. At any fault of its own it just ends, and the run then does the task itself."""

import gc
import importlib
import os
import pickle
import signal
import sys
import warnings
from contextlib import suppress
from typing import BinaryIO

_NEEDED = ("sparkling_sequences.writing.pulseq_file", "sparkling_sequences.writing.delivery", "sparkling_tools.report")


def serve(requests: BinaryIO, replies: BinaryIO) -> None:
    from sparkling_core import Registry, SparklingError, Trajectory
    from sparkling_sequences import plan_sequence
    from sparkling_sequences.timeline.scan import Scan
    from sparkling_tools.plots.canvas import panels

    registry, scan = Registry(), None
    for name in _NEEDED:
        importlib.import_module(name)
    panels(1, 1, 2)[0].canvas.draw()  # That loads the fonts.
    while True:
        saved, origins, function, arguments = pickle.load(requests)
        if origins != registry.origins:
            return
        scan = scan or Scan(trajectory := Trajectory.load(saved), plan_sequence(trajectory, registry))
        result, error = None, None
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = function(scan, registry, *arguments)
            except (SparklingError, OSError) as raised:  # Any other should come with its traceback.
                error = raised
        replies.write(pickle.dumps((result, error, [each.message for each in caught or ()])))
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
