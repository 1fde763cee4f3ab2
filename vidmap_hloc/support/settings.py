"""Options declared once, as dataclass fields, then set and listed by dotted key."""

import dataclasses
import difflib
import functools
import os
import re
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from vidmap_hloc.support.errors import InputError

Value = TypeVar("Value")
Options = TypeVar("Options")

_NONE_WORDS = ("none", "null", "")
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


class Setting(NamedTuple):
    """One option, as help text and documentation show it."""

    key: str
    value: object
    help: str
    choices: tuple[object, ...] | None


def option(
    default: Value,
    help: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: Sequence[object] | None = None,
) -> Value:
    """A dataclass field with help text and limits; both limits are inclusive."""
    metadata = {
        "help": help,
        "minimum": minimum,
        "maximum": maximum,
        "choices": None if choices is None else tuple(choices),
    }
    return dataclasses.field(default=default, metadata=metadata)


def describe_settings(options: object) -> Iterator[Setting]:
    """Every option of a nested dataclass with its current value, in declaration order."""
    for key, leaf in _leaves(options):
        yield Setting(key, leaf.value, leaf.metadata.get("help", ""), leaf.metadata.get("choices"))


def apply_settings(options: Options, settings: Mapping[str, object]) -> Options:
    """A copy of `options` with the dotted keys set; values are typed text or Python values."""
    leaves = dict(_leaves(options))
    changes = {}
    for typed_key, value in settings.items():
        key = typed_key.strip().lower().replace("-", "_")
        if key not in leaves:
            raise InputError(f"There is no option {typed_key!r}. {_suggestion(key, list(leaves))}")
        changes[key] = _checked_value(key, value, leaves[key])
    return _replace(options, changes, prefix="")


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """`KEY=VALUE` strings as a mapping; the last value of a repeated key wins."""
    settings = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"Cannot read the setting {assignment!r}. Write it as KEY=VALUE.")
        settings[key.strip()] = value.strip()
    return settings


class _Leaf(NamedTuple):
    value: object
    annotation: Any
    metadata: Mapping[str, Any]


def _leaves(options: Any, prefix: str = "") -> Iterator[tuple[str, _Leaf]]:
    annotations = typing.get_type_hints(type(options))
    for field in dataclasses.fields(options):
        key, value = prefix + field.name, getattr(options, field.name)
        if dataclasses.is_dataclass(value):
            yield from _leaves(value, key + ".")
        else:
            yield key, _Leaf(value, annotations[field.name], field.metadata)


def _replace(options: Any, changes: Mapping[str, object], prefix: str) -> Any:
    # One replacement a group, so that its __post_init__ never sees a half-applied state.
    values = {}
    for field in dataclasses.fields(options):
        key, value = prefix + field.name, getattr(options, field.name)
        if dataclasses.is_dataclass(value):
            values[field.name] = _replace(value, changes, key + ".")
        elif key in changes:
            values[field.name] = changes[key]
    return dataclasses.replace(options, **values)


def _suggestion(key: str, known_keys: list[str]) -> str:
    if members := [known for known in known_keys if known.startswith(key + ".")]:
        return f"It is a group; set one of its options, such as {members[0]!r}."

    def similarity(known: str) -> tuple[float, float]:
        # The name alone counts too, because the group is often left out or mistaken.
        whole = difflib.SequenceMatcher(None, key, known).ratio()
        name = difflib.SequenceMatcher(None, key.split(".")[-1], known.split(".")[-1]).ratio()
        return max(whole, name), whole

    return f"Did you mean {max(known_keys, key=similarity)!r}?"


def _checked_value(key: str, value: object, leaf: _Leaf) -> object:
    kind = leaf.annotation
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        if value is None or (isinstance(value, str) and value.strip().lower() in _NONE_WORDS):
            return None
        (kind,) = (member for member in typing.get_args(kind) if member is not types.NoneType)
    if typing.get_origin(kind) is tuple:
        item_kind = typing.get_args(kind)[0]
        return tuple(_checked_scalar(key, item, item_kind, leaf.metadata) for item in _items(value))
    return _checked_scalar(key, value, kind, leaf.metadata)


def _items(value: object) -> Iterable[object]:
    if isinstance(value, str):
        return re.findall(r"[^\s,;]+", value.strip().strip("[]()"))
    return value if isinstance(value, Iterable) else [value]


def _checked_scalar(key: str, value: object, kind: type, limits: Mapping[str, Any]) -> object:
    try:
        result = _convert(value, kind)
    except (ValueError, TypeError, ZeroDivisionError):
        has_comma = kind in (int, float) and "," in str(value)
        hint = " Write numbers without commas, as in 1234.5." if has_comma else ""
        raise InputError(f"{key} must be {_EXPECTED[kind]}, not {value!r}.{hint}") from None
    minimum, maximum, choices = (limits.get(name) for name in ("minimum", "maximum", "choices"))
    if choices is not None and kind is str and result not in choices:
        result = next((choice for choice in choices if choice.lower() == result.lower()), result)
    if choices is not None and result not in choices:
        raise InputError(f"{key} must be one of {', '.join(map(str, choices))}, not {value!r}.")
    if minimum is not None and result < minimum:
        raise InputError(f"{key} must be at least {minimum}, not {value}.")
    if maximum is not None and result > maximum:
        raise InputError(f"{key} must be at most {maximum}, not {value}.")
    return result


def _convert(value: Any, kind: type) -> Any:
    if kind is str:
        return os.fsdecode(value).strip()
    value = str(value).strip()  # so that True is no number
    if kind is float and "/" in value:  # frame rates, such as 24000/1001
        numerator, denominator = map(_parser(float), value.split("/"))
        value = numerator / denominator
    elif kind is int and not value.lstrip("+-").isdecimal():  # such as 2e6; a long seed stays exact
        value = _parser(float)(value)
    return _parser(kind)(value)


@functools.cache
def _parser(kind: type) -> Callable[[object], Any]:
    from pydantic import TypeAdapter  # a run without settings starts without it

    return TypeAdapter(kind, config={"allow_inf_nan": False}).validate_python
