"""Running the trials of a sweep or a search, or the images of a scan, on this machine or on a cluster."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

from sparkling_core import InputError, Registry
from sparkling_core._support.arguments import INTERFACE
from sparkling_core.errors import log
from sparkling_core.toolkit import import_extra, parallel_map, thread_count

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S")

CONNECT_TIMEOUT_S = 10


@contextmanager
def workers(
    evaluate: Callable[[T, S, Registry | None], R],
    failed: Callable[[T, BaseException], R],
    shared: S,
    registry: Registry,
    scheduler: str | None,
) -> Iterator[Callable[[Iterable[T], Callable[[T, R], None]], None]]:
    """Yield `run(trials, done)`, which calls `done` with each trial and its result as it ends.

    A generator is asked for a trial only when a worker is free, so it can depend on the results so far. It and `done`
    never run at the same time.

    Args:
        evaluate: Makes a trial's result. It catches its own errors.
        failed: Makes the result of a trial that a cluster has lost.
        shared: What all trials need. It is sent to a cluster once, whose workers need no shared folder for it.
        registry: For this machine. A cluster's workers have their installed plugins.
        scheduler: The address of a Dask scheduler, or None for this machine's cores.
    """
    if not scheduler:
        yield partial(_run_here, lambda trial: evaluate(trial, shared, registry))
        return
    distributed = import_extra("distributed", "sparkling-mri[cluster]")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}).", remedy="Give it as tcp://HOST:PORT."
        ) from error
    # A trial may hold an image's samples, which no worker could read for itself.
    with client, import_module("dask").config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        if not client.nthreads():
            log.info("The scheduler has no workers yet. Waiting for one.")
            client.wait_for_workers(1)
        # On every worker, so that the death of one does not take it along.
        sent = None if shared is None else client.scatter(shared, broadcast=True, hash=False)
        remote = partial(_on_worker, INTERFACE.spell, evaluate)
        yield partial(_run_on, client, lambda trial: client.submit(remote, trial, sent, pure=False), failed)


def _on_worker(spell: Any, evaluate: Callable[[T, S, None], R], trial: T, shared: S) -> R:
    INTERFACE.spell = spell  # Its messages reach the same user.
    return evaluate(trial, shared, None)


def _run_here(evaluate: Callable[[T], R], trials: Iterable[T], done: Callable[[T, R], None]) -> None:
    """Give each core a trial at a time. A lone trial has all."""
    turns, waiting = threading.Lock(), iter(trials)

    def work(_: int) -> None:
        while True:
            with turns:
                if (trial := next(waiting, None)) is None:
                    return
            result = evaluate(trial)
            with turns:
                # After Ctrl-C this raises instead, so a trial that was cut short does not count as failed.
                parallel_map(partial(done, trial), [result])

    parallel_map(work, range(min(thread_count(), len(trials)) if isinstance(trials, Sized) else thread_count()))


def _run_on(
    client: Any,
    submit: Callable[[T], Any],
    failed: Callable[[T, BaseException], R],
    trials: Iterable[T],
    done: Callable[[T, R], None],
) -> None:
    from distributed import as_completed

    waiting, running, ended = iter(trials), dict[Any, T](), as_completed(loop=client.loop)
    while True:
        # A list is queued whole, which lets a cluster grow to suit it.
        room = len(trials) if isinstance(trials, Sized) else _threads(client)
        while len(running) < room and (trial := next(waiting, None)) is not None:
            try:
                future = submit(trial)
            except Exception as error:  # The cluster has gone.
                done(trial, failed(trial, error))
            else:
                running[future] = trial
                ended.add(future)
        if not running:
            return
        trial = running.pop(future := next(ended))
        try:
            result = future.result()
        except Exception as error:  # The trial has killed its workers, or the cluster has gone.
            result = failed(trial, error)
        done(trial, result)


def _threads(client: Any) -> int:
    """Workers come and go, so this is asked again and again."""
    try:
        return max(int(sum(client.nthreads().values())), 1)
    except Exception:  # The cluster has gone, which the next trial reports.
        return 1
