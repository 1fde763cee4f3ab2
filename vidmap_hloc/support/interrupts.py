"""Ctrl-C at any moment.

Python raises it wherever the main thread happens to be. A fork handler or a finaliser swallows it,
an import turns it into another error, and a pool that is just starting hangs on it.
"""

import _thread
import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

EXIT_STATUS = 130
# After this long without an orderly end, the process just exits. Outputs are safe from a kill.
_PATIENCE_SECONDS, _POLL_SECONDS = 5.0, 0.01


class _Interrupt(KeyboardInterrupt):
    """The base class, once it has passed through `exec`, overrides the status of `python -m`."""


def _can_handle() -> bool:
    """Only the main thread hears signals. A shell's background jobs ignore this one."""
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and callable(signal.getsignal(signal.SIGINT))


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C takes effect after the block. A process forked within it never hears one."""
    if not _can_handle():
        yield
        return
    heard = []
    before = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if heard:
            signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def interruptible(ends_process: bool) -> Iterator[None]:
    """After Ctrl-C the block ends soon with KeyboardInterrupt, whatever became of the first one.

    With `ends_process`, nothing follows but Python's own exit, which a later Ctrl-C could hang.
    """
    if not _can_handle():
        yield
        return
    was_heard = was_lost = is_over = False

    def on_signal(*_: object) -> None:
        nonlocal was_heard, was_lost
        if was_heard and not was_lost:
            return  # a second Ctrl-C would cut the cleaning up short
        was_heard, was_lost = True, False
        raise _Interrupt

    def on_unraisable(unraisable: Any) -> None:
        nonlocal was_lost
        if isinstance(unraisable.exc_value, _Interrupt):
            was_lost = True
        elif not was_heard:
            hook(unraisable)

    def watch() -> None:
        # Python's handler waits for a native call to return; the wakeup socket does not.
        with reader:
            if bytes([signal.SIGINT]) not in iter(lambda: reader.recv(1), b""):
                return
            insist(time.monotonic() + _PATIENCE_SECONDS)

    def insist(deadline: float) -> None:
        while not is_over:
            if time.monotonic() > deadline:
                os._exit(EXIT_STATUS)
            if was_lost:
                _thread.interrupt_main()
            time.sleep(_POLL_SECONDS)

    reader, writer = socket.socketpair()
    writer.setblocking(False)
    wakeup = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    _thread.start_new_thread(watch, ())  # it holds no lock, so it need not count against a fork
    hook, sys.unraisablehook = sys.unraisablehook, on_unraisable
    before = signal.signal(signal.SIGINT, on_signal)
    try:
        yield
    except BaseException:
        if not was_heard:
            raise
    finally:
        is_over, sys.unraisablehook = not ends_process, hook
        signal.signal(signal.SIGINT, signal.SIG_IGN if ends_process else before)
        signal.set_wakeup_fd(wakeup)
        writer.close()
    if was_heard:
        raise _Interrupt
