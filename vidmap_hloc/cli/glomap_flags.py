"""Parses the command line of `glomap mapper`, in GLOMAP's spelling and in COLMAP's."""

import argparse
import configparser
import sys
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from vidmap_hloc.cli.glomap_spellings import (
    CHOICES,
    COLMAP_FLAGS,
    GLOMAP_FLAGS,
    boolean,
    current_names,
    optional_path,
)
from vidmap_hloc.support.commands import Parser
from vidmap_hloc.support.errors import InputError

IMAGE_LIST, THREADS = "GlobalMapper.image_list_path", "GlobalMapper.num_threads"
_PROJECT = "project_path"
_METAVARS: dict[object, str] = {boolean: "0|1", optional_path: "PATH"}


def make_parser(command: str, description: str, used: Collection[str]) -> Parser:
    """It accepts all flags; its help shows those that spell a `used` one."""
    parser = Parser(prog=f"glomap {command}", description=description)
    add = parser.add_argument
    add("--database_path", type=Path, required=True, metavar="DB", help="it is only read")
    add("--output_path", type=Path, required=True, metavar="DIR", help="the model goes to DIR/0")
    add("--image_path", type=optional_path, metavar="DIR", help="for the colours of the points")
    add("--output_format", choices=("bin", "txt"), default="bin", help="default: bin")
    add(f"--{_PROJECT}", metavar="INI", help="COLMAP's project file; the command line wins")
    for flag, kind in GLOMAP_FLAGS.items():
        names, choices = current_names(flag), CHOICES.get(flag, "").split() or None
        if names[0] not in used:
            text = argparse.SUPPRESS
        elif names != [flag]:
            text = "sets " + " and ".join(names)
        else:
            text = "as in COLMAP" if flag in COLMAP_FLAGS else "as in GLOMAP"
        metavar = None if choices else _METAVARS.get(kind, "N")
        add(f"--{flag}", type=kind, choices=choices, metavar=metavar, help=text)
    return parser


def parse(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    """With what a project file adds."""
    finder = Parser(prog=parser.prog, add_help=False)
    finder.add_argument(f"--{_PROJECT}", type=optional_path)
    project = finder.parse_known_args(argv)[0].project_path
    return parser.parse_args([*(_project_flags(project) if project else []), *argv])


def _project_flags(path: Path) -> list[str]:
    from vidmap_hloc.formats.text import read_lines

    project = configparser.ConfigParser(interpolation=None)
    project.optionxform = str  # type: ignore[assignment, method-assign]
    # COLMAP's first keys are in no section.
    lines = ["[.]", *(line for _, line in read_lines(path, "project file"))]
    try:
        project.read_file(lines)
    except configparser.Error:
        raise InputError(
            f"{path} is not a project file of COLMAP. Write each KEY=VALUE once, on its own line."
        ) from None
    known = {*GLOMAP_FLAGS, "database_path", "output_path", "image_path"}
    values = {
        f"{section}.{key}".lstrip("."): value
        for section in project.sections()
        for key, value in project[section].items()
    }
    # A project holds the options of COLMAP's other commands too.
    unknown = [key for key in values if key.startswith("GlobalMapper.") and key not in known]
    warn(f"{key} in {path} is no option of COLMAP 4.2 and is ignored." for key in unknown)
    return [f"--{key}={value}" for key, value in values.items() if key in known]


def colmap_only_flag(argv: Sequence[str]) -> str | None:
    """The first one that a real GLOMAP would refuse."""
    flags = (word.partition("=")[0] for word in argv if word.startswith("--"))
    return next((flag for flag in flags if flag[2:] in (*COLMAP_FLAGS, _PROJECT)), None)


def given_flags(arguments: argparse.Namespace, used: Collection[str]) -> dict[str, Any]:
    """The values of the `used` flags, by their `current_names`; any other flag gets a warning."""
    given = {flag: value for flag in GLOMAP_FLAGS if (value := vars(arguments)[flag]) is not None}
    spelled: dict[str, str] = {}
    for flag, value in given.items():
        for name in current_names(flag):
            if given[other := spelled.setdefault(name, flag)] != value:
                raise InputError(f"--{other} and --{flag} contradict each other. Keep one.")
    ignored = (flag for flag in given if current_names(flag)[0] not in used)
    warn(f"--{flag} has no meaning here and is ignored." for flag in ignored)
    return {name: given[flag] for name, flag in spelled.items() if name in used}


def threads_of(flags: dict[str, Any]) -> int:
    from vidmap_hloc.support.threads import choose_threads

    return choose_threads(None if flags.get(THREADS, -1) == -1 else flags[THREADS])


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
