"""Weights from their publishers, or else only from the user's folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import torch

from vidmap_hloc.models.learned.catalog import first_line
from vidmap_hloc.support.errors import InputError


class Weights:
    """Finds the files of one model, and notes which it used."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self.used: list[Path] = []

    def state(self, url: str, only_tensors: bool = True) -> Any:
        """The content of a checkpoint that is published at `url`."""
        name = url.rpartition("/")[2]
        if self._folder is not None:
            path = self._local(self._folder / name, f"Download {url} to there")
        else:
            path = Path(torch.hub.get_dir()) / "checkpoints" / name
            if not path.exists():
                with _downloading(url, name):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    torch.hub.download_url_to_file(url, str(path))
            self.used.append(path)
        return torch.load(path, map_location="cpu", weights_only=only_tensors)

    def hub_file(self, repository: str, name: str) -> Path:
        """A file of a model on Hugging Face."""
        if self._folder is not None:
            folder = self._folder / repository.partition("/")[2]
            return self._local(folder / name, f"Run hf download {repository} --local-dir {folder}")
        import huggingface_hub

        with _downloading(f"{repository} from Hugging Face", repository.partition("/")[2] + "/"):
            self.used.append(Path(huggingface_hub.hf_hub_download(repository, name)))
        return self.used[-1]

    def pretrained(self, kind: Any, repository: str, **keywords: Any) -> Any:
        """`kind.from_pretrained`, for a class of transformers."""
        if self._folder is None:
            name = repository.partition("/")[2] + "/"
            with _downloading(f"{repository} from Hugging Face", name, OSError):
                return kind.from_pretrained(repository, **keywords)
        self.used.append(self.hub_file(repository, "config.json").parent)
        return kind.from_pretrained(self.used[-1], local_files_only=True, **keywords)

    def code(self, repository: str, commit: str, entry: str, **keywords: Any) -> Any:
        """Call an entry point of a GitHub repository that is not a package."""
        name = repository.partition("/")[2]
        if self._folder is None:
            with _downloading(f"https://github.com/{repository}", name + "/", OSError):
                source = f"{repository}:{commit}"
                return _hub_load(
                    source, entry, trust_repo=True, skip_validation=True, verbose=False, **keywords
                )
        folder = self._folder / name
        self._local(
            folder / "hubconf.py",
            f"Run git clone https://github.com/{repository} {folder} && "
            f"git -C {folder} checkout {commit}",
        )
        return _hub_load(str(folder), entry, source="local", **keywords)

    def _local(self, path: Path, remedy: str) -> Path:
        if not path.is_file():
            raise InputError(f"The weights folder lacks {path}. {remedy}")
        self.used.append(path)
        return path


# Bound now, because an adapter may redirect torch.hub.load to `Weights.code`.
_hub_load = torch.hub.load


def serving(state: Any) -> contextlib.AbstractContextManager[Any]:
    """Hand `state` to a constructor that takes no weights and would download its own."""
    return mock.patch.object(torch.hub, "load_state_dict_from_url", return_value=state)


def pretrained_network(weights: Weights, kind: Any, repository: str) -> Any:
    """A network of transformers, which by itself would fill missing weights at random."""
    import huggingface_hub.utils
    import transformers

    # A bar for a download, but none for reading a file.
    transformers.logging.disable_progress_bar()
    huggingface_hub.utils.enable_progress_bars()
    # Its table of unused weights would alarm for nothing. Missing ones are refused below.
    verbosity = transformers.logging.get_verbosity()
    transformers.logging.set_verbosity_error()
    try:
        network, report = weights.pretrained(
            kind, repository, dtype=torch.float32, output_loading_info=True
        )
    finally:
        transformers.logging.set_verbosity(verbosity)
    require_all(report["missing_keys"])
    return network.eval()


def require_all(missing_keys: Any) -> None:
    if missing_keys:
        raise ValueError(f"{len(missing_keys)} weights are missing, such as {min(missing_keys)}")


@contextlib.contextmanager
def _downloading(source: str, name: str, failure: type[Exception] = Exception) -> Iterator[None]:
    try:
        yield
    except failure as error:
        raise InputError(
            f"Cannot download {source} ({first_line(error)}). Check the name and the connection, "
            f"or save it as DIR/{name} and give --weights-dir DIR."
        ) from error
