"""Describes the public surface. Run at a release, it prints that release's surface.json."""

import dataclasses
import importlib
import inspect
import json

import vidmap_hloc
from vidmap_hloc.cli import glomap_vidmap_mapper, vidmap
from vidmap_hloc.interop.options import MatchMapperOptions
from vidmap_hloc.pipeline.options import Options
from vidmap_hloc.support.settings import describe_settings

CALLABLES = {
    "vidmap_hloc": "run",
    "vidmap_hloc.hloc.extract_features": "main",
    "vidmap_hloc.hloc.match_features": "main",
    "vidmap_hloc.hloc.match_dense": "main",
    "vidmap_hloc.hloc.reconstruction": "main",
    "vidmap_hloc.hloc.extension": "extend",
    "vidmap_hloc.evaluation.metrics": "evaluate",
    "vidmap_hloc.evaluation.rendering": "Scene write_sequence",
    "vidmap_hloc.evaluation.scenes": (
        "demo_room forward_walk pan_on_the_spot straight_road twin_rooms with_moving_box"
    ),
    "vidmap_hloc.evaluation.simulation": "WalkOptions simulate_walk",
    "vidmap_hloc.formats.trajectory": "read_trajectory",
}


def parameters(qualified_name):
    """Name, kind and default of each."""
    module, _, name = qualified_name.rpartition(".")
    signature = inspect.signature(getattr(importlib.import_module(module), name))
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in signature.parameters.values()
    ]


def _flags(command, parser):
    for action in parser._actions:
        for flag in action.option_strings or [action.metavar]:
            yield f"{command} {flag}"
            yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


def names():
    """Every public name that is not a callable's, as text."""
    (parsers,) = (a.choices for a in vidmap.make_parser()._actions if isinstance(a.choices, dict))
    found = [flag for name, parser in parsers.items() for flag in _flags(f"vidmap {name}", parser)]
    found += _flags("glomap vidmap_mapper", glomap_vidmap_mapper.make_mapper_parser())
    found += [f"vidmap_hloc.{name}" for name in vidmap_hloc.__all__ if getattr(vidmap_hloc, name)]
    found += [f"Report.{field.name}" for field in dataclasses.fields(vidmap_hloc.Report)]
    for owner, options in [("vidmap", Options()), ("glomap", MatchMapperOptions())]:
        for setting in describe_settings(options):
            found.append(f"{owner} --set {setting.key}")
            found += [f"{owner} --set {setting.key}={choice}" for choice in setting.choices or ()]
    for module in ("extract_features", "match_features", "match_dense"):
        confs = importlib.import_module(f"vidmap_hloc.hloc.{module}").confs
        found += [f"{module}.confs[{name}] writes {conf['output']}" for name, conf in confs.items()]
    return found


if __name__ == "__main__":
    qualified = [f"{module}.{name}" for module, own in CALLABLES.items() for name in own.split()]
    callables = {name: parameters(name) for name in qualified}
    print(json.dumps({"callables": callables, "names": names()}, indent=1))
