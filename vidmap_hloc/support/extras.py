"""Packages that only some features need."""

import importlib
from typing import Any

from vidmap_hloc.support.errors import InputError


def import_extra(module: str, feature: str, extra: str, package: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{feature} needs the extra `{extra}`. Install it: pip install {package}"
        ) from None
