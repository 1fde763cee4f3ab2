"""Logs in the dialects of real apps and devices. The values are invented."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensor_files import subtitles
from vidmap_hloc.formats.logs.gps import read_gps
from vidmap_hloc.formats.logs.imu import read_imu
from vidmap_hloc.pipeline.sensor_input import Logs
from vidmap_hloc.support.errors import InputError

STEPS = np.arange(12)
PLACES = np.array([-49.013, -8.3587, 114.2]) + np.outer(STEPS, [-1e-4, -1e-4, 0.1])


def table(header, row):
    """`row` is a format of these fields."""
    lines = [header] * bool(header)
    for t, (lat, lon, alt) in zip(STEPS.tolist(), PLACES.tolist(), strict=True):
        hour, minute, second = (23, 59, 54 + t) if t < 6 else (0, 0, t - 6)
        fields = {
            **{"t": t, "ms": 1000 * t, "half": t + 0.5, "ns": (1717156800 + t) * 10**9},
            "clock": f"{hour:02}:{minute:02}:{second:02}",
            "hhmmss": f"{hour:02}{minute:02}{second:02}",
            "day": (86394 + t) % 86400,
            **{"lat": lat, "lon": lon, "south": -lat, "west": -lon},
            **{"lat7": round(lat * 1e7), "lon7": round(lon * 1e7)},
            **{"latr": np.radians(lat), "lonr": np.radians(lon), "arc": (-lat - 49) * 3600},
            **{"alt": alt, "ft": alt / 0.3048, "mm": 1000 * alt},
        }
        lines.append(row.format(**fields))
    return "\n".join(lines) + "\n"


def saved(tmp_path, content):
    (path := tmp_path / "log.csv").write_bytes(content.encode())
    return path


AT = "{lat},{lon},{alt}"
GPS_TABLES = [
    ("gps_time,longitude,latitude,alt_ft", "{t},{lon},{lat},{ft}"),
    ("Zeit,lon,lat,altitude_feet", "{t},{lon},{lat},{ft}"),
    ("GPS_TOW,lat,lon,alt,alt_unit", "{t},{lat},{lon},{ft},ft"),
    ("t,lat,lon,alt,units", "{t},{lat},{lon},{mm},mm"),
    ("# Zeit lon lat alt", "{t} {lon} {lat} {alt}"),
    ("# Columns: time, lon, lat, alt", "{t} {lon} {lat} {alt}"),
    ("t [s] lon [deg] lat [deg] alt [mm]", "{t} {lon} {lat} {mm}"),
    ("TIMEMS,LAT,LNG,Height in feet", "{ms},{lat},{lon},{ft}"),
    ("Flight 7\nt,lat,lon,alt\nms,deg,deg,mm", "{ms},{lat},{lon},{mm}"),
    ("frame,time,lat,lon,alt,alt_error", "{ms},{t}," + AT + ",3"),
    ("time,lat,N/S,lon,E/W,alt", "{t},{south},S,{west},W,{alt}"),
    ("GPSLongitudeRef,GPSLatitudeRef,t,GPSLatitude,GPSLongitude,GPSAltitude",
     "West,South,{t},{south},{west},{alt}"),
    ("t,lat,lon,alt,hemisphere", "{t},{south},{west},{alt},SW"),
    ("", "{t},{south},{west},{alt},S,W"),
    ("0,1,2,3", "{t}," + AT),
    ("t,lat,heading,lon,alt", "{t},{lat},N,{lon},{alt}"),
    ("", "{t},{south},S,{west},W,{alt}"),
    ("t,lat (°S),lon (°W),alt", "{t},{south},{west},{alt}"),
    ("INDEX,TAG,DATE,TIME,LATITUDE N/S,LONGITUDE E/W,HEIGHT",
     "{t},T,240531,{hhmmss},{south}S,{west}W,{alt}"),
    ("t,lat,lon,alt", "{t},49° 0' {arc}\" S,W {west}°,{alt}"),
    ("timestampMs,latitudeE7,longitudeE7,altitude", "{ms},{lat7},{lon7},{alt}"),
    ("t,lat [rad],lon [rad],alt", "{t},{latr},{lonr},{alt}"),
    ("time,lat,lon,alt", "{clock}," + AT),
    ("date,time,lat,lon,alt", "31/05/2024,{clock}Z," + AT),
    ("seconds,lat,lon,alt", "{day}," + AT),
    ("time,lat,lon,alt", "2024-05-31 12:00:{t:02} UTC," + AT),
    ("time;lat;lon;alt", "31.05.2024 12:00:{t:02};{lat};{lon};{alt}"),
    ("time,lat,lon,alt", "5/31/2024 1:00:{t:02} PM," + AT),
    ("%  GPST  latitude(deg) longitude(deg) height(m) Q ns",
     "2024/05/31 12:00:{t:02}.000 {lat} {lon} {alt} 1 9"),
    ("time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet),"
     "altitude_above_seaLevel(feet),message",
     "{ms},2024-05-31 12:00:00,{lat},{lon},9,{ft},a; b #2"),
    ("%time,field.header.seq,field.status.status,field.latitude,field.longitude,field.altitude",
     "{ns},{t},0," + AT),
    ("header.stamp.sec,header.stamp.nanosec,latitude,longitude,altitude", "{t},500," + AT),
    ("cts,date,GPS (Lat.) [deg],GPS (Long.) [deg],GPS (Alt.) [m],fix,precision",
     "{ms},2024-05-31T12:00:00Z," + AT + ",3,150"),
    ("OSD.flyTime [s],HOME.latitude,HOME.longitude,OSD.latitude,OSD.longitude,OSD.altitude [ft]",
     "{t},1,2,{lat},{lon},{ft}"),
    ("time,seconds_elapsed,altitude,altitudeAboveMeanSeaLevel,longitude,latitude",
     "{ns},{t},{alt},{alt},{lon},{lat}"),
    ("Time (s),Latitude (°),Longitude (°),Altitude (m),Altitude WGS84 (m)", "{t}," + AT + ",7"),
]  # fmt: skip


@pytest.mark.parametrize(("header", "row"), GPS_TABLES)
def test_gps_columns_go_by_name_and_unit(tmp_path, header, row):
    warnings = []

    fixes = read_gps(saved(tmp_path, table(header, row)), warnings.append)

    assert fixes.times - fixes.times[0] == pytest.approx(STEPS)
    assert fixes.positions == pytest.approx(PLACES, abs=1e-9)
    assert warnings == []


@pytest.mark.parametrize(("name", "cell", "first"), [("q", "{half}", 0.5), ("moment", "{t}", 0)])
def test_a_column_of_unknown_name_is_the_time_if_its_values_show_it(tmp_path, name, cell, first):
    warnings, text = [], table(f"lon,lat,{name}", "{lon},{lat}," + cell)

    fixes = read_gps(saved(tmp_path, text), warnings.append)

    assert fixes.times == pytest.approx(STEPS + first)
    assert warnings == [f"The times of the GPS log log.csv are taken from column 3 ('{name}')."]


@pytest.mark.parametrize(
    ("name", "cell"), [("n", "{t}"), ("", "{t}"), ("Sample No", "{t}"), ("moment", "{ms}")]
)
def test_a_column_that_may_count_rows_or_frames_is_no_time(tmp_path, name, cell):
    with pytest.raises(InputError, match="known to hold the time"):
        read_gps(saved(tmp_path, table(f"{name},lon,lat", cell + ",{lon},{lat}")))


def test_exif_says_which_heights_are_below_the_sea(tmp_path):
    content = table("t,lat,lon,GPSAltitude,GPSAltitudeRef", "{t}," + AT + ",1")

    assert read_gps(saved(tmp_path, content)).positions[:, 2] == pytest.approx(-PLACES[:, 2])


def test_accuracies_keep_their_units_and_axes(tmp_path):
    content = table("t,lat,lon,alt,hAcc (mm),vAcc (cm)", "{t}," + AT + ",14,500")

    fixes = read_gps(saved(tmp_path, content))

    assert fixes.sigmas == pytest.approx(0.014)
    assert fixes.axis_sigmas[0] == pytest.approx([0.014, 0.014, 5])


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("frame,lat,lon,alt", "{t}," + AT, "frames are not seconds"),
        ("time (frames),lat,lon,alt", "{t}," + AT, "unknown unit 'frames'"),
        ("id,lat,lon,accuracy", "{t}," + AT, "known to hold the time"),
        ("Bild,lat,lon,alt", "{t}," + AT, "known to hold the time"),
        ("distance,lat,lon,alt", "{half}," + AT, "known to hold the time"),
        ("Zeit,Länge,Breite,Höhe", "{t},{lon},{lat},{alt}", "named as the latitude"),
        ("Zeit,Länge,Breite", "{t},{lon},{lat},{alt}", "3 names in its header"),
        ("# a b c d", "{t} {lon} {lat} {alt}", "named as the latitude"),
        ("# the longitude is before the latitude", "{t} {lon} {lat}", "no header"),
        ("t,lat,lon,alt (fathoms)", "{t}," + AT, "unknown unit 'fathoms'"),
        ("t,lat,lon,alt_fathoms", "{t}," + AT, "unknown unit 'fathoms'"),
        ("t,lat,lon,lat", "{t},{lat},{lon},{south}", "has both"),
        ("t,lat,lon", "{t}," + AT, "3 names in its header, but 4 values"),
        ("t,lat,lon", "{t},{latr},{lonr}", "lat [rad]"),
        ("t,lat,ns,lon", "{t},{lat},N,{lon}", "no minus sign"),
        ("", "{t},{west},W,{south},S", "each latitude needs its N or S"),
        ("t,lat,lon,alt", "01/02/2024 12:00:{t:02}," + AT, "ambiguous"),
        ("t\tlat\tlon", "{t},000\t{lat}\t{lon}", "ambiguous"),
    ],
)
def test_an_ambiguous_gps_table_is_refused(tmp_path, header, row, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read_gps(saved(tmp_path, table(header, row)))


@pytest.mark.parametrize(
    ("header", "cause"), [("", "line 14: the clock starts again"), ("t,lon,lat", "another header")]
)
def test_two_recordings_in_one_file_are_not_shuffled_together(tmp_path, header, cause):
    content = table("t,lat,lon", "{t},{lat},{lon}") + table(header, "{half},{lon},{lat}")

    with pytest.raises(InputError, match=cause):
        read_gps(saved(tmp_path, content))


def test_every_row_that_is_left_out_reaches_the_warnings(tmp_path):
    lines = table("t,lat,lon,fix", "{t},{lat},{lon},3").splitlines()
    lines[2:7] = ",49,8,3", "#DIV/0!,49,8,3", "3,0,0,3", "4,49,8,0", lines[1]
    path = saved(tmp_path, "\n".join([*lines, "12,-49."]))

    sensors, warnings = Logs(gps=path).read(None, telemetry=False)

    assert sensors.fixes.times.tolist() == [0, *range(6, 12)]
    assert warnings == [
        "Left out 6 of the 13 rows of the GPS log log.csv: line 3 (no time); "
        "line 4 (not a number); lines 5-6 (no fix); line 7 (a repeated time); "
        "line 14 (too few or too many values)."
    ]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.permutations(range(5)), st.sampled_from(",;\t| "), st.sampled_from(["", "# ", "Log\n"]))
def test_neither_order_nor_separator_changes_the_fixes(tmp_path_factory, order, separator, lead):
    columns = ("t_ms", "{ms}"), ("lat", "{lat}"), ("lon", "{lon}"), ("alt_ft", "{ft}"), ("q", "7")
    header, row = (separator.join(columns[k][part] for k in order) for part in (0, 1))

    fixes = read_gps(saved(tmp_path_factory.getbasetemp(), table(lead + header, row)))

    assert fixes.times == pytest.approx(STEPS)
    assert fixes.positions == pytest.approx(PLACES)


@pytest.mark.parametrize(
    "line",
    [
        "GPS({0},{1},0.0M) BAROMETER:{2}M",
        "GPS({0},{1},69.8) BAROMETER({2}) HOME(1.0000,2.0000)",
        "F/4, RTK ({1}, {0}, 24), HOME (1.0, 2.0, 310.00m), D 9.0m, H {2}m, H.S 2.50m/s",
        "HOME(W: 1.0000, N: 2.0000) 2031-03-04\nGPS(W: {4}, S: {3}, {2}m)",
        "HOME(1.0,2.0) 2031.3.4 9:10:00\nGPS({1},{0},12) Hb:{2} Hs:0.0",
        "[latitude: {0}] [longitude: {1}] [rel_alt: {2}]",
        "[latitude : {5}] [longtitude : {6}] [altitude: {2}]",
    ],
)
def test_the_dialect_of_subtitles_decides_the_order(tmp_path, line):
    fields = np.column_stack([PLACES, -PLACES[:, :2], np.radians(PLACES[:, :2])])

    fixes = read_gps(saved(tmp_path, subtitles(STEPS, fields.round(14), line)))

    assert fixes.positions == pytest.approx(PLACES, abs=1e-9)


@pytest.mark.parametrize("encoding", ["ISO-8859-1", "UTF-16"])
def test_gpx_is_in_the_encoding_that_it_declares(tmp_path, encoding):
    points = table(
        "", '<trkpt lat="{lat}" lon="{lon}"><time>2024-05-31T12:00:{t:02}Z</time></trkpt>'
    )
    track = f'<trk><name>Straße</name><trkseg>{points}<trkpt lat="9" lon="9"/></trkseg></trk>'
    content = f'<?xml version="1.0" encoding="{encoding}"?><gpx>{track}</gpx>'
    (tmp_path / "a.gpx").write_bytes(content.encode(encoding))
    warnings = []

    fixes = read_gps(tmp_path / "a.gpx", warnings.append)

    assert fixes.positions[:, :2].tolist() == PLACES[:, :2].tolist()
    assert warnings == ["Left out 1 of the 13 points of the GPS log a.gpx: point 13 (no time)."]


RATE, FORCE = [0.1, 0.2, -0.05], [0.09807, 9.807, 0.19614]
SI, IN_G = "0.1,0.2,-0.05,0.09807,9.807,0.19614", "0.01,1,0.02"
GYROFLOW = "GYROFLOW IMU LOG\nversion,1.3\norientation,XYZ\ntscale,0.001\ngscale,0.001\n"


def samples(header, row, start=0, step=0.01):
    return header + "\n" + "".join(row.format(start + k * step) + "\n" for k in range(20))


@pytest.mark.parametrize(
    "content",
    [
        samples(
            "seconds_elapsed,gyro_z,gyro_y,gyro_x,acc_z,acc_y,acc_x",
            "{},-0.05,0.2,0.1,0.19614,9.807,0.09807",
        ),
        samples(
            "Timestamp[nanosec],gx[rad/s],gy[rad/s],gz[rad/s],ax[m/s^2],ay[m/s^2],az[m/s^2],"
            "Unix time[nanosec]",
            "{}," + SI + ",1930000000000000000",
            52 * 10**12,
            10**7,
        ),
        samples(
            "timestamp, a_x, a_y, a_z, alpha_x, alpha_y, alpha_z", "{}," + IN_G + ",.1,.2,-.05"
        ),
        samples("timestamp,omega_x,omega_y,omega_z,alpha_x,alpha_y,alpha_z", "{}," + SI),
        samples(
            GYROFLOW + "ascale,0.0005\nt,gx,gy,gz,ax,ay,az", "{},100,200,-50,20,2000,40", step=10
        ),
        samples(
            "time (µs),X Accel (mg),Y Accel (mg),Z Accel (mg),X Gyro (°/s),Y Gyro (°/s),"
            "Z Gyro (°/s)",
            "{},10,1000,20,5.729578,11.459156,-2.864789",
            step=10_000,
        ),
        samples(
            "%time,field.orientation.x,"
            + ",".join(
                f"field.{k}.{a}" for k in ("angular_velocity", "linear_acceleration") for a in "xyz"
            ),
            "{},0," + SI,
            1717156800 * 10**9,
            10**7,
        ),
    ],
)
def test_imu_columns_go_by_name_and_unit(tmp_path, content):
    log = read_imu(saved(tmp_path, content))

    assert np.diff(log.times) == pytest.approx([0.01] * 19, abs=1e-6)
    assert log.rates[0] == pytest.approx(RATE)
    assert log.forces[0] == pytest.approx(FORCE)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("t,a,b,c,d,e,f", "axis of the gyroscope"),
        ("frame,wx,wy,wz,ax,ay,az", "frames are not seconds"),
        ("t,wx [LSB],wy [LSB],wz [LSB],ax,ay,az", "unknown unit 'lsb'"),
        ("t,wx,wy,wz,ax [g],ay [g],az [g]", "not about 9.8"),
        (GYROFLOW + "t,gx,gy,gz,ax,ay,az", "lacks tscale, gscale or ascale"),
    ],
)
def test_an_ambiguous_imu_table_is_refused(tmp_path, header, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read_imu(saved(tmp_path, samples(header, "{}," + SI)))
