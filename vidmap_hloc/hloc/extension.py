"""What patches/hloc.patch calls, so that hloc's own modules know our configurations."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

from vidmap_hloc.hloc.configurations import Conf, is_vidmap


def extend(module: str, confs: dict[str, Any], main: Callable[..., Any]) -> Callable[..., Any]:
    """Add ours to the `confs` of an hloc module, and return a `main` that serves both kinds."""
    ours = importlib.import_module(f"vidmap_hloc.hloc.{module}")
    confs.update(ours.confs)

    @functools.wraps(main)
    def either_main(conf: Conf, *args: Any, **kwargs: Any) -> Any:
        return (ours.main if is_vidmap(conf) else main)(conf, *args, **kwargs)

    return either_main
