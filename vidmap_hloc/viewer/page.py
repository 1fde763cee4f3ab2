"""Writes a page as one file that needs no network."""

import base64
import dataclasses
import json
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.viewer.content import Page

# In the order in which they need each other.
_SCRIPTS = "data", "dom", "vectors", "painter", "orbit", "space", "picture", "charts", "main"


def write_page(path: Path, page: Page) -> None:
    # With no "<" left, no text can end the element that holds it.
    data = json.dumps(page, default=_encode, separators=(",", ":")).replace("<", "\\u003c")
    script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    template = Template(_asset("page.html"))
    write_text(path, template.substitute(style=_asset("style.css"), data=data, script=script))


def _asset(name: str) -> str:
    return (resources.files("vidmap_hloc.viewer.assets") / name).read_text(encoding="utf-8")


def _encode(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        return vars(value)
    if value.dtype.kind == "f":
        kind = "f4"
    elif value.dtype.itemsize == 1:
        kind = "u1"
    else:
        kind = "u2" if value.dtype == np.uint16 else "i4"
    content = value.astype("<" + kind).tobytes()
    return {"dtype": kind, "base64": base64.b64encode(content).decode()}
