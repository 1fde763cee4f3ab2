"""Our configurations in hloc's shape, and the way back to hloc for all others."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from vidmap_hloc.pipeline.front_end.inputs import Footage
from vidmap_hloc.pipeline.options import PRESETS, Options, make_options
from vidmap_hloc.support.errors import InputError

Conf = Mapping[str, Any]

_MODEL_NAME = "vidmap"
_MODEL_DEFAULTS = {"name": _MODEL_NAME, "preset": "cpu", "quality": "balanced", "settings": {}}


class Confs(dict[str, dict[str, Any]]):
    """Holds ours, and finds any other name among those of hloc's module."""

    def __init__(self, module: str, output_prefix: str) -> None:
        self._module = module
        for preset in PRESETS:
            # hloc's scripts expect every image to get keypoints and a pose.
            for suffix, settings in (("", {"tracking.max_interval": 1}), ("_keyframes", {})):
                name = f"{_MODEL_NAME}_{preset}{suffix}"
                model = {**_MODEL_DEFAULTS, "preset": preset, "settings": settings}
                self[name] = {"output": output_prefix + name, "model": model, "preprocessing": {}}

    def __missing__(self, name: str) -> dict[str, Any]:
        try:
            return real_module(self._module).confs[name]
        except InputError:
            raise KeyError(f"{name}: without hloc there are only {', '.join(self)}") from None


def is_vidmap(conf: Conf) -> bool:
    return conf.get("model", {}).get("name") == _MODEL_NAME


def real_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(f"hloc.{name}")
    except ImportError as error:
        raise InputError(
            f"This configuration needs hloc, which does not import ({error}). "
            "Install hloc, or choose a vidmap configuration."
        ) from None


def tracker_settings(conf: Conf, image_dir: Path) -> tuple[Footage, Options, int | None]:
    """What to track, how, and on how many threads."""
    defaults: dict[str, Any] = _MODEL_DEFAULTS | dict.fromkeys(["mask", "depth_dir", "threads"])
    if unknown := conf["model"].keys() - defaults.keys():
        raise InputError(
            f"The configuration's model has no key {min(unknown)!r}. Its keys are "
            f"{', '.join(defaults)}; options go into its settings."
        )
    model = defaults | conf["model"]
    mask, depth_dir = (Path(model[key]) if model[key] else None for key in ("mask", "depth_dir"))
    options = make_options(model["preset"], model["quality"], model["settings"])
    return Footage(image_dir, mask, depth_dir), options, model["threads"]
