"""The times of a folder's frames, from a text file."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from vidmap_hloc.formats.logs.table import Table
from vidmap_hloc.formats.text import read_lines
from vidmap_hloc.support.errors import InputError


def read_timestamps(path: Path, names: Sequence[str]) -> np.ndarray:
    """Seconds on the file's own clock, for each of the file names, which are in natural order."""
    where = f"The timestamps file {path}"
    known = {name: k for k, name in enumerate(names)}
    listed, lines, cells = [], [], []
    for number, line in read_lines(path, "timestamps file"):
        fields = re.split(r"[\s,;]+", line)
        name = next((own for own in fields if PurePosixPath(own).name in known), None)
        if name or len(fields) == 1 or ":" in line:
            listed.append(name and known[PurePosixPath(name).name])
            lines.append(number)
            cells.append([" ".join(own for own in fields if own != name)])
    if len(cells) != len(names) or not names:
        raise InputError(f"{where} has {len(cells)} times for {len(names)} frames. Give one each.")
    times = Table(where, [], [], lines, cells).seconds(0)
    if len(np.unique(times)) < len(times):
        raise InputError(f"{where} gives two frames one time. Write all the digits.")
    return times if None in listed else times[np.argsort(np.array(listed))]
