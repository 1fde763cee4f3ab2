"""Threads for work that releases the GIL. Results keep their order, so they never depend on it."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import cv2
from threadpoolctl import threadpool_limits

from vidmap_hloc.errors import InputError

_MAX_THREADS = 1024
# The work comes in pieces too small to share among more.
_DEFAULT_THREAD_LIMIT = 16

Item = TypeVar("Item")
Result = TypeVar("Result")


def choose_threads(requested: int | None) -> int:
    """By default, one for each processor that this process may use."""
    if requested is None:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return min(usable or 1, _DEFAULT_THREAD_LIMIT)
    if not 1 <= requested <= _MAX_THREADS:
        raise InputError(f"Cannot run on {requested} threads. Give 1 to {_MAX_THREADS}.")
    return requested


@contextlib.contextmanager
def single_threaded_libraries() -> Iterator[None]:
    """Hold BLAS and OpenCV to one thread: theirs spin between our small calls, and alter sums."""
    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        cv2.setNumThreads(before)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """`map` on threads. It reads only a few items ahead."""
    if threads <= 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def prefetch(items: Iterable[Item], threads: int, depth: int = 4) -> Iterator[Item]:
    """The same items, made ahead of time on another thread if there is one to spare."""
    if threads <= 1:
        yield from items
        return
    iterator = iter(items)
    pool = ThreadPoolExecutor(1)
    try:
        pending = deque(pool.submit(next, iterator, None) for _ in range(depth))
        while (item := pending.popleft().result()) is not None:
            pending.append(pool.submit(next, iterator, None))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def in_background(threads: int) -> Iterator[Callable[[Callable[[], None]], None]]:
    """Yields a function that starts a job once the one before has ended, on a spare thread."""
    if threads <= 1:
        yield lambda job: job()
        return
    running: list[Future[None]] = []

    def wait() -> None:
        while running:
            running.pop().result()

    def start(job: Callable[[], None]) -> None:
        wait()
        running.append(pool.submit(job))

    with ThreadPoolExecutor(1) as pool:
        yield start
        wait()
