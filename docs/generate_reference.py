"""Writes commands.md and options.md from the code: `python docs/generate_reference.py`."""

import argparse
import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from vidmap_hloc.cli.vidmap import make_parser
from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.pipeline.options import PRESETS, QUALITIES, Options, make_options
from vidmap_hloc.support.settings import Setting, describe_settings

_PIPE = "\\|"  # within a cell
_NOTICE = "<!-- Written by docs/generate_reference.py. Change the code, then run that script. -->"
_COMMANDS_INTRODUCTION = """\
`vidmap COMMAND --help` prints the same. `python -m vidmap_hloc` is `vidmap`. The keys of `--set`
are in [options.md](options.md), and `glomap vidmap_mapper` is in [glomap.md](glomap.md).

The exit status is 0 for success, 2 for bad input or usage, and 1 if there is no trustworthy
result."""
_OPTIONS_INTRODUCTION = """\
Give an option as `--set KEY=VALUE`, as a line of a `--config` file, or in the `settings` of
`vidmap_hloc.run`. `--set` wins over a flag such as `--start`, then come the config file,
`--quality` and `--preset`. A decimal number may be a ratio, such as `24000/1001`.

```ini
[video]
start = 12.5
auto_mask = false
```"""


def reference_pages() -> dict[str, str]:
    """The text of each page by its file name."""
    pages = {"commands.md": _commands(), "options.md": _options()}
    return {name: "\n\n".join([_NOTICE, *blocks]) + "\n" for name, blocks in pages.items()}


def _commands() -> list[str]:
    (parsers,) = (a.choices for a in make_parser()._actions if isinstance(a.choices, dict))
    overview = [[f"[`{name}`](#vidmap-{name})", p.description] for name, p in parsers.items()]
    blocks = ["# Commands", _COMMANDS_INTRODUCTION, _table(["Command", "Purpose"], overview)]
    for name, parser in parsers.items():
        actions = [a for a in parser._actions if a.dest != "help" and a.help != argparse.SUPPRESS]
        needed = [_spelling(a) for a in actions if a.required or not a.option_strings]
        rows = [[f"`{_spelling(a)}`", (a.help or "") % vars(a)] for a in actions]
        blocks += [
            f"## vidmap {name}",
            parser.description,
            f"```\nvidmap {name} {' '.join(needed)} [flags]\n```",
            _table(["Argument", "Meaning"], rows),
            *filter(None, [parser.epilog]),
        ]
    return blocks


def _spelling(action: argparse.Action) -> str:
    """Not argparse's own, which varies with Python's version and the terminal's width."""
    value = action.metavar or "|".join(map(str, action.choices or [action.dest.upper()]))
    values = [] if action.nargs == 0 else [f"{value}{'...' * (action.nargs in ('*', '+'))}"]
    return " ".join([*action.option_strings[-1:], *values])


def _options() -> list[str]:
    groups: dict[str, list[list[str]]] = {}
    for setting in describe_settings(Options()):
        row = [f"`{setting.key}`", _value(setting.value), _allowed(setting), setting.help]
        groups.setdefault(setting.key.partition(".")[0], []).append(row)
    blocks = ["# Options", _OPTIONS_INTRODUCTION]
    for group, rows in groups.items():
        blocks += [f"## {group}", _table(["Key", "Default", "Allowed", "Meaning"], rows)]
    return [
        *blocks,
        "## What `--preset` sets",
        _differences({name: make_options(preset=name) for name in PRESETS}),
        "## What `--quality` sets",
        _differences({name: make_options(quality=name) for name in QUALITIES}),
    ]


def _allowed(setting: Setting) -> str:
    if setting.choices:
        return ", ".join(map(_value, setting.choices))
    *path, name = setting.key.split(".")
    group = functools.reduce(getattr, path, Options())
    (limits,) = (field.metadata for field in dataclasses.fields(group) if field.name == name)
    ends = ("from", limits.get("minimum")), ("up to", limits.get("maximum"))
    return " ".join(f"{word} {limit}" for word, limit in ends if limit is not None)


def _differences(variants: Mapping[str, Options]) -> str:
    rows = []
    for settings in zip(*map(describe_settings, variants.values()), strict=True):
        values = [_value(setting.value) for setting in settings]
        if len(set(values)) > 1:
            rows.append([f"`{settings[0].key}`", *values])
    return _table(["Key", *(f"`{name}`" for name in variants)], rows)


def _value(value: object) -> str:
    """As `--set` takes it."""
    if isinstance(value, tuple):
        return f"`{','.join(map(str, value)) or '()'}`"
    return f"`{str(value).lower() if value is None or isinstance(value, bool) else value}`"


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', _PIPE) for c in line)} |" for line in lines)


if __name__ == "__main__":
    for file_name, text in reference_pages().items():
        write_text(Path(__file__).parent / file_name, text)
