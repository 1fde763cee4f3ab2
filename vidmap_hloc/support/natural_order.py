"""The order in which people number files."""

import re
import unicodedata


def natural_key(name: str) -> tuple[tuple[str | int, ...], str]:
    """A sort key that puts `frame2` before `Frame10`; the name itself breaks ties."""
    parts = re.split(r"([0-9]+)", unicodedata.normalize("NFC", name).casefold())
    # The split alternates text and digits, so keys never compare a string with a number.
    return tuple(int(part) if i % 2 else part for i, part in enumerate(parts)), name
