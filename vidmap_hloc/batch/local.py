"""Jobs on this machine."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from vidmap_hloc.batch.jobs import Job
from vidmap_hloc.batch.records import Record
from vidmap_hloc.batch.supervisor import supervise


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[Record, None, None]:
    """Records as the jobs end. Each thread only waits for a process."""
    pool, stop = ThreadPoolExecutor(workers), threading.Event()
    try:
        for future in as_completed([pool.submit(supervise, job, stop) for job in jobs]):
            yield future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
