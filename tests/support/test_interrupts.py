"""Ctrl-C at the moments where Python itself loses it."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and forks")

COMMAND = """
import os, signal, sys, time, weakref
from vidmap_hloc.support import interrupts
from vidmap_hloc.support.commands import exit_status_of
from vidmap_hloc.support.workers import beside, worker_map

signal.signal(signal.SIGINT, signal.default_int_handler)
os.setpgid(0, 0)

def ctrl_c(*_):
    os.killpg(0, signal.SIGINT)
    time.sleep(0.01)

def job():
    {}

sys.exit(exit_status_of("vidmap", job))
"""
FORKS = ["list(worker_map(abs, range(4), 2))", "with beside(id, 2): pass"]
INTERRUPTED = 130, "", "vidmap: error: Interrupted.\n"
MOMENTS = "before", "after_in_parent", "after_in_child"


def ended(*lines):
    command = [sys.executable, "-c", COMMAND.format("\n    ".join(lines))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize(
    "lines",
    [
        *([f"os.register_at_fork({at}=ctrl_c)", fork] for at in MOMENTS for fork in FORKS),
        ["weakref.finalize(set(), ctrl_c)"],
        ["try: ctrl_c()", "except BaseException as error: raise ImportError from error"],
    ],
    ids=" ".join,
)
def test_it_ends_the_command_in_one_line(lines):
    found = ended(*lines, "time.sleep(2)", "print('It went on.')")

    assert found == INTERRUPTED


def test_a_second_one_does_not_cut_the_cleaning_up_short():
    assert ended("try: ctrl_c()", "finally: ctrl_c(); print('clean')")[:2] == (130, "clean\n")


def test_one_that_comes_while_python_exits_changes_nothing():
    assert ended("import atexit", "atexit.register(ctrl_c)", "ctrl_c()") == INTERRUPTED


def test_it_waits_for_an_uninterrupted_block():
    found = ended("with interrupts.uninterrupted(): ctrl_c(); print('whole')", "print('more')")

    assert found[:2] == (130, "whole\n")


def test_a_long_native_call_does_not_keep_the_command_alive():
    lines = [
        "import hashlib; interrupts._PATIENCE_SECONDS = 0.1",
        "if not os.fork(): time.sleep(0.3); os.kill(os.getppid(), signal.SIGINT); os._exit(0)",
        "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)",
    ]

    assert ended(*lines)[0] == 130


def test_a_command_that_hangs_on_it_ends_all_the_same():
    lines = "interrupts._PATIENCE_SECONDS = 0.1", "try: ctrl_c()", "finally: time.sleep(1000)"

    assert ended(*lines)[0] == 130
