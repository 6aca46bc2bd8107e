"""An output replaces only an earlier one of its kind."""

import os
import stat

import pytest
from matplotlib.figure import Figure
from PIL import Image

from iqa_core.base.errors import OutputError
from iqa_core.base.outputs import OutputKind, claim_output, records_kind
from iqa_core.presentation.saving import PICTURE, save_picture

TABLE = records_kind("a table", ("path", "curve"))
BUNDLE = OutputKind("a bundle", lambda path: (path / "manifest.json").exists(), is_folder=True)


def write(path, kind=TABLE, inputs=()):
    with claim_output(path, kind, inputs) as output, output.open_text() as stream:
        stream.write("path,curve\nnew\n")


@pytest.mark.parametrize("old", ["", "[\n]\n", '"path","curve"\n', '[\n{"path": 1, "curve": 2}]'])
def test_its_own_kind_is_replaced_and_keeps_its_mode(tmp_path, old):
    path = tmp_path / ("x" * 250)
    path.write_text(old)
    path.chmod(0o640)
    write(path)
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("path,curve\nnew\n", 0o640)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("old", ["path,rating\n", "Notes\nthe path of the curve\n", "II*\0"])
def test_another_kind_is_refused(tmp_path, old):
    (tmp_path / "out").write_text(old)
    with pytest.raises(OutputError, match="out: is not a table"):
        write(tmp_path / "out")
    assert (tmp_path / "out").read_text() == old


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_refused_under_any_name(tmp_path, link):
    write(tmp_path / "in")
    link(tmp_path / "in", tmp_path / "out")
    with pytest.raises(OutputError, match="is an input"):
        write(tmp_path / "out", inputs=[None, "missing", tmp_path / "in"])


def test_a_folder_that_holds_an_input_is_refused(tmp_path):
    (tmp_path / "manifest.json").touch()
    with pytest.raises(OutputError, match="holds the input"):
        write(tmp_path, BUNDLE, [tmp_path / "images" / "a.png"])


def test_a_second_writer_is_refused_until_the_first_is_done(tmp_path):
    with claim_output(tmp_path / "out", TABLE), pytest.raises(OutputError, match="already being"):
        write(tmp_path / "out")
    write(tmp_path / "out")


@pytest.mark.parametrize("name", ["missing/out", ".", "x" * 300])
def test_an_unwritable_output_is_named_at_once(tmp_path, name):
    with (
        pytest.raises(OutputError, match=str(tmp_path / name)),
        claim_output(tmp_path / name, TABLE),
    ):
        pytest.fail("the work began")


@pytest.mark.parametrize(
    "name", ["map.png", "map.jpg", "map.webp", "plot.png", "plot.jpg", "plot.svg", "plot.pdf"]
)
def test_a_photo_is_moved_aside_and_our_picture_is_redrawn(tmp_path, name):
    path, notes = tmp_path / name, []
    path.write_bytes(b"a photo")
    for _ in range(2):
        with claim_output(path, PICTURE, notify=notes.append) as output:
            save_picture(Image.new("RGB", (9, 9)) if "map" in name else Figure((1, 1)), output)
    (kept,) = set(tmp_path.iterdir()) - {path}
    assert kept.read_bytes() == b"a photo"
    assert [str(kept) in note for note in notes] == [True]
