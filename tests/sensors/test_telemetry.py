"""What videos, pictures and databases carry."""

import sqlite3
from fractions import Fraction

import av
import numpy as np
import pycolmap
import pytest
from PIL import Image

from clips import panning_frames, write_clip
from sensor_files import geographic, gps5_stream, gps9_stream, motion_stream, payload, subtitles
from vidmap_hloc.formats.database_priors import read_priors
from vidmap_hloc.formats.logs.gpmf import Payload, read_gpmf
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.source import open_frames

PLACES = geographic(np.outer(np.arange(10), [1.0, 2, 0.5]))
RATE, FORCE = np.array([0.1, 0.2, 0.3]), np.array([1.0, 2.0, 9.5])


def motion(channels, order=None):
    return [
        motion_stream(key, np.tile(vector @ channels, (count, 1)), scale, order)
        for key, vector, count, scale in ((b"GYRO", RATE, 400, 3755), (b"ACCL", FORCE, 200, 418))
    ]


def seconds_of(*payloads):
    return [Payload(float(start), 1.0, data) for start, data in enumerate(payloads)]


X, Y, Z = np.eye(3)
WHOLE = payload(*motion(np.eye(3), b"XYZ"), gps5_stream(PLACES), gps9_stream(PLACES))


@pytest.mark.parametrize(
    ("name", "order", "channels"),
    [
        (b"Camera", None, [Z, X, Y]),
        (b"Hero6 Black", None, [Y, -X, Z]),
        (b"HERO9", b"zXy", [-Z, X, -Y]),
    ],
)
def test_the_channels_of_a_gopro_come_in_one_order(name, order, channels):
    data = payload(*motion(np.transpose(channels), order), name=name)

    sensors, is_damaged = read_gpmf(seconds_of(data, data))

    assert not is_damaged
    assert sensors.imu.times == pytest.approx(np.arange(800) / 400, abs=1e-9)
    assert sensors.imu.rates[5] == pytest.approx(RATE, abs=1e-3)
    assert sensors.imu.forces[5] == pytest.approx(FORCE, abs=1e-2)


@pytest.mark.parametrize("stream", [gps5_stream, gps9_stream])
def test_only_precise_fixes_of_a_gopro_count(stream):
    streams = stream(PLACES, fix=2), stream(PLACES), stream(PLACES, dop=99.99)

    fixes = read_gpmf(seconds_of(*map(payload, streams)))[0].fixes

    assert fixes.times == pytest.approx(1 + np.arange(10) / 10)
    assert fixes.positions == pytest.approx(PLACES, abs=1e-7)
    assert fixes.sigmas == pytest.approx(3.0)


@pytest.mark.parametrize(("counts", "start"), [((100, 100, 100, 10), 0), ((20, 100, 100), 0.8)])
def test_a_short_payload_at_either_end_keeps_the_rate(counts, start):
    sensed = (b"GYRO", RATE), (b"ACCL", FORCE)
    streams = (
        [motion_stream(key, np.tile(own, (count, 1)), 400) for key, own in sensed]
        for count in counts
    )

    times = read_gpmf(seconds_of(*(payload(*own) for own in streams)))[0].imu.times

    assert times == pytest.approx(start + np.arange(sum(counts)) / 100, abs=1e-9)


def test_a_damaged_payload_costs_only_its_own_samples():
    sensors, is_damaged = read_gpmf(seconds_of(WHOLE, WHOLE[:999], WHOLE))

    assert is_damaged
    assert np.unique(np.floor(sensors.imu.times)).tolist() == [0, 2]


@pytest.mark.filterwarnings("error")
def test_no_damage_to_a_gopro_track_raises():
    rng, damaged = np.random.default_rng(0), 0
    keys = b"DEVC STRM SCAL ORIN GYRO ACCL GPS5 GPS9 GPSF GPSP TYPE".split()
    headers = [place for key in keys for place in (WHOLE.find(key), WHOLE.rfind(key))]
    for _ in range(1500):
        data = np.frombuffer(WHOLE, np.uint8).copy()
        places = rng.choice(headers, 2) + rng.integers(3, 12, 2)
        data[places] = rng.choice([*b"\0\1\2\4?fdbL", *rng.integers(256, size=4)], 2)
        sensors, is_damaged = read_gpmf(seconds_of(WHOLE, data.tobytes()))
        damaged += is_damaged
        assert sensors.imu is None or np.isfinite(sensors.imu.forces).all()
        assert np.isfinite(sensors.fixes.positions[:, :2]).all()
    assert damaged > 500


def telemetry(path):
    return open_frames(path, VideoOptions(auto_mask=False)).telemetry()


def with_track(path, add_stream, packets):
    """A clip with a second track, whose packets are half a second each."""
    with av.open(path, "w") as container:
        video = container.add_stream("mpeg4", 10, width=96, height=64)
        track = add_stream(container)
        for frame in panning_frames():
            container.mux(video.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(frame))))
        container.mux(video.encode())
        for number, data in enumerate(packets):
            packet = av.Packet(data)
            packet.stream, packet.time_base = track, Fraction(1, 2)
            packet.pts, packet.dts, packet.duration = number, number, 1
            container.mux(packet)
    return path


def test_subtitles_beside_and_inside_a_video_give_its_fixes(tmp_path):
    beside = write_clip(tmp_path / "DJI_0001.mp4", panning_frames())
    (srt := tmp_path / "DJI_0001.SRT").write_text(subtitles(np.arange(10) / 2, PLACES))
    with av.open(srt) as source:
        cues = [bytes(packet) for packet in source.demux() if packet.size]
        template = source.streams[0]
        inside = with_track(
            tmp_path / "b.mkv", lambda c: c.add_stream_from_template(template), cues
        )

    for video in beside, inside:
        sensors, warnings = telemetry(video)
        assert sensors.fixes.times == pytest.approx(np.arange(10) / 2)
        assert sensors.fixes.positions == pytest.approx(PLACES, abs=1e-7)
        assert warnings == []


@pytest.mark.parametrize(
    ("content", "count"),
    [
        (b"1\n00:00:01,000 --> 00:00:02,000\nHello\n", 0),
        (b"1\n00:00:01,000 --> 00:00:02,000\nGPS(?)\n", 1),
        (b"\0\1\0\0\2", 1),
    ],
)
def test_other_subtitles_do_not_stop_a_run(tmp_path, content, count):
    (tmp_path / "a.srt").write_bytes(content)

    sensors, warnings = telemetry(write_clip(tmp_path / "a.mp4", panning_frames()))

    assert (sensors.fixes, len(warnings)) == (None, count)


def test_frames_give_their_exif_positions(tmp_path):
    for index, frame in enumerate(panning_frames(5)):
        exif = Image.Exif()
        tags = {1: "S", 2: (33, 30, index), 3: "W", 4: (70, 15, 0), 5: b"\1", 6: 2.5}
        exif[0x8825] = tags if index != 2 else {1: "S", 2: (33,)}
        Image.fromarray(frame).save(tmp_path / f"{index}.jpg", exif=exif)

    fixes = telemetry(tmp_path)[0].fixes

    assert fixes.times * 30 == pytest.approx([0, 1, 3, 4])
    assert fixes.positions[-1] == pytest.approx([-33.5 - 4 / 3600, -70.25, -2.5])


def priors_of_pycolmap(path, places, system):
    with pycolmap.Database.open(path) as database:
        for image, place in enumerate(places, 1):
            prior = pycolmap.PosePrior(position=place, position_covariance=4 * np.eye(3))
            prior.coordinate_system = pycolmap.PosePriorCoordinateSystem(system)
            prior.corr_data_id = pycolmap.data_t(
                pycolmap.sensor_t(pycolmap.SensorType.CAMERA, 1), image
            )
            database.write_pose_prior(prior)


def priors_by_image(path, places, system):
    with sqlite3.connect(path) as connection:
        connection.execute("CREATE TABLE pose_priors (image_id, position, coordinate_system)")
        rows = [(image, place.tobytes(), system) for image, place in enumerate(places, 1)]
        connection.executemany("INSERT INTO pose_priors VALUES (?, ?, ?)", [*rows, (11, b"?", 0)])


def priors_in_images(path, places, system):
    with sqlite3.connect(path) as connection:
        connection.execute("CREATE TABLE images (image_id, prior_tx, prior_ty, prior_tz)")
        rows = [(image, *place) for image, place in enumerate(places.tolist(), 1)]
        connection.executemany(
            "INSERT INTO images VALUES (?, ?, ?, ?)", [*rows, (11, None, None, None)]
        )


@pytest.mark.parametrize("system", [0, 1])
@pytest.mark.parametrize("write", [priors_of_pycolmap, priors_by_image, priors_in_images])
def test_every_layout_of_pose_priors_is_read(tmp_path, write, system):
    places = np.outer(np.arange(10), [1.0, 2, 0.5]) if system else PLACES
    write(tmp_path / "a.db", places, system)

    fixes = read_priors(sqlite3.connect(tmp_path / "a.db"), {k: 11 - k for k in range(1, 12)})

    assert fixes.is_geographic == (system == 0)
    assert fixes.times.tolist() == list(range(1, 11))
    assert fixes.positions == pytest.approx(places[::-1])
