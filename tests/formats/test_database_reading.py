import contextlib
import sqlite3

import numpy as np
import pycolmap
import pytest

from foreign_matches import NAMES, make_database, run_sql, short_walk
from vidmap_hloc.formats.database_reader import read_database
from vidmap_hloc.support.errors import InputError

PRIOR_AXES = "qw", "qx", "qy", "qz", "tx", "ty", "tz"
WITHOUT_PRIOR_COLUMNS = "".join(
    f"ALTER TABLE images DROP COLUMN prior_{axis};" for axis in PRIOR_AXES
)


@pytest.fixture
def database(tmp_path):
    return make_database(tmp_path / "it's a #1 ?%20.db")


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_is_the_walk(given):
    expected, found = short_walk().correspondences, given.correspondences
    assert found.names == NAMES
    np.testing.assert_allclose(found.keypoints.xy, expected.keypoints.xy, atol=1e-4)
    np.testing.assert_array_equal(found.cameras[0].params, expected.cameras[0].params)
    matches = {(pair.first, pair.second): pair.matches.tolist() for pair in found.pairs}
    assert matches == {(pair.first, pair.second): pair.matches.tolist() for pair in expected.pairs}


@pytest.mark.parametrize("schema", ["3.8", "3.10", "current"])
def test_every_schema_is_read_and_its_folder_left_alone(database, schema):
    if schema != "3.8":
        run_sql(database, WITHOUT_PRIOR_COLUMNS + "PRAGMA journal_mode = WAL;")
    if schema == "current":
        pycolmap.Database.open(database).close()
    before = snapshot(database.parent)
    database.chmod(0o444)

    given = read_database(database)

    assert_is_the_walk(given)
    assert given.image_ids[NAMES.index("frame10.png")] == 3
    assert snapshot(database.parent) == before


def test_changes_still_in_the_write_ahead_log_are_seen(database):
    with contextlib.closing(sqlite3.connect(database)) as writer:
        writer.executescript("PRAGMA journal_mode = WAL; UPDATE cameras SET width = 641;")
        before = snapshot(database.parent)

        assert read_database(database).correspondences.cameras[0].width == 641
        assert snapshot(database.parent) == before


def test_only_pairs_that_nobody_judged_are_left_to_verify(database):
    pair = "pair_id = (SELECT pair_id FROM matches ORDER BY pair_id LIMIT 1 OFFSET {})".format
    run_sql(
        database,
        f"""DELETE FROM two_view_geometries WHERE {pair(0)};
        UPDATE two_view_geometries SET config = 0 WHERE {pair(1)};
        UPDATE two_view_geometries SET config = 7 WHERE {pair(2)};
        UPDATE two_view_geometries SET config = 0, rows = 0, data = NULL WHERE {pair(3)};""",
    )
    given = read_database(database)
    assert len(given.unverified) == 2
    assert len(given.correspondences.pairs) == len(short_walk().correspondences.pairs) - 4


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("DELETE FROM matches; DELETE FROM two_view_geometries", "no usable matches"),
        ("DELETE FROM images", "no images"),
        ("DROP TABLE keypoints", "no table 'keypoints'"),
        ("DELETE FROM cameras", "camera 1"),
        ("UPDATE cameras SET model = 99", "camera 1"),
        ("UPDATE cameras SET params = zeroblob(8)", "camera 1"),
        ("UPDATE cameras SET params = zeroblob(length(params))", "focal"),
        ("UPDATE keypoints SET rows = 1000000000", "above the limit"),
        ("UPDATE keypoints SET data = zeroblob(4)", "the keypoints of"),
        ("UPDATE keypoints SET rows = 1, data = x'0000c07f0000c07f'", "not pixel positions"),
        ("UPDATE keypoints SET rows = 1, data = zeroblob(8)", "do not exist"),
        ("UPDATE two_view_geometries SET rows = 3", "the matches of"),
        ("UPDATE two_view_geometries SET rows = 2000000000", "above the limit"),
    ],
)
def test_a_damaged_database_is_named(database, damage, message):
    run_sql(database, damage)
    with pytest.raises(InputError, match=message):
        read_database(database)


def test_a_truncated_file_is_refused(database):
    database.write_bytes(database.read_bytes()[:10_000])
    with pytest.raises(InputError, match="Cannot read the database"):
        read_database(database)


def test_images_that_are_named_by_their_times_are_in_time_order(tmp_path):
    names = [f"cam/{round(1700000000.1 + k / 30, 4)}.png" for k in range(len(NAMES))]

    assert read_database(make_database(tmp_path / "a.db", names)).correspondences.names == names


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_list_chooses_and_orders_the_images(database, tmp_path, encoding):
    text = '# backwards\r\n./frame3.png\r\n\r\n"frame2.png";\r\nframe1.png PINHOLE 1 1\r\n'
    (tmp_path / "list.txt").write_bytes(text.encode(encoding))
    found = read_database(database, tmp_path / "list.txt").correspondences
    assert found.names == NAMES[3:0:-1]
    assert sorted((pair.first, pair.second) for pair in found.pairs) == [(0, 1), (0, 2), (1, 2)]


@pytest.mark.parametrize(
    ("names", "message"), [(["other.png"], "not in"), (NAMES[:1] * 2, "twice"), ([], "empty")]
)
def test_a_wrong_list_is_refused(database, names, message):
    with pytest.raises(InputError, match=message):
        read_database(database, names)
