"""Sharing work among the cores. Kernels release the interpreter lock, so threads are enough."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from sparkling_core.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

#: Inside a `parallel_map`: the event that tells its items to give up.
_cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)
_allowed: ContextVar[int | None] = ContextVar("allowed", default=None)

#: A few milliseconds of work. For less, waking another core can cost more than it saves.
POINTS_PER_THREAD = 100_000
_PIECE_VALUES = 65_536


class _CancelledError(Exception):
    """Another item of the same `parallel_map` has failed, or the user has interrupted it."""


def thread_count() -> int:
    """Return the threads to use: `SPARKLING_THREADS`, or else the usable cores.

    It is 1 inside a `parallel_map`, and may be lowered by `threads_for`.
    """
    if _cancelled.get() is not None:
        return 1
    return min(_cores(), _allowed.get() or _cores())


@contextmanager
def threads_for(points: int) -> Iterator[None]:
    """Inside this context, use only as many threads as a pass over some points is worth.

    Args:
        points: How many the pass goes over. Each 100,000 are worth a thread.
    """
    token = _allowed.set(max(points // POINTS_PER_THREAD, 1))
    try:
        yield
    finally:
        _allowed.reset(token)


def _cores() -> int:
    if asked := os.environ.get("SPARKLING_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise InputError(f"SPARKLING_THREADS = {asked!r} will not do: it should be 1 or more.")
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Call a function on each item, on `thread_count()` threads. The first error is raised, and cancels the rest.

    Args:
        function: It gains only if it releases the interpreter lock, as numpy mostly does.
        items: Its arguments.

    Returns:
        The results, in the order of the items.
    """
    workers = min(thread_count(), len(items))
    if workers <= 1:
        if (outer := _cancelled.get()) is not None and outer.is_set():
            raise _CancelledError
        return [function(item) for item in items]
    cancelled, turns = threading.Event(), threading.Lock()
    queue = iter(range(len(items)))
    results: dict[int, R] = {}
    errors: list[BaseException] = []

    def work() -> None:
        token = _cancelled.set(cancelled)
        try:
            while not cancelled.is_set():
                with turns:
                    index = next(queue, None)
                if index is None:
                    return
                results[index] = function(items[index])
        except BaseException as error:
            errors.append(error)
            cancelled.set()
        finally:
            _cancelled.reset(token)

    others = [_pool(_cores() - 1, os.getpid()).submit(work) for _ in range(workers - 1)]
    try:
        work()
        for other in others:
            if not other.cancel():
                other.result()
    finally:
        cancelled.set()
    if errors:
        raise errors[0]
    return [results[index] for index in range(len(items))]


def split(count: int, *, at_most: int | None = None) -> list[slice]:
    """Cut `range(count)` into even slices for `parallel_map`, one for each thread.

    Args:
        count: The number of items.
        at_most: The most items in a slice. There are then more slices than threads if need be.

    Returns:
        Slices that are not empty, in order.
    """
    pieces = min(count, max(thread_count(), -(-count // at_most) if at_most else 1))
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]


def in_pieces(update: Callable[..., object], *arrays: Any) -> None:
    """Work on a few rows of some arrays at a time, in the cache and on all threads. A GPU takes all at once.

    Args:
        update: Is called with the same rows of each array, and writes its result into one of them.
        *arrays: They are equally long along their first axis.
    """
    rows, size = len(arrays[0]), arrays[0].size
    if not isinstance(arrays[0], np.ndarray) or size <= _PIECE_VALUES:
        update(*arrays)
        return
    with threads_for(size // 8):
        pieces = split(rows, at_most=_PIECE_VALUES * rows // size + 1)
        parallel_map(lambda piece: update(*(array[piece] for array in arrays)), pieces)


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Starting a thread takes as long as a coarse step, so they are kept. A forked child needs its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="sparkling")
