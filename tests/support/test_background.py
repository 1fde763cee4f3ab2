import pytest

from vidmap_hloc.support.threads import Background


def fail(error):
    raise error


@pytest.mark.parametrize("threads", [1, 2])
def test_the_failure_of_the_last_job_is_raised(threads):
    with pytest.raises(OSError, match="full"), Background(threads) as background:
        background.start(lambda: fail(OSError("full")))
