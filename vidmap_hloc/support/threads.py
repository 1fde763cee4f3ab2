"""Threads for work that releases the GIL. Results keep their order, so they never depend on it."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import cv2
from threadpoolctl import threadpool_limits

from glomap_ext.limits import MAX_THREADS
from vidmap_hloc.support.errors import InputError

# The work comes in pieces too small to share among more.
_DEFAULT_THREAD_LIMIT = 16
_WAIT_SECONDS = 0.2

Item = TypeVar("Item")
Result = TypeVar("Result")


def choose_threads(requested: int | None) -> int:
    """By default, one for each processor that this process may use."""
    if requested is None:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return min(usable or 1, _DEFAULT_THREAD_LIMIT)
    if not 1 <= requested <= MAX_THREADS:
        raise InputError(f"Cannot run on {requested} threads. Give 1 to {MAX_THREADS}.")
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
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, ahead: int = 6
) -> Iterator[Result]:
    """`map` on threads. While one item takes long, each thread goes on by up to `ahead` more."""
    if threads <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from map_in_order(pool, function, items, ahead * threads)
    finally:
        pool.shutdown(cancel_futures=True)


def map_in_order(
    pool: Executor,
    function: Callable[[Item], Result],
    items: Iterable[Item],
    max_pending: int,
    on_wait: Callable[[], object] | None = None,
) -> Iterator[Result]:
    """`on_wait` is called several times a second while a result is due."""
    pending: deque[Future[Result]] = deque()

    def take() -> Result:
        while on_wait and not wait([pending[0]], _WAIT_SECONDS).done:
            on_wait()
        return pending.popleft().result()

    for item in items:
        pending.append(pool.submit(function, item))
        if len(pending) > max_pending:
            yield take()
    while pending:
        yield take()


def prefetch(items: Iterable[Item], threads: int, depth: int = 8) -> Generator[Item, None, None]:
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


class Background:
    """Runs jobs one after another on a spare thread, or at once if there is none."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(1) if threads > 1 else None
        self._last: Future[Any] | None = None

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, _type: object, failure: BaseException | None, _trace: object) -> None:
        if self._pool is not None:
            self._pool.shutdown()
        if failure is None and self._last is not None:
            self._last.result()

    def start(self, job: Callable[[], Result]) -> Callable[[], Result]:
        """First waits for the job before, and raises what that raised. Returns how to wait."""
        if self._pool is None:
            result = job()
            return lambda: result
        if self._last is not None:
            self._last.result()
        self._last = future = self._pool.submit(job)
        return future.result
