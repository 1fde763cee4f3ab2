import subprocess
import sys
from dataclasses import dataclass, field, make_dataclass
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vidmap_hloc.formats.config import read_config
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.settings import (
    apply_settings,
    describe_settings,
    option,
    parse_assignments,
)
from vidmap_hloc.video.options import VideoOptions


@dataclass(frozen=True)
class Tracking:
    max_tracks: int = option(100, "Most tracks.", minimum=1, maximum=5000)
    gaps: tuple[int, ...] = option((1, 2), "Gaps.", minimum=1)


@dataclass(frozen=True)
class Options:
    preset: str = option("cpu", "Preset.", choices=["cpu", "paper"])
    tracking: Tracking = field(default_factory=Tracking)
    video: VideoOptions = field(default_factory=VideoOptions)


CHANGED = Options("paper", Tracking(2000, (1, 4)), VideoOptions(end=2.5, auto_mask=False))


def test_typed_text_and_python_values_agree():
    typed = ["preset = Paper", "tracking.max-tracks=2e3", "tracking.gaps=1,4"]
    typed += ["video.end=2.5", "video.auto_mask=Off"]

    assert apply_settings(Options(), parse_assignments(typed)) == CHANGED
    assert (
        apply_settings(Options(), {s.key: s.value for s in describe_settings(CHANGED)}) == CHANGED
    )


def test_described_values_can_be_typed_back():
    typed = {setting.key: str(setting.value) for setting in describe_settings(Options())}

    assert apply_settings(CHANGED, typed) == Options()
    assert next(describe_settings(Options())) == ("preset", "cpu", "Preset.", ("cpu", "paper"))


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("tracking.max_trakcs", "1", "Did you mean 'tracking.max_tracks'"),
        ("fps", "1", "Did you mean 'video.fps'"),
        ("tracking", "1", "is a group"),
        ("tracking.max_tracks", "1.5", "whole number"),
        ("tracking.max_tracks", True, "whole number"),
        ("tracking.max_tracks", None, "whole number"),
        ("tracking.max_tracks", 5001, "at most 5000"),
        ("tracking.gaps", "1 0", "at least 1"),
        ("video.fps", "nan", "finite"),
        ("video.fps", "30/0", "finite"),
        ("video.fps", "1e300/1e-300", "finite"),
        ("video.fps", "30/1/1", "finite"),
        ("video.fps", "1/2000", "at least 0.001"),
        ("tracking.max_tracks", "4/2", "whole number"),
        ("preset", None, "must be text"),
        ("video.fps", "29,97", "without commas"),
        ("video.auto_mask", "maybe", "true or false"),
        ("video.end", "0", "not after the start"),
        ("preset", "gpu", "one of cpu, paper"),
    ],
)
def test_bad_setting_names_its_cause(key, value, cause):
    with pytest.raises(InputError, match=cause):
        apply_settings(Options(), {key: value})


@pytest.mark.parametrize("value", ["24000/1001", " 24000 / 1001 ", Fraction(24000, 1001)])
def test_a_rate_may_be_a_ratio(value):
    assert apply_settings(VideoOptions(), {"fps": value}).fps == 24000 / 1001


@settings(derandomize=True, deadline=None)
@given(st.integers(-(10**30), 10**30) | st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_survives_being_typed(number):
    plain = make_dataclass("Plain", [("value", type(number), 0)])

    for value in number, str(number):
        found = apply_settings(plain(), {"value": value}).value
        assert (found, type(found)) == (number, type(number))


def test_a_run_without_settings_does_not_import_pydantic():
    script = (
        "import sys, vidmap_hloc.cli.vidmap; from vidmap_hloc.pipeline.run import make_options;"
        "make_options(); sys.exit('pydantic' in sys.modules)"
    )

    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_assignment_needs_an_equals_sign():
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_assignments(["preset"])


@pytest.mark.parametrize(
    "text",
    [
        "preset=paper\ntracking.max_tracks=2000\ntracking.gaps=1 4\n"
        "video.end=2.5\nvideo.auto_mask=0",
        '; note\npreset = "paper" # why\n[tracking]\nmax_tracks = 2_000\ngaps = [1, 4]\n'
        "[ video ]\nend = 2.5\nauto_mask = false",
    ],
)
def test_config_reads_plain_lines_and_toml(tmp_path, text):
    (tmp_path / "config").write_text(text, encoding="utf-8-sig", newline="\r\n")

    assert apply_settings(Options(), read_config(tmp_path / "config")) == CHANGED


@pytest.mark.parametrize("value", [r"C:\new", r'"C:\new"', r'"C:\\new"', r"'C:\new'"])
def test_config_keeps_windows_paths(tmp_path, value):
    (tmp_path / "config").write_text(f"weights = {value}")

    assert read_config(tmp_path / "config") == {"weights": r"C:\new"}


@pytest.mark.parametrize("line", ["b: 1", "a = 2", 'b = "open', "[video"])
def test_bad_config_line_is_named(tmp_path, line):
    (tmp_path / "config").write_text(f"a = 1\n{line}")

    with pytest.raises(InputError, match="Line 2 of the config file"):
        read_config(tmp_path / "config")
