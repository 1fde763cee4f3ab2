"""Progress bars and the time that each stage takes."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


class _Bar(tqdm):
    monitor_interval = 0  # its thread would keep workers from being forked


class Progress:
    def __init__(self, visible: bool = False) -> None:
        # None lets tqdm decide by whether there is a terminal.
        self._hide = None if visible else True
        self.seconds: dict[str, float] = {}

    def __call__(
        self, items: Iterable[Item], label: str, total: int | None = None
    ) -> Iterable[Item]:
        """The same items, with a bar if the standard error stream is a terminal."""
        return _Bar(items, label, total, leave=False, disable=self._hide)

    @contextlib.contextmanager
    def counter(self, label: str, total: int | None) -> Iterator[Callable[[int], object]]:
        """A bar, and the function that tells it how many items are done."""
        with _Bar(None, label, total, leave=False, disable=self._hide) as bar:
            yield lambda done: bar.update(min(done, total or done) - bar.n)

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Shows the name while the block runs, and adds its wall time to `seconds[name]`."""
        start = time.perf_counter()
        try:
            with _Bar(
                desc=name.capitalize(), bar_format="{desc}...", leave=False, disable=self._hide
            ):
                yield
        finally:
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start
