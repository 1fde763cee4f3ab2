"""COLMAP's own log, which writes to the terminal past Python."""

import contextlib
from collections.abc import Iterator

import pycolmap


@contextlib.contextmanager
def quiet_colmap() -> Iterator[None]:
    """Hide COLMAP's log, except for errors."""
    before = pycolmap.logging.minloglevel
    pycolmap.logging.minloglevel = int(pycolmap.logging.ERROR)
    try:
        yield
    finally:
        pycolmap.logging.minloglevel = before
