"""Reads and writes the marker of an output folder, and migrates its first version."""

import fnmatch
import json
from collections.abc import Sequence
from pathlib import Path

from vidmap_hloc.formats import output_names
from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.ledger import MARKER_NAME, MARKER_VERSION, Ledger
from vidmap_hloc.support.errors import InputError


def read_ledger(folder: Path) -> Ledger:
    path = folder / MARKER_NAME
    try:
        # Version 1 was empty if its run was killed at once.
        content = json.loads(path.read_bytes() or '{"version": 1, "owned": []}')
        if content["version"] == 1:
            return _of_version_1(folder, list(content["owned"]))
        if content["version"] == MARKER_VERSION:
            return Ledger(folder, content["files"], content["unverified"])
    except FileNotFoundError:
        return Ledger(folder, {}, [])
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} is damaged or from a newer version. Choose another output folder.")


def write_ledger(ledger: Ledger) -> None:
    """Into the marker, which then needs no journal."""
    content, path = ledger.marker(), ledger.folder / MARKER_NAME
    if content["files"]:
        write_text(path, json.dumps(content, indent=0) + "\n")
    else:
        path.unlink(missing_ok=True)
    ledger.drop_journal()


def _of_version_1(folder: Path, owned: Sequence[str]) -> Ledger:
    """It held patterns of top-level names. Of what lies under those, only our own names count."""
    run = output_names.of_run(has_gps=True)
    patterns = [
        *run.results,
        *(run.other_results if "trajectories" in owned else ()),
        *output_names.of_models().all,
        *output_names.of_comparison().all,
        *output_names.of_demo().all,
        r"summary\.csv",
    ]

    def listed(patterns: Sequence[str]) -> list[str]:
        names = output_names.find(folder, patterns, with_obstacles=False)
        return [n for n in names if any(fnmatch.fnmatchcase(n.split("/")[0], o) for o in owned)]

    # The report and the marker were written last. A later change is an edit, or else a copy of
    # the folder, which hides any edit.
    results, end = listed(patterns), (folder / MARKER_NAME).stat().st_mtime_ns
    if "report.json" in results:
        end = min(end, _changed_at(folder / "report.json"))
    is_untouched = all(_changed_at(folder / name) <= end for name in results)
    ledger = Ledger(folder, {}, [])
    for name in results:
        ledger.adopt(name, is_verified=is_untouched)
    for name in listed([*run.cache, r"batch\.json"]):
        ledger.adopt(name, is_verified=True)
    return ledger


def _changed_at(path: Path) -> int:
    status = path.lstat()
    return max(status.st_mtime_ns, status.st_ctime_ns)
