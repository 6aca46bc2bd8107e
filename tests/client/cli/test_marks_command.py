"""`iqa-client marks`, on files that a report did not export just so."""

import json

import pytest
from PIL import Image


@pytest.fixture(autouse=True)
def photo(tmp_path):
    Image.new("RGB", (8, 8)).save(tmp_path / "a.jpg")


def test_a_dry_run_says_what_it_would_write(in_process, tmp_path):
    (tmp_path / "reject (1).txt").write_text("a.jpg\r\n", "utf-16")
    done = in_process("marks", "reject (1).txt", "--dry-run")
    assert 'Would create a.jpg.xmp: stars -1, add "iqa: reject"' in done.stderr
    assert (done.returncode, list(tmp_path.glob("*.xmp"))) == (0, [])


@pytest.mark.parametrize(
    ("files", "status", "message"),
    [
        ({"keep.txt": "a.jpg", "reject.txt": "./a.jpg"}, 3, "a.jpg: has two different marks"),
        ({"keep.txt": "gone.jpg"}, 3, "gone.jpg: there is no such file"),
        ({"keep.txt": "a.jpg", "list.txt": "a.jpg"}, 2, "list.txt: a list's name must hold"),
        ({"marks.json": '{"format": 2, "files": []}'}, 2, "marks.json: is not the marks.json"),
        ({"marks.json": '{"format": 1, "fi'}, 2, "marks.json: is not the marks.json"),
        (
            {"marks.json": json.dumps({"format": 1, "files": [{"path": "a.jpg", "mark": "keep"}]})},
            3,
            "a.jpg: is not found, or is not the file that was marked",
        ),
    ],
)
def test_a_doubtful_mark_is_not_written(files, status, message, in_process, tmp_path):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = in_process("marks", *files)
    assert (done.returncode, list(tmp_path.glob("*.xmp"))) == (status, [])
    assert message in done.stderr
