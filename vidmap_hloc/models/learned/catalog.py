"""The adapters, what each needs installed, and how to get it."""

import importlib
import importlib.util
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType

from vidmap_hloc.support.errors import InputError

_EXTRA = 'pip install ".[learned]" in the vidmap-hloc checkout'
_MATCHING_BUILDS = (
    "Get builds that belong together: pip install --force-reinstall torch torchvision"
)
# Their own requirements clash with ours or with each other's; the extra has what they need.
_WITHOUT_DEPENDENCIES = {
    "romav2": "romav2==2.0.1",
    "romatch": "romatch==0.1.2",
    "depth_anything_3": "depth-anything-3==0.1.1",
    "geocalib": "git+https://github.com/cvg/GeoCalib@3ee7ec3411160fea5f3ac32377e53137e9119824",
}


@dataclass(frozen=True)
class Adapter:
    module: str  # of this package; it has `load(setup)`
    packages: tuple[str, ...]  # import names, besides torch


_ROMATCH = ("torchvision", "einops", "kornia", "loguru", "romatch")
_HUB = ("huggingface_hub", "safetensors")
_DA3 = Adapter("da3", ("addict", "einops", "omegaconf", *_HUB, "depth_anything_3"))
_TRANSFORMERS_DEPTH = Adapter("transformers_depth", ("torchvision", "transformers"))
# Stands for whichever detector `ModelOptions.masks` names.
MASK_MODEL = "the mask model"
_ADAPTERS = {
    MASK_MODEL: Adapter("transformers_detector", ("torchvision", "transformers")),
    "romav2": Adapter("roma_v2", ("torchvision", "einops", "rich", "romav2")),
    "roma": Adapter("roma_v1", _ROMATCH),
    "roma-indoor": Adapter("roma_v1", _ROMATCH),
    "tiny-roma": Adapter("tiny_roma", _ROMATCH),
    "lightglue": Adapter("lightglue", ("kornia",)),
    "aliked": Adapter("aliked", ("kornia",)),
    "da3": _DA3,
    "da3-nested": _DA3,
    "megaloc": Adapter("megaloc", ("torchvision", *_HUB)),
    "dinov2": Adapter("dinov2", ("transformers",)),
    "geocalib": Adapter("geocalib", ("torchvision", "kornia", "geocalib")),
}


def is_learned(name: str) -> bool:
    return name in _ADAPTERS or "/" in name


def check_packages(names: Iterable[str]) -> None:
    """Name all that is missing at once, so that one round of installing is enough."""
    missing = {
        name: [package for package in _packages(name) if importlib.util.find_spec(package) is None]
        for name in names
    }
    packages = list(dict.fromkeys(package for needed in missing.values() for package in needed))
    if packages:
        users = ", ".join(name for name, needed in missing.items() if needed)
        raise InputError(
            f"Packages are missing for {users}: {', '.join(packages)}. {_remedy(packages)}"
        )


def import_package(package: str) -> None:
    try:
        importlib.import_module(package)
    except Exception as error:  # a broken install fails in any way
        remedy = _MATCHING_BUILDS if package.startswith("torch") else _remedy(["torch", package])
        raise InputError(f"{package} fails to import ({first_line(error)}). {remedy}") from error


def import_adapter(name: str) -> ModuleType:
    for package in _packages(name):
        import_package(package)
    return importlib.import_module(f"{__package__}.{_adapter(name).module}")


def install_steps(name: str) -> str:
    return _remedy(list(_packages(name)))


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200].rstrip(".: ") or type(error).__name__


def _adapter(name: str) -> Adapter:
    return _TRANSFORMERS_DEPTH if "/" in name else _ADAPTERS[name]


def _packages(name: str) -> tuple[str, ...]:
    return "torch", *_adapter(name).packages


def _remedy(packages: list[str]) -> str:
    apart = [_WITHOUT_DEPENDENCIES[name] for name in packages if name in _WITHOUT_DEPENDENCIES]
    steps = [_EXTRA] if len(apart) < len(packages) else []
    if apart:
        steps.append(f"pip install --no-deps {' '.join(apart)}")
    return "Run " + ", then ".join(steps)
