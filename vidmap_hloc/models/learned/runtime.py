"""Where networks run: the device, the threads, and the memory between stages."""

import contextlib
import gc
from collections.abc import Iterator
from dataclasses import dataclass

import torch

from vidmap_hloc.models.learned.weights import Weights
from vidmap_hloc.models.options import ModelOptions
from vidmap_hloc.support.errors import InputError


@dataclass(frozen=True)
class Setup:
    """What an adapter's `load` is given."""

    name: str
    options: ModelOptions
    weights: Weights
    device: torch.device


def choose_device(name: str) -> torch.device:
    available = {
        "cuda": torch.cuda.is_available(),
        "mps": torch.backends.mps.is_available(),
        "cpu": True,
    }
    if name == "auto":
        name = next(kind for kind, is_there in available.items() if is_there)
    if not available[name]:
        remedy = (
            "Check the driver with nvidia-smi and install a CUDA build of torch"
            if name == "cuda"
            else "It needs a Mac with Apple silicon. Run on one"
        )
        raise InputError(
            f"torch {torch.__version__} finds no {name} device. {remedy}, or use --device cpu."
        )
    return torch.device(name)


def free_memory(device: torch.device) -> None:
    gc.collect()
    if device.type != "cpu":
        getattr(torch, device.type).empty_cache()


@contextlib.contextmanager
def running_on(device: torch.device, threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise InputError(
            f"The {device.type} device ran out of memory. Run again with --set models.batch_size=1 "
            "or a smaller models.track_size."
        ) from error
    finally:
        torch.set_num_threads(before)
