"""A result's findings, its row, and how it shows itself."""

import base64
import dataclasses
import io
import pickle
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageFilter

from iqa_client import ImageError, Result


@pytest.fixture(scope="module")
def soft_corner(picture):
    """Blurred in its lower left quarter."""
    pixels = picture.copy()
    blurred = np.asarray(Image.fromarray(picture).filter(ImageFilter.GaussianBlur(4)))
    pixels[224:, :320] = blurred[224:, :320]
    return pixels


@pytest.fixture(scope="module")
def result(client, soft_corner):
    return client.score(soft_corner)


def shown(result):
    data = re.search(r'base64,([^"]+)"', result._repr_html_())[1]
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(data))), float)


def test_findings_come_without_maps_too(client, soft_corner, result):
    bare = client.score(soft_corner, maps=False)
    assert (bare.quality_map, bare.probability_map, bare.judged_map) == (None,) * 3
    assert bare.findings == result.findings
    assert list(bare.to_dict()["findings"][0]) == ["label", "box", "area", "score"]
    assert bare.to_row()["faults"] == "blur, lower left"


def test_boxes_are_in_the_pixels_of_the_image_as_it_was_given(client, soft_corner, result):
    large = np.kron(soft_corner, np.ones((3, 3, 1), np.uint8))[:-1]
    found = client.score(large, resize=640).findings[0]
    # Enlarging and shrinking softens the picture a little, which may move an edge by a cell.
    assert found.box == pytest.approx([3 * at for at in result.findings[0].box], abs=3 * 32)
    assert found.box[1] + found.box[3] == len(large)


def test_overlay_marks_the_fault_and_leaves_the_rest(result, soft_corner):
    change = np.abs(np.asarray(result.overlay(soft_corner), float) - soft_corner)
    assert change[300:400, 50:250].mean() > 10
    assert change[:150, 400:].max() == 0


def test_overlay_refuses_another_picture(result, soft_corner):
    assert result.overlay(soft_corner[::2, ::2]).size == (320, 224)
    with pytest.raises(ImageError, match="is 448 x 448, and the one that was scored was 640 x 448"):
        result.overlay(soft_corner[:, :448])
    with pytest.raises(ValueError, match="pass the image"):
        Result(path=None, model="default@1").overlay()


def test_overlay_finds_its_plane(client, picture):
    stack = np.array([picture[:96, :128], picture[200:296, :128]])
    second = client.score(stack, axes="TYXC", index={"T": 1})
    assert second.overlay(stack) == second.overlay(stack[1]) != second.overlay(stack[0])


def test_a_notebook_shows_the_picture_as_it_was_scored(client, soft_corner):
    buffer = soft_corner.copy()
    result = client.score(buffer)
    buffer[:] = 0
    assert f"<b>{result.score:.1f}</b>" in result._repr_html_()
    assert "blur, lower left" in result._repr_html_()
    # A thumbnail, enlarged. The buffer's new content would be about 130 levels off.
    assert np.abs(shown(result) - soft_corner)[:150, 400:].mean() < 15


def test_a_notebook_shows_a_file_from_anywhere_and_does_without_it(
    client, examples, picture, tmp_path, monkeypatch
):
    name = "<script>.png"
    shutil.copy(examples / "clean.png", tmp_path / name)
    monkeypatch.chdir(tmp_path)
    result = client.score(name, maps=False)
    monkeypatch.chdir(examples)
    assert np.abs(shown(result) - picture).mean() < 6  # it is a JPEG
    (tmp_path / name).unlink()
    assert shown(result).shape == picture.shape
    assert "<script>" not in result._repr_html_()


def test_rows_have_the_columns_of_the_csv_even_after_an_error(client, command, examples):
    paths = ["missing.png", str(examples / "smudged.png")]
    results = list(client.score_many(paths))
    written = command("iqa-client", "score", *paths, "--format", "csv").stdout
    ours = pd.DataFrame(result.to_row() for result in results).to_csv(index=False)
    ours, written = (pd.read_csv(io.StringIO(text)) for text in (ours, written))
    assert list(ours) == list(written)
    apart = ["key", "fingerprint"]  # Python fills in the first, and the command the second
    pd.testing.assert_frame_equal(ours.drop(columns=apart), written.drop(columns=apart))
    assert "No such file" in results[0]._repr_html_()


def test_a_result_pickled_before_there_were_findings_opens():
    earlier = Result(path="a.png", score=50.0, model="default@1")
    for name in ("findings", "names", "_origin"):
        del vars(earlier)[name]
    opened = pickle.loads(pickle.dumps(earlier))
    assert dataclasses.replace(opened) == Result(path="a.png", score=50.0, model="default@1")
