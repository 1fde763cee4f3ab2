import gc

import pytest


@pytest.fixture
def torch(monkeypatch):
    """Torch on one thread, unable to download."""
    torch = pytest.importorskip("torch", reason="needs the extra `learned`")

    def refuse(url, *_, **__):
        raise OSError(f"tests do not download {url}")

    monkeypatch.setattr(torch.hub, "download_url_to_file", refuse)
    torch.set_num_threads(1)
    torch.manual_seed(0)
    # Each stage ends with a collection, which need not walk through all the imports.
    gc.freeze()
    yield torch
    gc.unfreeze()


@pytest.fixture
def load(torch, tmp_path):
    """Loads an adapter as a run does, with `tmp_path` as the weights folder."""
    from vidmap_hloc.models.learned.networks import Networks
    from vidmap_hloc.models.options import ModelOptions

    def load(name, **options):
        chosen = ModelOptions(**{"device": "cpu", "weights_dir": str(tmp_path), **options})
        return Networks(chosen, threads=1).get(name)

    return load
