"""Lists that choose images and give their order."""

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from pathlib import Path

from vidmap_hloc.formats.stamps import Stamps, stamps_in_names
from vidmap_hloc.formats.text import read_lines
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.natural_order import natural_key

ImageList = Path | Sequence[str]


def capture_order(known: Iterable[str], image_list: ImageList | None, source: Path) -> list[str]:
    """The listed names as `source` spells them; without a list, all of them `in_order`."""
    if image_list is None:
        return in_order(known)
    if isinstance(image_list, Path):
        where = f"The image list {image_list}"
        entries = [line for _, line in read_lines(image_list, "image list")]
    else:
        where, entries = "The image list", [str(entry) for entry in image_list]
    exact = set(known)
    by_plain_name = {_plain(name): name for name in sorted(exact)}
    names: dict[str, None] = {}
    for entry in entries:
        # hloc's lists may have intrinsics after the name.
        spellings = map(_plain, [entry, entry.strip(",; \t").strip('"'), *entry.split()[:1]])
        found = (by_plain_name[spelling] for spelling in spellings if spelling in by_plain_name)
        name = entry if entry in exact else next(found, None)
        if name is None:
            raise InputError(
                f"{where} names {entry[:200]!r}, which is not in {source}. "
                f"Give one name a line, such as {min(exact, default='frame1.jpg')!r}."
            )
        if name in names:
            raise InputError(f"{where} names {name!r} twice. Keep one of the two.")
        names[name] = None
    if not names:
        raise InputError(f"{where} is empty. Give one image name a line.")
    return list(names)


def in_order(
    names: Iterable[str], other_stamps: Callable[[str, list[str]], Stamps | None] | None = None
) -> list[str]:
    """Folder after folder: by time if all of its images have one, and else in natural order.

    The times are those in the names, or else `other_stamps` of the folder and its files.
    """
    ordered: list[str] = []
    natural = sorted(names, key=lambda name: tuple(map(natural_key, name.rpartition("/")[::2])))
    for folder, group in groupby(natural, lambda name: name.rpartition("/")[0]):
        name_of = {name.rpartition("/")[2]: name for name in group}
        files = list(name_of)
        stamps = stamps_in_names(files) or (other_stamps and other_stamps(folder, files))
        if stamps and len(stamps.nanoseconds) == len(files):
            files.sort(key=stamps.nanoseconds.__getitem__)
        ordered += map(name_of.__getitem__, files)
    return ordered


def chosen_in_order(known: Iterable[str], image_list: ImageList | None, source: Path) -> list[str]:
    """For hloc, whose scripts list a folder in whatever order the file system gives."""
    return in_order(known if image_list is None else capture_order(known, image_list, source))


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\\", "/").removeprefix("./")
