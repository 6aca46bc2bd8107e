"""Finding the images in folders."""

import os
import shutil

from iqa_core.reading.folders import find_images


def test_folders_are_sorted_and_safe(tmp_path, examples):
    (tmp_path / "b").mkdir()
    for name in ("c.png", "b/no suffix", "a.png", "._a.png"):
        shutil.copy(examples / "dark.png", tmp_path / name)
    (tmp_path / "b/loop").symlink_to(tmp_path)
    (tmp_path / "notes.txt").write_text("text")
    (tmp_path / "broken.JPG").touch()
    os.mkfifo(tmp_path / "pipe.png")
    found = [os.path.relpath(path, tmp_path) for path, _ in find_images([str(tmp_path)])]
    assert found == ["a.png", "b/no suffix", "broken.JPG", "c.png"]
