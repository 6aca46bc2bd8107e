"""Groups, from Python and from the command, on real bursts."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageFilter

from iqa_client import Client, Result
from iqa_client._groups import number_shots


def marks(results):
    return [(result.group, result.best) for result in results]


def records(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture
def card(data, tmp_path):
    """A burst of two, a photo on its own and a broken file."""
    folder = tmp_path / "card"
    folder.mkdir()
    for name, source in (("a", "REG_001"), ("b", "REG_003")):
        shutil.copyfile(data / f"bursts/bookshelf/{source}.jpg", folder / f"{name}.jpg")
    shutil.copyfile(data / "bursts/plants/1.jpg", folder / "c.jpg")
    (folder / "d.jpg").write_text("not a picture")
    return folder


def test_each_burst_is_found_whole_and_nothing_else_is(client, data):
    bursts = sorted(data.glob("bursts/*/*.jpg"))
    others = [*sorted(data.glob("photos/*.png")), *sorted(data.glob("screenshots/*.png"))]
    assert len(others) > 30
    results = client.group([*bursts, *others], resize=768)
    folders = sorted({path.parent for path in bursts})
    expected = [1 + folders.index(path.parent) for path in bursts] + [None] * len(others)
    assert [result.group for result in results] == expected
    assert [r.group for r in results if r.best] == [1, 2, 3, 4, 5, 6] + [None] * len(others)


@pytest.mark.parametrize("name", ["walk-aj/aj_0", "plants/2", "woods/REG_002"])
def test_the_original_beats_a_shaken_frame_a_small_copy_and_a_resave(name, client, data, tmp_path):
    original = Image.open(data / f"bursts/{name}.jpg")
    original.save(tmp_path / "resaved.jpg", quality=40)
    shaken = original.filter(ImageFilter.BoxBlur((1, 0)))
    results = client.group([shaken, original.reduce(2), tmp_path / "resaved.jpg", original])
    assert marks(results) == [(1, False)] * 3 + [(1, True)]


def test_a_model_without_the_context_network_groups_too(card):
    with Client(model="kang2014") as client:
        results = client.group(card)
    assert [result.group for result in results] == [1, 1, None, None]
    assert {result.model for result in results} == {"kang2014@1"}


def test_blank_frames_no_images_and_a_bad_threshold(client):
    assert marks(client.group([np.zeros((64, 64), np.uint8)] * 2)) == [(None, True)] * 2
    assert client.group([]) == []
    with pytest.raises(ValueError, match="similarity"):
        client.group([], similarity=75)


def test_a_raw_and_its_jpeg_are_one_shot(client, data, tmp_path):
    rawpy = pytest.importorskip("rawpy")
    raw = shutil.copyfile(data / "raw/nikon_d1.nef", tmp_path / "a.NEF")
    with rawpy.imread(str(raw)) as file:
        developed = Image.fromarray(file.postprocess(use_camera_wb=True, half_size=True))
    developed.save(tmp_path / "a.jpg", quality=95)
    assert marks(client.group(tmp_path, resize=512)) == [(None, True)] * 2
    developed.filter(ImageFilter.BoxBlur((8, 0))).save(tmp_path / "b.jpg", quality=95)
    assert marks(client.group(tmp_path, resize=512)) == [(1, True), (1, True), (1, False)]


@pytest.mark.parametrize(
    ("other", "taken_s", "is_twin"),
    [
        ("raw/A.JPG", math.nan, True),
        ("raw/a.jpg", 5000, False),
        ("jpeg/a.jpg", 100, True),
        ("jpeg/a.jpg", math.nan, False),
        ("raw/b.jpg", 100, False),
    ],
)
def test_twins_go_by_name_and_time(other, taken_s, is_twin):
    files = [Result(path=path, model="") for path in (other, "raw/a.cr3")]
    first, second = number_shots(files, [taken_s, 100])
    assert (first == second) == is_twin


@pytest.mark.parametrize(
    ("names", "shots"),
    [
        (["PXL_094117203.RAW-02.ORIGINAL.dng", "PXL_094117203.RAW-01.COVER.jpg"], [0, 0]),
        (["WP_0412_Pro__highres.dng", "WP_0412_Pro.jpg", "WP_0413_Pro.jpg"], [0, 0, 2]),
        (["IMG_0412_1.dng", "IMG_0412_2.dng", "IMG_0412_3.jpg"], [0, 1, 2]),
        (["IMG_0412.dng", "IMG_0412.jpg", "IMG_0412 (1).jpg"], [0, 0, 2]),
    ],
)
def test_a_phones_twins_may_end_differently(names, shots):
    assert number_shots([Result(path=name, model="") for name in names], [9] * len(names)) == shots


@pytest.mark.parametrize(
    ("folder", "listed"),
    [
        ("copy-wins", ["dog-resaved.jpg", "sunset-resaved.jpg"]),
        ("stripped", ["IMG_0001 (1).jpg"]),
        ("cut-jpeg", ["cut-short.jpg"]),
        ("cut-raw", ["a-cut-short.dng"]),
        ("shared-preview", ["burst_0.dng"]),
        *((name, []) for name in ("animation", "phone-twins", "trash", "wallpapers")),
    ],
)
def test_reported_folders(client, data, folder, listed):
    results = client.group(data / "reported/culling" / folder)
    assert [Path(result.path).name for result in results if not result.best] == listed


def test_a_copy_in_a_bin_that_is_named_never_wins(client, data):
    folder = data / "reported/culling/trash"
    results = client.group([folder / "@eaDir", folder / "2024/../2024"])
    assert marks(results) == [(1, False), (1, True)]


def test_a_cut_raw_does_not_win_through_its_jpeg(client, data, tmp_path):
    folder = data / "reported/culling"
    sources = [*sorted(folder.glob("cut-raw/*")), *folder.glob("phone-twins/*.jpg")]
    for source, name in zip(sources, ["a.dng", "b.dng", "a.jpg"], strict=True):
        shutil.copyfile(source, tmp_path / name)
    assert [Path(r.path).name for r in client.group(tmp_path) if r.best] == ["b.dng"]


def test_each_frame_of_a_bracket_keeps_its_own_copy(client, data, tmp_path):
    for name in "ab":
        shutil.copyfile(
            data / f"real-faults/partial-defocus/savic_02-{name}.jpg", tmp_path / f"{name}.jpg"
        )
        Image.open(tmp_path / f"{name}.jpg").save(tmp_path / f"{name}_web.jpg", quality=80)
    assert marks(client.group(tmp_path)) == [(1, True), (1, False), (2, True), (2, False)]


def test_only_copies_are_grouped_on_request(client, card):
    shutil.copyfile(card / "a.jpg", card / "a copy.jpg")
    assert marks(client.group(card, copies=True)) == [(1, False), (1, True)] + [(None, True)] * 3


def test_the_command_marks_lists_and_writes_sidecars(command, card):
    def groups(*arguments):
        return command("iqa-client", "groups", *arguments, cwd=card)

    (card / "e.jpg").symlink_to("b.jpg")  # deleting what it names must not be advised
    images = {path: path.read_bytes() for path in card.iterdir()}
    dry = groups(".", "-o", "../saved.csv", "--xmp", "--dry-run")
    assert dry.returncode == 3
    assert "Would create a.jpg.xmp: stars" in dry.stderr
    assert set(card.iterdir()) == set(images)

    saved = [(r["group"], r["best"]) for r in records(groups("../saved.csv", "--format", "jsonl"))]
    assert saved == [(1, False), (1, True), (None, True), (None, True), (1, True)]
    (card / "c.jpg.xmp").write_text("<cut")
    listed = groups("../saved.csv", "--all-but-best", "-0", "--xmp")
    assert listed.stdout == "./a.jpg\0"
    assert "c.jpg.xmp: cannot be read as XMP" in listed.stderr
    assert "iqa: best of group" in (card / "b.jpg.xmp").read_text()
    assert "iqa: runner-up" in (card / "a.jpg.xmp").read_text()
    assert all(path.read_bytes() == content for path, content in images.items())
    assert groups(".", "--dry-run").returncode == 2


@pytest.mark.parametrize(
    ("name", "tag", "is_listed"),
    [
        ("a", 'xmpDM:pick="1"', False),
        ("a", 'xmp:Rating="4"', False),
        ("b", 'xmpDM:pick="-1"', False),
        ("b", 'xmp:Rating="4"', True),
    ],
)
def test_a_runner_up_that_a_person_prefers_is_not_listed(command, card, name, tag, is_listed):
    command("iqa-client", "groups", "a.jpg", "b.jpg", "-o", "saved.jsonl", cwd=card)
    (card / f"{name}.jpg.xmp").write_text(
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description '
        'xmlns:xmp="http://ns.adobe.com/xap/1.0/" '
        f'xmlns:xmpDM="http://ns.adobe.com/xmp/1.0/DynamicMedia/" {tag}/></rdf:RDF>'
    )
    for inputs in (["a.jpg", "b.jpg"], ["saved.jsonl"]):
        done = command("iqa-client", "groups", *inputs, "--all-but-best", "-0", cwd=card)
        assert (done.returncode, done.stdout) == (0, "a.jpg\0" * is_listed)


def test_a_server_gives_the_same_groups(triton, card):
    with Client(triton.address) as remote:
        assert marks(remote.group(card)) == [(1, False), (1, True), (None, True), (None, True)]
