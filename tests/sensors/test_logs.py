"""GPS and IMU logs, as people and devices save them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensor_files import ORIGIN, geographic, subtitles
from vidmap_hloc.formats.logs.gps import read_gps
from vidmap_hloc.formats.logs.imu import read_imu, read_mount
from vidmap_hloc.geometry.earth import to_geographic, to_local
from vidmap_hloc.support.errors import InputError

TIMES = np.arange(5) * 0.5
PLACES = np.array([[-33.5, 151.25, 12.5]]) + np.outer(TIMES, [2e-5, 4e-5, 1])
ROWS = np.column_stack([TIMES, PLACES])


def lines(layout, rows=ROWS):
    return "".join(layout.format(*row) + "\n" for row in rows)


def saved(tmp_path, content, encoding="utf-8"):
    (path := tmp_path / "log.txt").write_text(content, encoding, newline="")
    return path


PLAIN = lines("{},{:.6f},{:.6f},{}")
GPX = '<?xml version="1.0"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{}</gpx>'
POINT = '<trkpt lat="{1}" lon="{2}"><ele>{3}</ele><time>1970-01-01T00:00:0{0}Z</time></trkpt>'
GPS_LOGS = {
    "header": "t,lat,lon,alt\n" + PLAIN,
    "no header": PLAIN,
    "commented header": "# time latitude longitude altitude\n" + PLAIN.replace(",", " "),
    "title and gaps": "Flight 7\n\nt,lat,lon,alt\n,,,\n" + PLAIN.replace("\n", "\r\n\r\n"),
    "decimal commas": "t;lat;lon;alt\n" + PLAIN.replace(",", ";").replace(".", ","),
    "other order": "Longitude,note,Latitude,Alt (ft),Time [ms]\n"
    + lines('{2},"a, b",{1},{3},{0}', ROWS * [1000, 1, 1, 1 / 0.3048]),
    "clock times": "time,lat,lon,alt\n" + lines("1970-01-01 00:00:0{},{},{},{}"),
    "unsorted, twice": PLAIN + lines("{},{:.6f},{:.6f},{}", ROWS[::-1]),
    "no fix, cut off": "t,lat,lon,alt\n-1,0,0,0\n-0.5,,,\n" + PLAIN + "2.5,-33.4",
    "gpx": GPX.format(f"<trk><trkseg>{lines(POINT)}</trkseg></trk>"),
    "srt": subtitles(TIMES, PLACES),
    "srt, misspelt": subtitles(TIMES, PLACES, "[latitude : {}] [longtitude : {}] [altitude: {}]"),
    "srt, pair": subtitles(TIMES, PLACES, "HOME(1.0,2.0)\nGPS({1},{0},16) BAROMETER:{2}"),
    "srt, mini": subtitles(TIMES, PLACES, "GPS ({1}, {0}, 26), D 4.1m, H {2}m, H.S 4.8m/s"),
    "srt, latitude first": subtitles(TIMES, PLACES, "GPS({0},{1},0.0M) BAROMETER:{2}M"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("name", GPS_LOGS)
def test_every_form_of_a_gps_log_gives_the_same_fixes(tmp_path, name, encoding):
    fixes = read_gps(saved(tmp_path, GPS_LOGS[name], encoding))

    assert fixes.times == pytest.approx(TIMES)
    assert fixes.positions == pytest.approx(PLACES, abs=1e-7)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t,lon,lat,alt\n" + PLAIN, "line 2: the latitude is beyond 90"),
        ("t,x,y,z\n" + PLAIN, "lacks a column"),
        (lines("{},{},{},{}", ROWS * [1000, 1, 1, 1]), "only every 500 seconds"),
        (lines("{},{},{},{}", np.outer(TIMES, [1, 3, 2, 1]) + 1), "not metres or days"),
        ("t,lat,lon,alt\n" + PLAIN.replace("151.250020", "151 E"), "line 3: '151 E' in column 3"),
        ("t,lat,lon,alt\n0,0,0,0\n1,0,0,0\n2,0,0,0\n", "fewer than 3 positions"),
        (GPX.format("<trk>"), "not valid GPX"),
        ("", "no table of numbers"),
    ],
)
def test_a_gps_log_that_makes_no_sense_names_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read_gps(saved(tmp_path, content))


MOTION = np.column_stack([np.arange(20) / 200, np.tile([0.7, -0.2, 0.1, 0.5, -9.7, 1.0], (20, 1))])
SEVEN = ",".join(["{}"] * 7)
EUROC = "#timestamp [ns]," + ",".join(
    f"{kind}_RS_S_{axis} [{unit}]"
    for kind, unit in (("w", "rad s^-1"), ("a", "m s^-2"))
    for axis in "xyz"
)


@pytest.mark.parametrize(
    "content",
    [
        "t,wx,wy,wz,ax,ay,az\n" + lines(SEVEN, MOTION),
        lines(SEVEN.replace(",", "\t"), MOTION),
        f"{EUROC}\n"
        + lines("{:.0f}" + ",{}" * 6, (MOTION + np.eye(7)[0] * 1.4e9) * [1e9, *[1] * 6]),
        "time_ms,acc_x [g],acc_y [g],acc_z [g],gyro_x (deg/s),gyro_y (deg/s),gyro_z (deg/s)\n"
        + lines(
            "{0},{4},{5},{6},{1},{2},{3}", MOTION * np.repeat([1e3, 57.29578, 1 / 9.807], [1, 3, 3])
        ),
    ],
)
def test_every_form_of_an_imu_log_gives_the_same_samples(tmp_path, content):
    log = read_imu(saved(tmp_path, content))

    found = np.column_stack([log.times - log.times[0], log.rates, log.forces])
    assert found == pytest.approx(MOTION, abs=1e-6)


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ((1000, 1, 1), "0.2 samples a second"),
        ((1, 57.3, 1), "degrees"),
        ((1, 1, 0.102), "not about 9.8"),
    ],
)
def test_an_imu_log_in_other_units_names_the_cause(tmp_path, factors, cause):
    with pytest.raises(InputError, match=cause):
        read_imu(saved(tmp_path, lines(SEVEN, MOTION * np.repeat(factors, [1, 3, 3]))))


MOUNT = "0 -1 0 0.1\n1 0 0 0.2\n0 0 1 0.3\n0 0 0 1\n"


@pytest.mark.parametrize(
    "content",
    [MOUNT, MOUNT[:-8], "- [" + MOUNT.strip().replace(" ", ", ").replace("\n", "]\n- [") + "]"],
)
def test_a_mount_takes_points_from_the_camera_to_the_imu(tmp_path, content):
    mount = read_mount(saved(tmp_path, content))

    assert mount.to_world(np.array([[1.0, 0, 0]]))[0] == pytest.approx([0.1, 1.2, 0.3])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("-1", "1", "no rotation"),
        ("0 0 0 1", "1 2 3 1", "transposed"),
        ("0.3", "300", "metres"),
        ("0.1", "", "4x4"),
    ],
)
def test_a_mount_that_is_no_pose_is_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_mount(saved(tmp_path, MOUNT.replace(old, new)))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(GPS_LOGS.values())),
    st.integers(0, 400),
    st.text('0-,.;"e:<\n #', max_size=4),
)
def test_a_damaged_log_is_read_or_refused_in_words(tmp_path_factory, content, place, typo):
    path = saved(tmp_path_factory.getbasetemp(), content[:place] + typo + content[place + 2 :])
    try:
        fixes = read_gps(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert (np.diff(fixes.times) > 0).all()
        assert (np.abs(fixes.positions[:, 0]) <= 90).all()


def test_local_metres_agree_with_the_ellipsoid():
    local = np.random.default_rng(0).uniform(-100, 100, (20, 3))

    assert to_local(geographic(local), np.array(ORIGIN)) == pytest.approx(local, abs=0.01)
    assert to_geographic(local, np.array(ORIGIN))[:, :2] == pytest.approx(
        geographic(local)[:, :2], abs=1e-7
    )
