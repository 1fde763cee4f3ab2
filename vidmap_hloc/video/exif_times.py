"""The times that pictures carry in their EXIF."""

import re
from collections.abc import Sequence
from pathlib import Path

from vidmap_hloc.formats.stamps import (
    MOST,
    SECOND,
    Stamps,
    are_frame_times,
    as_decimals,
    seconds_of_date,
)
from vidmap_hloc.video.images import read_exif

_PROBES = 8


def stamps_in_exif(folder: Path, names: Sequence[str]) -> Stamps | None:
    """None unless one camera took most of the pictures, and said when."""
    probes = names[:: 1 + len(names) // _PROBES]
    if not any("DateTimeOriginal" in read_exif(folder / name) for name in probes):
        return None
    times, cameras = {}, set()
    for name in names:
        exif = read_exif(folder / name)
        try:
            whole = seconds_of_date(str(exif.get("DateTimeOriginal")))
        except ValueError:  # a clock that was never set gives zeros or blanks
            continue
        fraction = re.sub("[^0-9]", "", str(exif.get("SubsecTimeOriginal")))
        times[name] = whole * SECOND + as_decimals(fraction)
        cameras.add((exif.get("Model"), exif.get("BodySerialNumber")))
    is_usable = len(times) >= MOST * len(names) and len(cameras) == 1
    return Stamps(times, True) if is_usable and are_frame_times([*times.values()]) else None
