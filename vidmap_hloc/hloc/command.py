"""`python -m` for the stand-ins: each argument of a `main` is a flag, as in hloc."""

import ast
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pycolmap

from vidmap_hloc.support.commands import Parser, exit_status_of
from vidmap_hloc.support.settings import parse_assignments

_SWITCH = {"action": "store_true"}
_ASSIGNMENTS = {"nargs": "+", "metavar": "KEY=VALUE"}
# All other arguments are paths.
_FLAG_KINDS: dict[str, dict[str, Any]] = {
    "as_half": _SWITCH,
    "overwrite": _SWITCH,
    "verbose": _SWITCH,
    "skip_geometric_verification": _SWITCH,
    "features": {"type": lambda text: Path(text) if text.endswith(".h5") else text},
    "max_kps": {"type": int},
    "min_match_score": {"type": float},
    "camera_mode": {"choices": list(pycolmap.CameraMode.__members__)},
    "image_options": _ASSIGNMENTS,
    "mapper_options": _ASSIGNMENTS,
}


def run_module(
    name: str, main: Callable[..., object], confs: Mapping[str, object] | None = None
) -> int:
    """Returns the exit status."""
    parser = Parser(prog=f"python -m vidmap_hloc.hloc.{name}", description=main.__doc__)
    for key, parameter in inspect.signature(main).parameters.items():
        if key == "conf" and confs:
            parser.add_argument("--conf", choices=list(confs), default=next(iter(confs)))
        else:
            kind = _FLAG_KINDS.get(key, {"type": Path})
            parser.add_argument(f"--{key}", required=parameter.default is parameter.empty, **kind)

    def job() -> int:
        given = {k: value for k, value in vars(parser.parse_args()).items() if value is not None}
        if confs:
            given["conf"] = confs[given["conf"]]
        for key in given.keys() & {"image_options", "mapper_options"}:
            given[key] = {k: _literal(text) for k, text in parse_assignments(given[key]).items()}
        result = main(**given)
        if result is None:
            return 1
        print(*(result if isinstance(result, tuple) else [result]), sep="\n")
        return 0

    return exit_status_of(name, job)


def _literal(text: str) -> object:
    """A number, a boolean or a quoted string; anything else stays text."""
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
    return value if isinstance(value, bool | int | float | str) else text
