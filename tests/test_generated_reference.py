"""The reference of commands and options says what the code does."""

import runpy
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("name", ["commands.md", "options.md"])
def test_the_reference_is_not_stale(name):
    pages = runpy.run_path(str(DOCS / "generate_reference.py"))["reference_pages"]()

    written = (DOCS / name).read_text(encoding="utf-8")
    assert written == pages[name], "Run python docs/generate_reference.py"
