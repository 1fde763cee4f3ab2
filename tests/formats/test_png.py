"""Writing PNG files, whichever library was imported first."""

import subprocess
import sys

import cv2
import pytest

WRITE = """
import sys
from pathlib import Path
import numpy as np
from vidmap_hloc.formats.png import write_png
image = np.broadcast_to(np.uint8([10, 20, 30]), (60, 80, 3))
for _ in range(50):
    write_png(Path(sys.argv[1]), image)
"""
OPENCV_TOO = "import cv2\nfor _ in range(50): cv2.imencode('.png', image.copy())"


@pytest.mark.parametrize("script", [f"import pycolmap{WRITE}", WRITE + OPENCV_TOO])
def test_the_order_of_imports_does_not_corrupt_the_heap(tmp_path, script):
    subprocess.run([sys.executable, "-c", script, tmp_path / "é.png"], check=True, timeout=60)

    assert (cv2.imread(str(tmp_path / "é.png")) == (30, 20, 10)).all()
