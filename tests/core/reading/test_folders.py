"""Finding the images in folders."""

import os
import shutil

import pytest

from iqa_client import ImageError
from iqa_core.reading.folders import find_images, is_in_bin_or_cache

from .samples import planes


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


def test_what_looks_like_an_image_is_listed_even_if_it_cannot_be_read(tmp_path, examples):
    names = ["a.ARW", "b.nd2", "c.oir", "d.nii.gz", "e.ome.zarr", "f.svs", "g.tga"]
    for name in (*names, "a.xmp", "notes.gz"):
        (tmp_path / name).mkdir() if name.endswith("zarr") else (tmp_path / name).write_text("?")
    found = [os.path.basename(path) for path, _ in find_images([str(tmp_path)])]
    assert found == names
    with pytest.raises(ImageError, match=r"Olympus files are not read; .*bfconvert"):
        planes(tmp_path / "c.oir")


def test_a_slides_preview_is_not_scored_in_its_place(tmp_path, examples):
    shutil.copy(examples / "compressed.jpg", tmp_path / "slide.mrxs")
    with pytest.raises(ImageError, match="MRXS files are not read"):
        planes(tmp_path / "slide.mrxs")


@pytest.mark.parametrize(
    "skipped",
    [
        *(".Trash-1000", ".local/share/Trash", ".cache/thumbnails", ".thumbnails", ".Trashes"),
        *("$Recycle.Bin", "RECYCLER", "#recycle", "@eaDir", ".dtrash", "My Previews.lrdata"),
    ],
)
def test_bins_and_caches_are_searched_only_if_named(skipped, tmp_path, caplog):
    inside, keepers = tmp_path / skipped / "files/a.jpg", ["Recycled", "thumbnails", "Trash"]
    for path in (inside, *(tmp_path / name / "a.jpg" for name in keepers)):
        path.parent.mkdir(parents=True)
        path.touch()
    found = [path for path, _ in find_images([str(tmp_path)])]
    assert sorted(found) == sorted(str(tmp_path / name / "a.jpg") for name in keepers)
    assert str(tmp_path / skipped) in caplog.text
    assert list(find_images([str(tmp_path / skipped)])) == [(str(inside), None)]
    assert is_in_bin_or_cache(str(inside))
    assert not any(map(is_in_bin_or_cache, found))


def test_archives_are_found_on_request(tmp_path):
    for name in ("a.TAR.gz", "b.jpg", "c.parquet"):
        (tmp_path / name).touch()
    assert len(list(find_images([str(tmp_path)]))) == 1
    assert len(list(find_images([str(tmp_path)], with_archives=True))) == 3
