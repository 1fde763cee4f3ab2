"""Choosing models, and what a user is told when one cannot run."""

import importlib.machinery
import importlib.util
import subprocess
import sys
import types

import numpy as np
import pytest

from clips import panning_frames, write_frames
from vidmap_hloc.cli.run import run_keywords
from vidmap_hloc.cli.vidmap import main, make_parser
from vidmap_hloc.models.factory import Models
from vidmap_hloc.models.learned import catalog
from vidmap_hloc.models.options import ModelOptions
from vidmap_hloc.pipeline.options import make_options
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.frame import Frame


@pytest.fixture
def refusal(tmp_path, capsys):
    """The one line with which `vidmap run` refuses these flags, before it has made anything."""
    write_frames(tmp_path / "frames", panning_frames(4))

    def refusal(*flags):
        arguments = "run", tmp_path / "frames", "--output", tmp_path / "out", *flags
        assert main(list(map(str, arguments))) == 2
        assert not (tmp_path / "out").exists()
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return refusal


def hide(monkeypatch, is_hidden):
    find = importlib.util.find_spec
    present = importlib.machinery.ModuleSpec("present", None)
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: None if is_hidden(name) else find(name, *rest) or present,
    )


def test_flags_win_over_the_preset():
    flags = "run a --output b --preset paper --matcher tiny-roma --depth none --weights-dir w"
    keywords = run_keywords(make_parser().parse_args(flags.split()))

    models = make_options(keywords["preset"], settings=keywords["settings"]).models

    assert (models.matcher, models.depth, models.weights_dir) == ("tiny-roma", "none", "w")
    assert (models.retrieval, models.focal, models.detector) == ("megaloc", "geocalib", "aliked")


def test_a_matcher_chosen_alone_brings_what_it_needs():
    assert ModelOptions(matcher="lightglue").detector == "aliked"
    assert make_options(settings={"models.matcher": "roma"}).tracking.max_sigma == 8
    own = {"models.matcher": "roma", "tracking.max-sigma": 2}
    assert make_options(settings=own).tracking.max_sigma == 2


def test_the_default_models_leave_torch_alone():
    code = (
        "import sys; from vidmap_hloc.cli.vidmap import make_parser; make_parser()\n"
        "assert 'vidmap_hloc.models.factory' not in sys.modules\n"
        "from vidmap_hloc.models.factory import ModelOptions, Models\n"
        "Models(ModelOptions(), 1).matcher(1); assert 'torch' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--matcher loftr", "one of patch, romav2"),
        ("--depth midas", "OWNER/NAME"),
        ("--depth ../weights", "--weights-dir"),
        ("--matcher lightglue --seeds corners", "--seeds aliked"),
        ("--device cuda", "leave out --device"),
    ],
)
def test_a_bad_choice_is_refused(refusal, flags, remedy):
    assert remedy in refusal(*flags.split())


def test_every_missing_package_is_named_at_once(refusal, monkeypatch):
    hide(monkeypatch, lambda name: name in ("torch", "romav2", "geocalib"))

    line = refusal("--preset", "paper")

    assert 'pip install ".[learned]"' in line
    assert "pip install --no-deps romav2==2.0.1 git+https://github.com/cvg/GeoCalib" in line


def test_a_package_apart_from_the_extra_gets_only_its_own_step(refusal, monkeypatch):
    hide(monkeypatch, lambda name: name == "romatch")

    assert refusal("--matcher", "roma").endswith(
        "romatch. Run pip install --no-deps romatch==0.1.2"
    )


def test_a_broken_package_is_reported(tmp_path, monkeypatch):
    (tmp_path / "torchvision.py").write_text("raise RuntimeError('operator nms does not exist')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "torchvision", raising=False)

    with pytest.raises(InputError, match=r"nms does not exist.*--force-reinstall torch"):
        catalog.import_package("torchvision")


@pytest.mark.parametrize("device", ["cuda", "mps"])
def test_a_missing_device_is_refused(refusal, torch, monkeypatch, device):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)

    line = refusal("--seeds", "aliked", "--device", device)

    assert f"no {device} device" in line and "--device cpu" in line


def test_missing_and_damaged_weights_are_refused(refusal, torch, tmp_path):
    flags = "--seeds", "aliked", "--weights-dir"
    assert "is not a folder" in refusal(*flags, tmp_path / "nowhere")
    assert "Download https://github.com/Shiaoming/ALIKED/" in refusal(*flags, tmp_path)
    line = refusal("--retrieval", "dinov2", "--weights-dir", tmp_path)
    assert f"hf download facebook/dinov2-small --local-dir {tmp_path / 'dinov2-small'}" in line

    path = tmp_path / "aliked-n16.pth"
    path.write_text("<html>Not found</html>")
    assert f"fetch again {path}" in refusal(*flags, tmp_path)
    torch.save({"of.another.model": torch.zeros(1)}, path)
    assert f"fetch again {path}" in refusal(*flags, tmp_path)


def test_weights_are_downloaded_once_and_a_failure_names_the_way_round(
    refusal, torch, tmp_path, monkeypatch
):
    from kornia.feature import ALIKED

    monkeypatch.setattr(torch.hub, "get_dir", lambda: str(tmp_path / "hub"))
    assert "save it as DIR/aliked-n16.pth and give --weights-dir DIR" in refusal(
        "--seeds", "aliked"
    )

    urls = []

    def download(url, path):
        urls.append(url)
        torch.save(ALIKED().state_dict(), path)

    monkeypatch.setattr(torch.hub, "download_url_to_file", download)
    for _ in range(2):
        Models(ModelOptions(seeds="aliked"), 1)
    assert urls == ["https://github.com/Shiaoming/ALIKED/raw/main/models/aliked-n16.pth"]


def test_running_out_of_device_memory_names_the_options(torch):
    from vidmap_hloc.models.learned.runtime import running_on

    with pytest.raises(InputError, match="batch_size=1"), running_on(torch.device("cpu"), 1):
        raise torch.OutOfMemoryError


def test_megaloc_runs_from_a_checkout_in_the_weights_folder(load, torch, tmp_path):
    import safetensors.torch

    folder = tmp_path / "MegaLoc"
    folder.mkdir()
    safetensors.torch.save_file({"gain": torch.tensor(2.0)}, folder / "model.safetensors")
    with pytest.raises(InputError, match=r"git clone https://github\.com/gmberton/MegaLoc"):
        load("megaloc")
    (folder / "hubconf.py").write_text(
        "import torch\n"
        "class MegaLoc(torch.nn.Module):\n"
        "    def __init__(self):\n"
        "        super().__init__()\n"
        "        self.gain = torch.nn.Buffer(torch.tensor(0.0))\n"
        "    def forward(self, image):\n"
        "        return self.gain * torch.tensor([image.shape[2:]])\n"
    )
    rgb = np.zeros((60, 80, 3), np.uint8)

    descriptors = load("megaloc")([Frame(0, 0.0, rgb[..., 0], lambda: rgb)])

    assert descriptors.tolist() == [[2 * 336, 2 * 448]]


def test_geocalib_gets_the_local_checkpoint_and_may_find_no_focal(
    load, torch, tmp_path, monkeypatch
):
    class GeoCalib(torch.nn.Module):
        def __init__(self, weights):
            super().__init__()
            self.state = torch.hub.load_state_dict_from_url(f"{weights}.tar")

        def calibrate(self, image):
            raise torch.linalg.LinAlgError

    monkeypatch.setitem(sys.modules, "geocalib", types.SimpleNamespace(GeoCalib=GeoCalib))
    torch.save({"model": "mine"}, tmp_path / "geocalib-pinhole.tar")
    rgb = np.zeros((60, 80, 3), np.uint8)

    model = load("geocalib")

    assert model._network.state == {"model": "mine"}
    assert model([Frame(0, 0.0, rgb[..., 0], lambda: rgb)]) is None
