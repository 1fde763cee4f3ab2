"""Where networks run: the device, the threads, and the memory between stages."""

import contextlib
import gc
from collections.abc import Iterator
from dataclasses import dataclass

import torch

from vidmap_hloc.models.learned.device_faults import naming_faults
from vidmap_hloc.models.learned.weights import Weights
from vidmap_hloc.models.options import ModelOptions
from vidmap_hloc.support.errors import InputError

_SMALLER_SETTINGS = (
    "need less: --set models.batch_size=1 or a smaller models.track_size for a dense matcher, "
    "and see docs/models.md for the other models"
)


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
    device = torch.device(name)
    with naming_faults(device, "use --device cpu"):
        _try_out(device)
    return device


def _try_out(device: torch.device) -> None:
    """Weights can be copied to a GPU that torch has no code for; only arithmetic fails there."""
    if device.type == "cuda":
        ones = torch.ones(1, 1, 8, 8, device=device)
        torch.nn.functional.conv2d(ones @ ones, ones).item()


def free_memory(device: torch.device) -> None:
    gc.collect()
    if device.type != "cpu":
        # A GPU that has failed fails here again, which would hide the first error.
        with contextlib.suppress(RuntimeError):
            getattr(torch, device.type).empty_cache()


@contextlib.contextmanager
def running_on(device: torch.device, threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with naming_faults(device, _SMALLER_SETTINGS):
            yield
    finally:
        torch.set_num_threads(before)
