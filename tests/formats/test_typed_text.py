import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vidmap_hloc.formats import text
from vidmap_hloc.formats.text import read_lines, split_fields
from vidmap_hloc.support.errors import InputError


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_encodings_and_line_ends_read_alike(tmp_path, encoding, newline):
    lines = ["# title", "", "  é#1.png 2  # note", ";;", 'name = "a # b"']
    (tmp_path / "a.txt").write_bytes(newline.join(lines).encode(encoding))

    assert read_lines(tmp_path / "a.txt", "list") == [(3, "é#1.png 2"), (5, 'name = "a # b"')]


@pytest.mark.parametrize(
    ("encoding", "cause"),
    [("cp1252", "not UTF-8 on line 2"), ("utf-16", "UTF-16"), ("utf-16-be", "UTF-16")],
)
def test_another_encoding_is_refused_with_the_remedy(tmp_path, encoding, cause):
    (tmp_path / "a.txt").write_bytes("1\ncafé".encode(encoding))

    with pytest.raises(InputError, match=f"{cause}. Save it as UTF-8"):
        read_lines(tmp_path / "a.txt", "list")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("none", "does not exist"), ("", "is a folder"), ("binary", "not a text"), ("big", "larger")],
)
def test_unreadable_file_is_named(tmp_path, monkeypatch, name, cause):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 100)
    (tmp_path / "binary").write_bytes(b"\x89PNG\0\0\0\1")
    (tmp_path / "big").write_text("1" * 101)

    with pytest.raises(InputError, match=f"camera file .*{cause}"):
        read_lines(tmp_path / name, "camera file")


@pytest.mark.parametrize("line", ["1,5 2 -0,25", "1,5;2;-0,25", '"1,5",2,"-0,25"', "1,5\t2\t-0,25"])
def test_decimal_commas_become_points(line):
    assert split_fields(line) == ["1.5", "2", "-0.25"]


@pytest.mark.parametrize("line", ["1,920 1,080", "1,5, 2,5", "1,234.5 2", "1,5 2.5"])
def test_ambiguous_commas_are_refused(line):
    with pytest.raises(InputError, match="ambiguous"):
        split_fields(line)


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.floats(allow_nan=False) | st.integers(-5000, 5000), min_size=1),
    st.sampled_from([" ", "\t", ",", ", ", ";", " ; ", "  "]),
)
def test_any_separator_keeps_the_numbers(numbers, separator):
    assert [float(f) for f in split_fields(separator.join(map(repr, numbers)))] == numbers
