"""Running a sweep's trials, on this machine or on a cluster."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from sparkling_core import InputError, Registry
from sparkling_core.errors import import_extra
from sparkling_core.threads import parallel_map
from sparkling_tools.sweep.points import Point, Trial, evaluate

CONNECT_TIMEOUT_S = 10
#: Called once for each trial as it ends, and never twice at a time.
Done = Callable[[Trial, Point], None]


def run_here(trials: Sequence[Trial], image: NDArray[Any] | None, registry: Registry, done: Done) -> None:
    """Give each core a trial at a time."""
    turns = threading.Lock()

    def run(trial: Trial) -> None:
        point = evaluate(trial, image, registry)
        with turns:
            done(trial, point)

    parallel_map(run, trials)


def run_on_cluster(trials: Sequence[Trial], image: NDArray[Any] | None, address: str, done: Done) -> None:
    """Hand the trials to a Dask scheduler. Its workers get the image, and need no shared folder for it."""
    distributed = import_extra("distributed", "sparkling-mri[cluster]")
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}). Give it as tcp://HOST:PORT.") from error
    with client:
        if not client.nthreads():
            logging.getLogger("sparkling").info("The scheduler has no workers yet. Waiting for one.")
            client.wait_for_workers(1)
        # On every worker, so that the death of one does not take the image with it.
        shared = None if image is None else client.scatter(image, broadcast=True, hash=False)
        futures = {client.submit(evaluate, trial, shared, pure=False): trial for trial in trials}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                point = future.result()
            except Exception as error:  # The trial has killed its workers, or the cluster has gone.
                point = futures[future].failed(error)
            done(futures[future], point)
