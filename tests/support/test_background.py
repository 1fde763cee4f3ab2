import itertools
import threading
from concurrent.futures import CancelledError

import pytest

from vidmap_hloc.support.threads import Background


def fail(error):
    raise error


@pytest.mark.parametrize("threads", [1, 2])
def test_the_failure_of_the_last_job_is_raised(threads):
    with pytest.raises(OSError, match="full"), Background(threads) as background:
        background.start(lambda: fail(OSError("full")))


def test_a_job_is_finished_although_its_caller_fails():
    done, has_failed = [], threading.Event()
    items = (has_failed.wait() for _ in range(10_000))

    with pytest.raises(ValueError, match="no map"), Background(2) as background:
        background.start(lambda: done.extend(background.interruptible(items)))
        has_failed.set()
        fail(ValueError("no map"))

    assert len(done) == 10_000


def test_ctrl_c_ends_an_endless_job():
    with pytest.raises(KeyboardInterrupt), Background(2) as background:
        wait = background.start(lambda: all(background.interruptible(itertools.count(1))))
        fail(KeyboardInterrupt())

    with pytest.raises(CancelledError):
        wait()
