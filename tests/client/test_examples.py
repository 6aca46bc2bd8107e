"""The worked examples, run as a user runs them."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest
from PIL import Image


@pytest.mark.parametrize("name", ["clean_dataset.py", "clean_dataset_dask.py"])
def test_a_data_set_is_cleaned(name, examples, tmp_path):
    folder, out = tmp_path / "images", tmp_path / "out"
    (folder / "deep").mkdir(parents=True)
    shutil.copy(examples / "clean.png", folder / "deep")
    shutil.copy(examples / "compressed.jpg", folder)
    Image.new("RGB", (64, 64)).save(folder / "blank.png")
    (folder / "broken.jpg").write_text("not a picture")
    line = [sys.executable, examples.parent / name, folder, out]
    done = subprocess.run(line, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert "Keeping 1 of 4 files; 1 were unreadable" in done.stdout
    assert (out / "keep.txt").read_text() == f"{folder / 'deep' / 'clean.png'}\n"
    assert list(pd.read_csv(out / "scores.csv")["score"].isna()) == [True, True, False, False]
    if "dask" not in name:
        assert Image.open(out / "worst-1.jpg").size == (640, 448)
