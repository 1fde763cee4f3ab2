"""Tells a full, busy or unsupported GPU from other errors, and says what to do about it."""

import contextlib
import re
from collections.abc import Iterator

import torch

from vidmap_hloc.models.learned.catalog import first_line
from vidmap_hloc.support.errors import InputError

# Only torch's own CUDA allocator has a type of error. The driver, cuBLAS, cuDNN, cuSOLVER and
# Metal are known by their words.
_FULL = re.compile(r"(CUDA|CUDA (driver )?error:|MPS backend) out of memory|_ALLOC(ATION)?_FAILED")
_BUSY = re.compile(r"busy or unavailable")
_UNSUPPORTED = re.compile(r"no kernel image|_ARCH_MISMATCH|invalid device function")
_OLD_DRIVER = re.compile(r"driver version is insufficient|driver .* too old|unsupported toolchain")
_OTHER = re.compile(r"CUDA (driver )?error|\bCU(BLAS|DNN|SOLVER)_STATUS_")
_HOST_FULL = re.compile(r"DefaultCPUAllocator: (can't allocate|not enough) memory")


@contextlib.contextmanager
def naming_faults(device: torch.device, to_need_less: str) -> Iterator[None]:
    """Raises InputError for a fault of the device. `to_need_less` is advice for a full one."""
    try:
        yield
    except RuntimeError as error:
        if _HOST_FULL.search(str(error)):
            raise MemoryError from error
        if (message := _explain(error, device, to_need_less)) is None:
            raise
        raise InputError(message) from error


def _explain(error: RuntimeError, device: torch.device, to_need_less: str) -> str | None:
    text, cause = str(error), first_line(error)
    if isinstance(error, torch.OutOfMemoryError) or _FULL.search(text):
        return (
            f"The GPU is out of memory{_memory_text(device)}. "
            f"Close other programs that use it, or {to_need_less}."
        )
    if _BUSY.search(text):
        return (
            f"The GPU is busy ({cause}). Wait for the program that nvidia-smi shows on it, "
            "choose another GPU with CUDA_VISIBLE_DEVICES, or use --device cpu."
        )
    if _UNSUPPORTED.search(text):
        return (
            f"The GPU is not supported by torch {torch.__version__} ({cause}). "
            "Install a build of torch for this card, or use --device cpu."
        )
    if _OLD_DRIVER.search(text):
        return (
            f"The GPU's driver is too old for torch {torch.__version__} ({cause}). "
            "Update it, install a build of torch for an older CUDA, or use --device cpu."
        )
    if _OTHER.search(text):
        return (
            f"The GPU failed ({cause}). "
            "Check with nvidia-smi that it works and has free memory, or use --device cpu."
        )
    return None


def _memory_text(device: torch.device) -> str:
    if device.type != "cuda":
        return ""
    try:
        free, total = torch.cuda.mem_get_info()
    except RuntimeError:  # too full even to ask
        return ""
    held = torch.cuda.memory_reserved()
    return (
        f" (of {total / 1e9:.1f} GB, this run holds {held / 1e9:.1f} and {free / 1e9:.1f} are free)"
    )
