import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PINS = tomllib.loads((ROOT / "third_party/pins.toml").read_text())


@pytest.mark.parametrize("patch", sorted((ROOT / "patches").glob("*.patch")), ids=lambda p: p.stem)
def test_a_patch_only_adds_lines_and_has_a_pin(patch):
    assert re.fullmatch("[0-9a-f]{40}", PINS[patch.stem]["commit"])
    hunks = re.findall(r"^@@ -\d+,0 \+\d+(?:,(\d+))? @@\n((?:\+.*\n)+)", patch.read_text(), re.M)
    assert len(hunks) == patch.read_text().count("\n@@") > 0
    assert all(int(count or 1) == added.count("\n") for count, added in hunks)


def test_every_dependency_has_a_notice():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    notices = (ROOT / "third_party/NOTICES.md").read_text()
    names = [re.match(r"[\w-]+", requirement)[0] for requirement in project["dependencies"]]
    assert [name for name in names if f"`{name}`" not in notices] == []
