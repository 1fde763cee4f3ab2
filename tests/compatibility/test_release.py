"""What was written against a release, or stored by it, keeps working.

`release_0.1` holds that release's surface, and its output folder for a rendered clip, less the
cache and the page. Never make these anew.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pycolmap
import pytest
import surface

from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.exports.kinds import KINDS
from vidmap_hloc.formats.trajectory import read_trajectory

RELEASE = Path(__file__).parent / "release_0.1"
DOCS = Path(__file__).parents[2] / "docs"
SURFACE = json.loads((RELEASE / "surface.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE / "run", tmp_path / "run")


def test_every_name_flag_and_option_key_is_still_there():
    assert set(SURFACE["names"]) - set(surface.names()) == set()


@pytest.mark.parametrize("name", SURFACE["callables"])
def test_every_call_still_binds_to_the_same_arguments(name):
    released, current = SURFACE["callables"][name], surface.parameters(name)

    positional = [parameter for parameter in released if parameter[1] != "KEYWORD_ONLY"]
    assert current[: len(positional)] == positional
    assert [parameter for parameter in released if parameter not in current] == []
    assert all(parameter[2] is not None for parameter in current if parameter not in released)


def test_the_manual_imports_only_public_names():
    public = (DOCS / "python.md").read_text()
    manual = "".join(path.read_text() for path in DOCS.glob("*.md"))
    taught = re.findall(r"^from (vidmap_hloc\S*) import ([\w, ]+)", manual, re.MULTILINE)

    assert taught
    for module, names in taught:
        (row,) = re.findall(rf"^\| `{module}` .*", public, re.MULTILINE)
        assert module == "vidmap_hloc.hloc" or all(f"`{n}`" in row for n in names.split(", "))


@pytest.mark.parametrize("kind", [name for name, own in KINDS.items() if not own.is_geographic])
def test_a_stored_run_exports(stored, tmp_path, kind):
    if kind == "rerun":
        pytest.importorskip("rerun")
    output = tmp_path / ("export" + "".join(KINDS[kind].suffixes[:1]))
    video = ["--video", str(RELEASE / "video.mp4")]

    assert main(["export", str(stored), "--format", kind, "--output", str(output), *video]) == 0

    assert output.stat().st_size > 0
    if kind == "tum":
        same = evaluate(read_trajectory(output), read_trajectory(stored))
        assert (same.num_posed, same.scale) == (16, pytest.approx(1))
    if kind == "colmap":
        assert pycolmap.Reconstruction(output / "sparse/0").num_reg_images() == 3


def test_a_stored_run_runs_again(stored):
    before = json.loads((stored / "report.json").read_text())

    assert main(["run", str(RELEASE / "video.mp4"), "--output", str(stored)]) == 0

    after = json.loads((stored / "report.json").read_text())
    assert {key: type(after[key]) for key in before} == {k: type(v) for k, v in before.items()}
    metrics = evaluate(read_trajectory(stored), read_trajectory(RELEASE / "groundtruth.txt"))
    assert metrics.posed == 1
    assert metrics.ate_rmse < 0.005 * metrics.path_length
    assert np.loadtxt(stored / "trajectory.txt").shape == (16, 8)
