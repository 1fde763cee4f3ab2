"""Loads the build of the native module that suits this processor."""

import importlib
import importlib.util
import os
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["native"]


def _load() -> ModuleType:
    if importlib.util.find_spec("glomap_ext._portable") is None:
        raise ImportError(
            f"The solver in {Path(__file__).parent} is not compiled for this Python. To work in "
            'the checkout, run `pip install -e ".[test]"` there. To use an installed copy, start '
            "Python in another folder."
        )
    portable = importlib.import_module("glomap_ext._portable")
    if os.environ.get("VIDMAP_PORTABLE") == "1" or not portable.supports_avx2():
        return portable
    if importlib.util.find_spec("glomap_ext._avx2") is None:
        return portable
    return importlib.import_module("glomap_ext._avx2")


if TYPE_CHECKING:
    from glomap_ext import _portable as native
else:
    native = _load()
