"""A sequence whose items are loaded when they are asked for."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")


class LazySequence(Sequence[Item]):
    """Keeps the `cached` items that were used last."""

    def __init__(self, length: int, load: Callable[[int], Item], cached: int = 0) -> None:
        self._length = length
        self._load = functools.lru_cache(cached)(load)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        return self._load(range(self._length)[index])
