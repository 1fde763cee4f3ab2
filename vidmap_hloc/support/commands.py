"""What the commands share: one-line failures with the right exit status."""

import argparse
import difflib
import os
import re
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from vidmap_hloc.support import interrupts
from vidmap_hloc.support.errors import InputError, VidmapError
from vidmap_hloc.support.process import tune_process

_BROKEN_PIPE = 141


class Parser(argparse.ArgumentParser):
    """Raises InputError for bad usage, and suggests the nearest flag."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        kwargs["allow_abbrev"] = False
        super().__init__(*args, **kwargs)
        self._is_chosen = False

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        self._is_chosen = True
        return super().parse_known_args(*args, **kwargs)

    def error(self, message: str) -> NoReturn:
        hint = f"See {self.prog} --help."
        if unknown := re.match(r"unrecognized arguments: (--[\w.-]+)", message):
            for flag in difflib.get_close_matches(unknown[1], self._flags(), n=1):
                hint = f"Did you mean {flag}?"
        raise InputError(f"{message[0].upper()}{message[1:]}. {hint}")

    def _flags(self) -> list[str]:
        flags: list[str] = []
        for action in self._actions:
            flags += action.option_strings
            if isinstance(action.choices, dict):
                chosen = (parser for parser in action.choices.values() if parser._is_chosen)
                flags += [flag for parser in chosen for flag in parser._flags()]
        return flags


def exit_status_of(program: str, job: Callable[[], int | None], ends_process: bool = True) -> int:
    """Run `job`, and tell the user about an expected failure without a traceback."""
    try:
        with interrupts.interruptible(ends_process):
            tune_process()
            status = job() or 0
            sys.stdout.flush()
        return status
    except VidmapError as error:
        message, status = str(error), error.exit_status
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except MemoryError:
        message, status = "Out of memory. Try a shorter range or --quality fast.", 1
    except KeyboardInterrupt:
        message, status = "Interrupted.", interrupts.EXIT_STATUS
    print(f"{program}: error: {' '.join(message.splitlines())}", file=sys.stderr)
    return status
