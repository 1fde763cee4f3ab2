"""Workers for jobs with much Python between their native calls, which threads would take in turn.

They are forked where that is known to be safe, and else are threads. The results are the same.
"""

import contextlib
import mmap
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    CancelledError,
    Executor,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

import numpy as np

from vidmap_hloc.support.interrupts import uninterrupted
from vidmap_hloc.support.process import die_with_parent, is_ours
from vidmap_hloc.support.threads import map_in_order

Item = TypeVar("Item")
Result = TypeVar("Result")
# Gives the same items, until the job that asks for them is to end.
Watch = Callable[[Iterable[Any]], Iterator[Any]]

_job: Callable[[Any], Any]  # in a forked worker


def shared_integers(count: int) -> np.ndarray:
    """Zeros that the workers of a later `worker_map` share with their caller."""
    return np.frombuffer(mmap.mmap(-1, 8 * count), np.int64)


def worker_map(
    job: Callable[[Item], Result],
    items: Sequence[Item],
    workers: int,
    ahead: int = 6,
    on_wait: Callable[[], object] | None = None,
    on_exit: Callable[[], object] | None = None,
) -> Iterator[Result]:
    """`parallel_map` for a job that changes nothing in memory; its items and results must pickle.

    Jobs that have begun are waited for even after a failure, so `on_exit` should end long ones.
    """
    workers = min(workers, len(items))
    if workers <= 1:
        yield from map(job, items)
        return
    forked = _forked_pool(job, workers)
    pool = forked or ThreadPoolExecutor(workers)
    try:
        yield from map_in_order(pool, _run_job if forked else job, items, ahead * workers, on_wait)
    except BrokenProcessPool:
        raise MemoryError from None  # for that, the system kills a process without a word
    finally:
        if on_exit:
            on_exit()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def beside(write: Callable[[Watch], None], workers: int) -> Iterator[None]:
    """Calls `write` while the block runs, or before it if there is one worker.

    The call is finished even if the block fails. Only Ctrl-C ends it early.
    """
    if workers <= 1:
        write(iter)
        yield
        return
    is_interrupted = shared_integers(1)

    def watch(items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if is_interrupted[0]:
                raise CancelledError
            yield item

    def job(_: None) -> None:
        write(watch)

    forked = _forked_pool(job, 1)
    with forked or ThreadPoolExecutor(1) as pool:
        written = pool.submit(_run_job if forked else job, None)
        try:
            yield
            written.result()
        except BrokenProcessPool:
            raise MemoryError from None
        except Exception:
            wait([written])
            raise
        finally:
            is_interrupted[0] = True


def _forked_pool(job: Callable[[Any], Any], workers: int) -> Executor | None:
    # A child has no other thread to release the locks that it held, and cannot use the GPU.
    is_safe = is_ours() and threading.active_count() == 1 and "torch" not in sys.modules
    if sys.platform != "linux" or not is_safe or multiprocessing.current_process().daemon:
        return None
    context = multiprocessing.get_context("fork")
    try:
        pool = ProcessPoolExecutor(workers, context, _start_worker, (job, os.getpid()))
    except (OSError, NotImplementedError):
        return None  # some containers have no semaphores
    try:
        with uninterrupted():
            pool.submit(int)  # the first job forks all the workers
    except KeyboardInterrupt:
        pool.shutdown()
        raise
    return pool


def _start_worker(job: Callable[[Any], Any], parent: int) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too
    die_with_parent(parent)


def _run_job(item: Any) -> Any:
    return _job(item)
