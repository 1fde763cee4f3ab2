import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from vidmap_hloc.support.workers import worker_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")

AS_A_COMMAND = """
import os, signal, time
from vidmap_hloc.support.process import tune_process
tune_process()
from vidmap_hloc.support.workers import beside, shared_integers, worker_map
"""


def start(code):
    command = [sys.executable, "-c", AS_A_COMMAND + code]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_command_forks_and_keeps_the_order():
    code = """
marks, parent = shared_integers(20), os.getpid()
def job(k):
    marks[k] = os.getpid() != parent
    return k * k
print(list(worker_map(job, range(20), 3)), marks.sum())
"""
    assert start(code).communicate()[0] == f"{[k * k for k in range(20)]} 20\n"


def test_a_program_that_imports_us_is_never_forked(monkeypatch):
    monkeypatch.setattr("vidmap_hloc.support.process._is_ours", False)

    assert set(worker_map(lambda _: os.getpid(), range(8), 2)) == {os.getpid()}


@pytest.mark.parametrize(
    ("job", "error"),
    [("1 / 0", "ZeroDivisionError"), ("os.kill(os.getpid(), signal.SIGKILL)", "MemoryError")],
)
def test_a_failed_worker_fails_its_caller(job, error):
    message = start(f"list(worker_map(lambda _: {job}, range(4), 2))").communicate()[1]

    assert message.splitlines()[-1].startswith(error)


@pytest.mark.parametrize("ours", [True, False], ids=["forked", "on a thread"])
@pytest.mark.parametrize(
    ("items", "block", "expected"),
    [
        ("range(50)", "1 / 0", "ZeroDivisionError 50"),
        ("(1 / k for k in (1, 0))", "pass", "ZeroDivisionError 1"),
        ("iter(int, 1)", "raise KeyboardInterrupt", "KeyboardInterrupt"),
    ],
    ids=["the block fails", "the writer fails", "Ctrl-C"],
)
def test_a_writer_is_finished_unless_interrupted(ours, items, block, expected):
    code = f"""
import vidmap_hloc.support.process
vidmap_hloc.support.process._is_ours = {ours}
count = shared_integers(1)
def write(items):
    for _ in items:
        count[0] += 1
        time.sleep(0.001)
try:
    with beside(lambda watch: write(watch({items})), 2):
        {block}
except BaseException as error:
    print(type(error).__name__, count[0])
"""
    assert start(code).communicate()[0].startswith(expected)


def test_workers_do_not_outlive_a_killed_command():
    job = "lambda _: (os.write(1, b'%d\\n' % os.getpid()), time.sleep(600))"
    with start(f"list(worker_map({job}, range(2), 2))") as command:
        states = [Path(f"/proc/{int(command.stdout.readline())}/stat") for _ in range(2)]
        command.kill()

    def is_alive(state):
        try:
            return state.read_text().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False

    for _ in range(3000):
        if not any(map(is_alive, states)):
            return
        time.sleep(0.01)
    pytest.fail("The workers still run.")
