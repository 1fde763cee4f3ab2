"""The faults, precision and repeatability of a GPU. No test here needs one."""

from types import SimpleNamespace

import numpy as np
import pytest

from vidmap_hloc.models.options import ModelOptions
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.frame import Frame

# The words of torch and of the libraries below it, and what they mean.
FAULTS = {
    "CUDA error: out of memory": "GPU is out of memory",
    "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`": "out of memory",
    "cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED": "GPU is out of memory",
    "MPS backend out of memory (MPS allocated: 9.00 GB)": "GPU is out of memory",
    "CUDA error: CUDA-capable device(s) is/are busy or unavailable": "GPU is busy",
    "CUDA error: no kernel image is available for execution on the device": "GPU is not supported",
    "The NVIDIA driver on your system is too old (found version 11040).": "driver is too old",
    "CUDA error: uncorrectable ECC error encountered": "GPU failed",
    "cuDNN error: CUDNN_STATUS_NOT_INITIALIZED": "GPU failed",
}


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.fixture
def networks(torch):
    from vidmap_hloc.models.learned.networks import Networks

    return lambda device="cpu": Networks(ModelOptions(device=device), threads=1)


@pytest.fixture
def gpu(torch, monkeypatch):
    """Torch sees a GPU with 8 GB."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda: (0.2e9, 8e9))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda: 1.5e9)


@pytest.mark.parametrize(("words", "meaning"), FAULTS.items())
def test_a_fault_of_the_gpu_is_not_blamed_on_the_weights(load, monkeypatch, words, meaning):
    error = RuntimeError(f"{words}\nFor debugging consider passing CUDA_LAUNCH_BLOCKING=1")
    monkeypatch.setattr("vidmap_hloc.models.learned.aliked.load_network", failing(error))

    with pytest.raises(InputError, match=meaning) as raised:
        load("aliked")

    assert "weights" not in str(raised.value) and "\n" not in str(raised.value)


@pytest.mark.parametrize(("words", "meaning"), FAULTS.items())
def test_a_fault_of_the_gpu_is_named_during_a_stage(networks, words, meaning):
    with pytest.raises(InputError, match=meaning), networks().stage():
        raise RuntimeError(words)


@pytest.mark.parametrize("device", ["auto", "cuda"])
@pytest.mark.parametrize(("words", "meaning"), FAULTS.items())
def test_the_gpu_is_tried_before_any_weights_are_fetched(
    networks, gpu, torch, monkeypatch, device, words, meaning
):
    monkeypatch.setattr(torch, "ones", failing(RuntimeError(words)))

    with pytest.raises(InputError, match=f"{meaning}.*--device cpu"):
        networks(device)


def test_a_full_gpu_says_how_much_of_it_the_run_holds(gpu, torch, monkeypatch):
    from vidmap_hloc.models.learned.runtime import running_on

    def message():
        with pytest.raises(InputError) as raised, running_on(torch.device("cuda"), 1):
            raise torch.OutOfMemoryError
        return str(raised.value)

    assert "of 8.0 GB, this run holds 1.5 and 0.2 are free" in message()
    monkeypatch.setattr(torch.cuda, "mem_get_info", failing(RuntimeError("out of memory")))
    assert message().startswith("The GPU is out of memory. Close")


def test_weights_that_do_not_fit_are_not_blamed_on_the_batch(load, torch, monkeypatch):
    full = failing(torch.OutOfMemoryError())
    monkeypatch.setattr("vidmap_hloc.models.learned.aliked.load_network", full)

    with pytest.raises(InputError, match=r"out of memory.*smaller model than aliked"):
        load("aliked")


def test_a_full_host_is_not_blamed_on_the_weights(load, torch, monkeypatch):
    monkeypatch.setattr(
        "vidmap_hloc.models.learned.aliked.load_network", lambda setup: torch.empty(2**58)
    )

    with pytest.raises(MemoryError):
        load("aliked")


def test_freeing_a_failed_gpu_does_not_hide_the_first_error(torch, monkeypatch):
    from vidmap_hloc.models.learned.runtime import free_memory

    monkeypatch.setattr(torch.cuda, "empty_cache", failing(RuntimeError("CUDA error: unknown")))

    free_memory(torch.device("cuda"))


def test_other_errors_are_not_blamed_on_the_gpu(networks, torch):
    with pytest.raises(RuntimeError, match="shapes cannot be multiplied"), networks().stage():
        torch.ones(2, 3) @ torch.ones(2, 3)


@pytest.mark.parametrize(("generation", "name"), [(7, "float16"), (8, "bfloat16")])
def test_a_card_that_only_emulates_bfloat16_gets_float16(gpu, torch, monkeypatch, generation, name):
    from vidmap_hloc.models.learned.runtime import half_precision

    def is_supported(including_emulation=True):
        return including_emulation or generation >= 8

    monkeypatch.setattr(torch.cuda, "is_bf16_supported", is_supported)

    with half_precision(torch.device("cuda")):
        assert torch.is_autocast_enabled("cuda")
        assert torch.get_autocast_dtype("cuda") == getattr(torch, name)


def test_geocalib_gives_the_same_focal_and_leaves_the_callers_random_numbers(torch):
    from vidmap_hloc.models.learned.geocalib import GeoCalib

    def calibrate(images, shared_intrinsics=False):
        camera = SimpleNamespace(f=100 + torch.rand(len(images), 2))
        return {"camera": camera, "focal_uncertainty": 1 + torch.rand(len(images))}

    model = GeoCalib(SimpleNamespace(calibrate=calibrate), torch.device("cpu"), num_views=2)
    rgb = np.zeros((60, 80, 3), np.uint8)
    focals = set()
    for seed in (1, 2):
        state = torch.manual_seed(seed).get_state()
        focals.add(model([Frame(0, 0.0, rgb[..., 0], lambda: rgb)] * 3))
        assert torch.equal(torch.get_rng_state(), state)

    assert len(focals) == 1 and None not in focals


def test_cudnn_is_repeatable_only_during_a_stage(networks, torch, monkeypatch):
    cudnn = torch.backends.cudnn
    monkeypatch.setattr(cudnn, "benchmark", True)

    with networks().stage():
        assert cudnn.deterministic and not cudnn.benchmark

    assert cudnn.benchmark and not cudnn.deterministic
