"""What was written against a release, or stored by it, keeps working.

Each `release_*` folder holds a release's surface, and its output folder for a rendered clip, less
the cache and the page. `release_0.1_several` had the clip twice, with GPS. Never make these anew.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pycolmap
import pytest
import surface

from kills import contents
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.exports.kinds import KINDS
from vidmap_hloc.formats.trajectory import read_trajectory

RELEASE = Path(__file__).parent / "release_0.1"
DOCS = Path(__file__).parents[2] / "docs"
SEVERAL = RELEASE.with_name("release_0.1_several")
SURFACES = [json.loads((own / "surface.json").read_text()) for own in (RELEASE, SEVERAL)]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE / "run", tmp_path / "run")


@pytest.fixture
def stored_several(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.mp4", "b.mp4"):
        shutil.copy(SEVERAL / "video.mp4", name)
    return shutil.copytree(SEVERAL / "run", tmp_path / "run")


@pytest.mark.parametrize("released", SURFACES)
def test_every_name_flag_and_option_key_is_still_there(released):
    assert set(released["names"]) - set(surface.names()) == set()


@pytest.mark.parametrize(
    ("name", "released"), [call for own in SURFACES for call in own["callables"].items()]
)
def test_every_call_still_binds_to_the_same_arguments(name, released):
    current = surface.parameters(name)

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


@pytest.mark.parametrize("kind", ["colmap", "database", "gltf", "gpx", "nerfstudio", "overlay"])
def test_a_stored_run_of_several_inputs_exports(stored_several, tmp_path, kind):
    output = tmp_path / ("export" + "".join(KINDS[kind].suffixes[:1]))

    assert main(["export", "run", "--format", kind, "--output", str(output)]) == 0

    assert output.stat().st_size > 0
    if kind == "colmap":
        assert pycolmap.Reconstruction(output / "sparse/0").num_reg_images() == 8
    if kind == "gpx":
        latitudes = np.array(re.findall(r'lat="([^"]+)"', output.read_text()), float)
        by_that_release = 4.998702006, 4.99883707, 4.998705225
        np.testing.assert_allclose(latitudes[[0, 11, 23]], by_that_release, rtol=0, atol=1e-8)


def test_a_stored_run_that_was_edited_runs_again_and_loses_nothing(stored_several):
    (stored_several / "trajectories/b.txt").write_text("smoothed")
    before = contents(stored_several)
    del before[".vidmap-output.json"]
    (stored_several / "sparse/0/points3D.ply").write_text("mine")

    assert main(["run", "a.mp4", "b.mp4", "--output", "run"]) == 0

    assert contents(stored_several / "earlier-result") == before
    assert (stored_several / "sparse/0/points3D.ply").read_text() == "mine"
    assert not (stored_several / "georeference.json").exists()
    assert np.loadtxt(stored_several / "trajectories/b.txt").shape == (24, 8)
