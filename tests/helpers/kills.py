"""Ends a process at a chosen step of its work on files, so that a kill can be repeated.

As a script: kills.py SIGNAL STEP MODULE ARGUMENT... runs `python -m MODULE`.
"""

import itertools
import os
import re
import runpy
import signal
import sys

_EVENTS = "os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.fork", "open"


def die_at(step, how=signal.SIGKILL, whole_group=False):
    """Returns the counter of the steps. Forked workers count on from where they began."""
    steps, process = itertools.count(), os.getpid()

    def hook(event, arguments):
        is_reading = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        is_step = event in _EVENTS and not is_reading and "__pycache__" not in str(arguments)
        if is_step and next(steps) == step:
            (os.killpg if whole_group else os.kill)(process, how)

    sys.addaudithook(hook)
    return steps


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def leftovers(folder):
    partial = re.compile(r"\.vidmap-(lock|journal|partial-[0-9a-f]{12}.*)")
    return [path for path in folder.rglob("*") if partial.fullmatch(path.name)]


if __name__ == "__main__":
    how, step, sys.argv = signal.Signals[sys.argv[1]], int(sys.argv[2]), sys.argv[3:]
    # A shell's background jobs ignore Ctrl-C, and their children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # As a terminal does, Ctrl-C goes to the workers too.
    os.setpgid(0, 0)
    steps = die_at(step, how, whole_group=how == signal.SIGINT)
    try:
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    finally:
        print(f"\n{next(steps)}")
