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


def half_precision(device: torch.device) -> contextlib.AbstractContextManager[None]:
    """Mixed precision on a CUDA GPU. Elsewhere it is slow, and stays off."""
    if device.type != "cuda":
        return contextlib.nullcontext()
    # By default torch also says yes for the cards before Ampere, which only emulate it.
    is_native = torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.autocast("cuda", torch.bfloat16 if is_native else torch.float16)


@contextlib.contextmanager
def seeded(device: torch.device) -> Iterator[None]:
    """The same random numbers in every call, so also after a resume. The caller's are kept."""
    is_gpu = device.type != "cpu"
    with torch.random.fork_rng([device] if is_gpu else [], device_type=device.type):
        torch.default_generator.manual_seed(0)
        if is_gpu:
            getattr(torch, device.type).manual_seed(0)
        yield


def free_memory(device: torch.device) -> None:
    gc.collect()
    if device.type != "cpu":
        # A GPU that has failed fails here again, which would hide the first error.
        with contextlib.suppress(RuntimeError):
            getattr(torch, device.type).empty_cache()


@contextlib.contextmanager
def running_on(device: torch.device, threads: int) -> Iterator[None]:
    cudnn = torch.backends.cudnn
    threads_before, cudnn_before = torch.get_num_threads(), (cudnn.benchmark, cudnn.deterministic)
    torch.set_num_threads(threads)
    # Else cuDNN may choose its algorithms by timing them, or ones that sum in any order.
    cudnn.benchmark, cudnn.deterministic = False, True
    try:
        with naming_faults(device, _SMALLER_SETTINGS):
            yield
    finally:
        torch.set_num_threads(threads_before)
        cudnn.benchmark, cudnn.deterministic = cudnn_before
