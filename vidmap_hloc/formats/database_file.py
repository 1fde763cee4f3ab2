"""Opens a COLMAP database without changing it or its folder, which pycolmap cannot do."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from vidmap_hloc.support.errors import InputError

# pair_id = PAIR_ID_BASE * smaller image id + larger image id
PAIR_ID_BASE = 2**31 - 1
_SIGNATURE = b"SQLite format 3\0"
_REQUIRED_TABLES = ("cameras", "images", "keypoints")


def is_sqlite(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_SIGNATURE)) == _SIGNATURE
    return False


@contextlib.contextmanager
def open_database(path: Path) -> Iterator[sqlite3.Connection]:
    """Inside the block, SQLite's errors become InputError."""
    if not path.exists():
        raise InputError(f"The database {path} does not exist. Check the path.")
    remedy = "Give the file that COLMAP's feature extractor and matcher wrote."
    if not is_sqlite(path):
        raise InputError(f"{path} is not a readable COLMAP database. {remedy}")
    try:
        with _settled_uri(path.resolve()) as uri:
            connection = sqlite3.connect(uri, uri=True)
            with contextlib.closing(connection):
                connection.text_factory = lambda data: data.decode(errors="surrogateescape")
                if missing := sorted(set(_REQUIRED_TABLES) - table_names(connection)):
                    raise InputError(f"{path} has no table {missing[0]!r}. {remedy}")
                yield connection
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"Cannot read the database {path}: {error}. {remedy}") from None


def table_names(connection: sqlite3.Connection) -> set[str]:
    rows = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
    return {name for (name,) in rows}


def copy_database(path: Path, target: Path) -> None:
    """A copy for pycolmap, which migrates and rewrites whatever it opens."""
    with open_database(path) as source, contextlib.closing(sqlite3.connect(target)) as copy:
        source.backup(copy)


@contextlib.contextmanager
def _settled_uri(path: Path) -> Iterator[str]:
    """Even `mode=ro` creates files beside a database, and `immutable` overlooks its journals."""
    journals = [path.with_name(path.name + suffix) for suffix in ("-wal", "-journal")]
    pending = [journal for journal in journals if journal.is_file() and journal.stat().st_size]
    if not pending:
        yield f"{path.as_uri()}?mode=ro&immutable=1"
        return
    with tempfile.TemporaryDirectory(prefix="vidmap-") as folder:
        for file in (path, *pending):
            shutil.copyfile(file, Path(folder, file.name))
        yield Path(folder, path.name).as_uri()
