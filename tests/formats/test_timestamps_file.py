import pytest

from vidmap_hloc.formats.timestamps import read_timestamps


@pytest.mark.parametrize("content", ["0.5\n0.6\n", "# rgb\n0.6 rgb/b.png\n0.5 rgb/a.png\n"])
def test_each_frame_gets_its_time(tmp_path, content):
    (tmp_path / "times.txt").write_text(content)

    assert read_timestamps(tmp_path / "times.txt", ["a.png", "b.png"]).tolist() == [0.5, 0.6]
