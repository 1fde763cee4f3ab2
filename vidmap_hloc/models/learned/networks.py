"""Loads networks when they are first asked for, and frees them when their stage ends."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vidmap_hloc.models.learned import catalog
from vidmap_hloc.models.learned.device_faults import naming_faults
from vidmap_hloc.models.learned.runtime import Setup, choose_device, free_memory, running_on
from vidmap_hloc.models.learned.weights import Weights
from vidmap_hloc.models.options import ModelOptions
from vidmap_hloc.support.errors import InputError


class Networks:
    def __init__(self, options: ModelOptions, threads: int) -> None:
        self._options = options
        self._threads = threads
        self._device = choose_device(options.device)
        self._folder = Path(options.weights_dir).expanduser() if options.weights_dir else None
        if self._folder is not None and not self._folder.is_dir():
            raise InputError(
                f"The weights folder {self._folder} is not a folder. "
                "Check the path, or leave out --weights-dir to download the weights."
            )
        self._loaded: dict[str, Any] = {}
        self.user_files: dict[str, list[Path]] = {}

    @contextlib.contextmanager
    def stage(self) -> Iterator[None]:
        outer = dict(self._loaded)
        try:
            with running_on(self._device, self._threads):
                yield
        finally:
            if len(self._loaded) > len(outer):
                self._loaded = outer
                free_memory(self._device)

    def get(self, name: str) -> Any:
        if name not in self._loaded:
            self._loaded[name] = self._load(name)
        return self._loaded[name]

    def _load(self, name: str) -> Any:
        adapter, weights = catalog.import_adapter(name), Weights(self._folder)
        try:
            with naming_faults(self._device, f"choose a smaller model than {name}"):
                model = adapter.load(Setup(name, self._options, weights, self._device))
        except (InputError, MemoryError):
            raise
        except ImportError as error:
            raise InputError(
                f"Cannot load {name} ({catalog.first_line(error)}). {catalog.install_steps(name)}"
            ) from error
        except Exception as error:  # each package fails in its own way on a wrong file
            files = ", ".join(dict.fromkeys(map(str, weights.used))) or "its cached weights"
            raise InputError(
                f"Cannot load {name} ({catalog.first_line(error)}). "
                f"The weights may be damaged or of another model: fetch again {files}"
            ) from error
        self.user_files[name] = weights.used if self._folder else []
        return model
