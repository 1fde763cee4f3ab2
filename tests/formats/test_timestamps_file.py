import re

import pytest

from vidmap_hloc.formats.timestamps import read_timestamps
from vidmap_hloc.support.errors import InputError

NAMES = ["0001.png", "0002.png", "0003.png"]


def read(tmp_path, content, names=NAMES):
    (tmp_path / "times.txt").write_text(content)
    return read_timestamps(tmp_path / "times.txt", names).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "5.000000e-01\n6.000000e-01\n8.000000e-01\n",
        "# my times\n0.5\n0.6\n0.8\n",
        "time in ms\n500\n600\n800\n",
        "1970-01-01 00:00:00.500000000\n1970-01-01 00:00:00.6\n1970-01-01 00:00:00.8\n",
        "# color images\n# timestamp filename\n0.6 rgb/0002.png\n0.5 rgb/0001.png\n"
        "0.8 rgb/0003.png\n0.9 rgb/0004.png\n",
        "0003.jpg;0,8\n0002.jpg;0,6\n0001.jpg;0,5\n",
        "cam\\0001.png 0,5\ncam\\0002.png 0,6\ncam\\0003.png 0,8\n",
        "#timestamp [ns],filename\n500000000,0001.png\n600000000,0002.png\n800000000,0003.png\n",
        "frame,time,exposure_time\n0,0.5,0.01\n1,0.6,0.01\n2,0.8,0.01\n",
        "time_ms,frame\n400,0\n500,1\n600,2\n800,3\n900,4\n",
        "0 0.5\n1 0.6\n2 0.8\n",
        "Frame timestamp[nanosec],Unix time[nanosec]\n5e8,1\n6e8,2\n8e8,3\n",
        "frame_time\n0.5\n0.6\n0.8\n",
    ],
)
def test_each_frame_gets_its_time(tmp_path, content):
    assert read(tmp_path, content) == pytest.approx([0.5, 0.6, 0.8], abs=1e-12)


def test_nanoseconds_since_1970_are_rounded_once(tmp_path):
    stamps = [1403636579763555584 + 49_999_872 * k for k in range(50)]
    content = "".join(f"{stamp},{stamp}.png\n" for stamp in stamps)

    times = read(tmp_path, content, [f"{stamp}.png" for stamp in stamps])

    assert times == [stamp / 10**9 for stamp in stamps]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no times"),
        ("0.5\n0.6\n", "2 times, but the folder has 3 frames"),
        ("0.5 0001.png\n0.6 0002.png\n0.7 0004.png\n", "no time for 0003.png"),
        ("0.5 a.png\n0.6 b.png\n0.7 c.png\n", "no time for 0001.png"),
        ("0.5 a/0001.png\n0.6 b/0001.png\n0.7 a/0002.png\n", "line 2: it names a frame for the"),
        ("0.5\n0.6\n0.6\n", "line 3: it repeats the time"),
        ("0.5\n#DIV/0!\n0.8\n", "line 2: '#DIV/0!'"),
        ("0\n1\n2\n", "unit is not stated"),
        ("0.0\n33.3\n66.7\n", "unit is not stated"),
        ("1700000000000000\n1700000033000000\n1700000066000000\n", "unit is not stated"),
        ("frame\n0\n1\n2\n", "known to hold the time"),
        ("time [ticks]\n0\n1\n2\n", "unknown unit 'ticks'"),
        ("0.5 0.1\n0.6 0.2\n0.8 0.3\n", "2 columns of numbers and no header"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(tmp_path, content)
