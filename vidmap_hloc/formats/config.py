"""Option files: `KEY=VALUE` lines, with the `[section]` headers of simple TOML or INI."""

import re
import tomllib
from pathlib import Path

from vidmap_hloc.formats.text import read_lines
from vidmap_hloc.support.errors import InputError

_SECTION = re.compile(r"\[\s*([\w.-]*)\s*\]")
_ASSIGNMENT = re.compile(r"""(["']?)([\w.-]+)\1\s*=\s*(.*)""")
_CLOSING_QUOTE = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019"}


def read_config(path: Path) -> dict[str, object]:
    """Dotted keys with their values as text, which `apply_settings` converts and checks."""
    settings: dict[str, object] = {}
    prefix = ""
    for number, line in read_lines(path, "config file"):
        where = f"Line {number} of the config file {path}"
        if line.startswith(";"):  # an INI comment
            continue
        if section := _SECTION.fullmatch(line):
            prefix = section[1] + "." if section[1] else ""
            continue
        assignment = _ASSIGNMENT.fullmatch(line)
        if assignment is None:
            raise InputError(f"{where} is {line[:60]!r}. Write KEY=VALUE, [section] or # comment.")
        key, value = prefix + assignment[2], _unquote(assignment[3], where)
        if settings.setdefault(key, value) != value:
            raise InputError(f"{where} sets {key} again, to another value. Keep one of the two.")
    return settings


def _unquote(value: str, where: str) -> str:
    closing = _CLOSING_QUOTE.get(value[:1])
    if closing is None:
        return value
    if len(value) < 2 or not value.endswith(closing):
        raise InputError(f"{where} has a quote that does not end the line. Close it.")
    # Doubled backslashes are TOML's escapes; single ones are a Windows path typed as it is.
    if closing == '"' and "\\" not in re.sub(r'\\[\\"]', "", value):
        try:
            return tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            raise InputError(f"{where} has a stray quote. Quote the whole value once.") from None
    return value[1:-1]
