"""Loads the build of the native module that suits this processor."""

import importlib
import importlib.util
import os
from typing import Any


def _load() -> Any:
    portable = importlib.import_module("glomap_ext._portable")
    if os.environ.get("VIDMAP_PORTABLE") == "1" or not portable.supports_avx2():
        return portable
    if importlib.util.find_spec("glomap_ext._avx2") is None:
        return portable
    return importlib.import_module("glomap_ext._avx2")


native = _load()
