"""Logs and telemetry as receivers, drones and action cameras write them."""

import struct

import numpy as np

ORIGIN = 47.3769, 8.5417, 408.0


def geographic(local, origin=ORIGIN):
    """By the radii of curvature of WGS 84, which is good to millimetres nearby."""
    latitude, squared = np.radians(origin[0]), 6.69437999014e-3
    across = 6378137 / np.sqrt(1 - squared * np.sin(latitude) ** 2)
    along = across * (1 - squared) / (1 - squared * np.sin(latitude) ** 2)
    north = np.degrees(local[:, 1] / (along + origin[2]))
    east = np.degrees(local[:, 0] / (across + origin[2]) / np.cos(latitude))
    return np.column_stack([north, east, local[:, 2]]) + origin


def write_csv(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.12g", ",", header=header, comments="")
    return path


def subtitles(times, places, line="[latitude: {0:.7f}] [longitude: {1:.7f}] [abs_alt: {2:.3f}]"):
    def stamp(time):
        return f"00:{int(time // 60):02d}:{time % 60:06.3f}".replace(".", ",")

    return "".join(
        f"{k}\n{stamp(time)} --> {stamp(time + 0.033)}\n{line.format(*place)}\n\n"
        for k, (time, place) in enumerate(zip(times, places, strict=True), 1)
    )


def record(key, kind, size, data):
    header = struct.pack(">4scBH", key, kind, size, len(data) // size)
    return header + data + bytes(-len(data) % 4)


def nested(key, *records):
    return record(key, b"\0", 1, b"".join(records))


def numbers(key, kind, rows):
    table = np.round(np.atleast_2d(rows)).astype(
        {"s": ">i2", "S": ">u2", "l": ">i4", "L": ">u4"}[kind]
    )
    return record(key, kind.encode(), table[0].nbytes, table.tobytes())


def text(key, value):
    return record(key, b"c", 1, value)


def motion_stream(key, samples, scale, order=None):
    named = [text(b"ORIN", order)] if order else []
    return nested(b"STRM", numbers(b"SCAL", "s", scale), *named, numbers(key, "s", samples * scale))


def gps5_stream(places, fix=3, dop=1.5):
    scales = np.array([1e7, 1e7, 1e3, 1e3, 100])
    return nested(
        b"STRM",
        numbers(b"GPSF", "L", fix),
        numbers(b"GPSP", "S", 100 * dop),
        numbers(b"SCAL", "l", scales[:, None]),
        numbers(b"GPS5", "l", np.pad(places, ((0, 0), (0, 2))) * scales),
    )


def gps9_stream(places, fix=3, dop=1.5):
    scales = np.array([1e7, 1e7, 1e3, 1e3, 100, 1, 1e3, 100, 1])
    rows = np.round(places * scales[:3]).astype(int)
    data = b"".join(struct.pack(">7l2H", *row, 0, 0, 0, 0, int(100 * dop), fix) for row in rows)
    layout = text(b"TYPE", b"lllllllSS"), numbers(b"SCAL", "l", scales[:, None])
    return nested(b"STRM", *layout, record(b"GPS9", b"?", 32, data))


def payload(*streams, name=b"Camera"):
    return nested(b"DEVC", text(b"DVNM", name), *streams)
