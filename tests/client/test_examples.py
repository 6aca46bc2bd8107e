"""The worked examples, run as a user runs them."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest
from PIL import Image

from iqa_client import write_parquet


def test_a_data_set_is_cleaned(examples, tmp_path):
    folder, out = tmp_path / "images", tmp_path / "out"
    (folder / "deep").mkdir(parents=True)
    shutil.copy(examples / "clean.png", folder / "deep")
    shutil.copy(examples / "compressed.jpg", folder)
    Image.new("RGB", (64, 64)).save(folder / "blank.png")
    (folder / "broken.jpg").write_text("not a picture")
    line = [sys.executable, examples.parent / "clean_dataset.py", folder, out]
    done = subprocess.run(line, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert "Keeping 1 of 4 files; 1 were unreadable" in done.stdout
    assert (out / "keep.txt").read_text() == f"{folder / 'deep' / 'clean.png'}\n"
    assert list(pd.read_csv(out / "scores.csv")["score"].isna()) == [True, True, False, False]
    assert Image.open(out / "worst-1.jpg").size == (640, 448)


@pytest.mark.parametrize("on_triton", [False, True])
def test_a_cluster_scores_a_shard_a_task(on_triton, examples, client, tmp_path, request):
    (photos := tmp_path / "photos").mkdir()
    shutil.copy(examples / "compressed.jpg", photos)
    (photos / "broken.jpg").write_text("not a picture")
    for name, form in (("train/0", "tar"), ("val/0", "zip"), ("val/1", "tar")):
        shutil.make_archive(tmp_path / "shards" / name, form, photos)
    (out := tmp_path / "out").mkdir()
    write_parquet([], out / "val--1.tar.parquet")  # as an earlier run left it
    line = [sys.executable, examples.parent / "clean_dataset_dask.py", tmp_path / "shards", out]
    line += ["--server", request.getfixturevalue("triton").address] if on_triton else []
    done = subprocess.run(line, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert "Scored 2 of 3 shards" in done.stdout
    scores = pd.read_parquet([out / "train--0.tar.parquet", out / "val--0.zip.parquet"])["score"]
    expected = client.score(examples / "compressed.jpg").score
    assert (len(scores), list(scores.dropna())) == (4, pytest.approx([expected] * 2, abs=0.1))
