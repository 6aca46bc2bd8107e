"""Sidecars, read back by ExifTool and Exiv2."""

import dataclasses
import shutil
import subprocess
from pathlib import Path

import pytest
from lxml import etree
from PIL import Image

from iqa_client import Finding, Result
from iqa_client._xmp import SidecarError, SidecarWriter

SAMPLES = {
    "darktable_keywords.NEF.xmp": ("a.NEF", "a.NEF.xmp", 0),
    "digikam8_xap_prefix.jpg.xmp": ("a.jpg", "a.jpg.xmp", 3),
    "lightroom6_nef_retouch.xmp": ("a.nef", "a.xmp", 1),
    "lightroom8_rating_label.xmp": ("a.jpg", "a.xmp", 3),
}
KEYWORD_LISTS = ("Subject", "HierarchicalSubject", "TagsList", "LastKeywordXMP")


def packet(inside="", attributes=""):
    return f"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
 xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmlns:dc="http://purl.org/dc/elements/1.1/"
 xmlns:photoshop="http://ns.adobe.com/photoshop/1.0/">
<rdf:Description rdf:about=""/><rdf:Description rdf:about="" {attributes}>{inside}</rdf:Description>
</rdf:RDF></x:xmpmeta>"""


def result(image, score=70.0, faults=("motion_blur",), **fields):
    image.touch()
    findings = [Finding(label, (0, 0, 64, 64), 1, score) for label in faults]
    return Result(path=str(image), score=score, findings=findings, model="test@1", **fields)


def write(record, full_names=False, replace_ratings=False, dry_run=False, color_labels=False):
    return list(SidecarWriter(full_names, replace_ratings, dry_run, color_labels).update(record))


@pytest.mark.parametrize("sample", SAMPLES)
def test_all_in_a_catalogues_sidecar_survives(sample, data, tags, program, tmp_path):
    image, name, rating = SAMPLES[sample]
    sidecar = shutil.copyfile(data / "xmp" / sample, tmp_path / name)
    sidecar.chmod(0o640)
    before, record = tags(sidecar), result(tmp_path / image, group=1, best=True)
    assert before["Rating"] == rating
    write(record)

    ours = ["iqa: motion blur", "iqa: best of group"]
    expected = before | {"Rating": rating or 4, "Score": 70, "ScoredBy": "test@1", "Added": ours}
    expected |= {} if rating else {"Stars": 4}
    expected |= {"Subject": ours} | {k: before[k] + ours for k in KEYWORD_LISTS if k in before}
    assert tags(sidecar) == expected
    exiv2 = subprocess.run([program("exiv2"), "-PXkv", sidecar], capture_output=True, text=True)
    assert (exiv2.returncode, exiv2.stderr) == (0, "")
    assert "iqa: best of group" in exiv2.stdout
    assert {path.name for path in tmp_path.iterdir()} == {image, name}
    assert sidecar.stat().st_mode & 0o777 == 0o640

    written = sidecar.stat()
    assert [change.edits for change in write(record)] == [[]]
    assert sidecar.stat().st_ino == written.st_ino


@pytest.mark.parametrize(
    ("image", "beside", "expected"),
    [
        ("a.nef", {}, ["a.xmp"]),
        ("a.jpg", {}, ["a.jpg.xmp"]),
        ("a.dng", {}, ["a.dng.xmp"]),
        ("a.b.CR3", {"a.b.XMP": packet()}, ["a.b.XMP"]),
        ("a.nef", {"a.nef.xmp": packet()}, ["a.nef.xmp"]),
        ("a.nef", {"a.xmp": packet(), "a.nef.xmp": packet()}, ["a.xmp", "a.nef.xmp"]),
        ("a.nef", {"a.xmp": packet(), "a.jpg": ""}, ["a.xmp"]),
        ("a.jpg", {"a.xmp": packet(), "a.nef": ""}, ["a.jpg.xmp"]),
        ("a.jpg", {"a.xmp": packet("", 'photoshop:SidecarForExtension="NEF"')}, ["a.jpg.xmp"]),
        ("a.nef", {"a.cr2": ""}, ["a.nef.xmp"]),
    ],
)
def test_the_sidecar_that_is_the_images_own_is_used(image, beside, expected, tmp_path):
    for name, text in beside.items():
        (tmp_path / name).write_text(text)
    assert [change.path.name for change in write(result(tmp_path / image))] == expected
    assert {p.name for p in tmp_path.iterdir() if "iqa: " in p.read_text()} == set(expected)


def test_full_names_suit_digikam(tmp_path):
    assert write(result(tmp_path / "a.nef"), full_names=True)[0].path.name == "a.nef.xmp"


def test_our_stars_and_keywords_follow_the_result_until_a_person_rates(tags, tmp_path):
    image, sidecar = tmp_path / "a.nef", tmp_path / "a.xmp"
    write(result(image, 10, group=1, best=False))
    write(result(image, 85, ["noise"]))
    assert (tags(sidecar)["Rating"], tags(sidecar)["Subject"]) == (
        5,
        ["iqa: runner-up", "iqa: noise"],
    )
    for personal in ("0", "2", "5"):  # the last is our old number, chosen anew
        tree = etree.parse(sidecar)
        tree.getroot()[0][0].set("{http://ns.adobe.com/xap/1.0/}Rating", personal)
        tree.write(sidecar)
        assert write(result(image, 50, [], best=True))[0].kept_rating
        assert tags(sidecar)["Rating"] == int(personal)
    assert "Subject" not in tags(sidecar)
    write(result(image, 50), replace_ratings=True)
    assert tags(sidecar)["Rating"] == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_elements_comments_and_lone_keywords_are_understood(encoding, tags, tmp_path):
    inside = "<xmp:Rating>-1</xmp:Rating><!-- mine --><dc:subject>&lt;b&gt; &amp; é</dc:subject>"
    (sidecar := tmp_path / "a.xmp").write_text(packet(inside), encoding)
    write(result(tmp_path / "a.nef", faults=["</rdf:li>\1"]))
    assert tags(sidecar)["Rating"] == -1
    assert tags(sidecar)["Subject"] == ["<b> & é", "iqa: </rdf:li>\ufffd"]
    write(result(tmp_path / "a.nef"), replace_ratings=True)
    assert "<xmp:Rating>4</xmp:Rating><!-- mine -->" in sidecar.read_text()


def test_a_rating_in_the_other_sidecar_is_not_contradicted(tags, tmp_path):
    (tmp_path / "a.xmp").write_text(packet())
    (tmp_path / "a.nef.xmp").write_text(packet("", 'xmp:Rating="2"'))
    write(result(tmp_path / "a.nef"))
    assert "Rating" not in tags(tmp_path / "a.xmp")


def test_a_new_sidecar_does_not_hide_what_is_in_the_image(tags, tmp_path):
    own = packet(
        "<dc:subject><rdf:Bag><rdf:li>Oslo</rdf:li></rdf:Bag></dc:subject>", 'xmp:Rating="2"'
    )
    Image.new("RGB", (8, 8)).save(tmp_path / "a.jpg", xmp=own.encode())
    write(result(tmp_path / "a.jpg"))
    found = tags(tmp_path / "a.jpg.xmp")
    assert (found["Rating"], found["Subject"]) == (2, ["Oslo", "iqa: motion blur"])
    assert write(result(tmp_path / "a.jpg"))[0].edits == []


@pytest.mark.parametrize(
    "text", ["", packet()[:-30], "<html/>", '<!DOCTYPE x [<!ENTITY e "v">]>' + packet("&e;")]
)
def test_a_sidecar_that_cannot_be_parsed_is_left_alone(text, tmp_path):
    (sidecar := tmp_path / "a.xmp").write_text(text)
    with pytest.raises(SidecarError, match=r"a\.xmp: cannot be read as XMP"):
        write(result(tmp_path / "a.nef"))
    assert sidecar.read_text() == text
    assert len(list(tmp_path.iterdir())) == 2


def test_a_read_only_sidecar_and_a_missing_image_are_errors(tmp_path):
    (sidecar := tmp_path / "a.xmp").write_text(packet())
    sidecar.chmod(0o444)
    record = result(tmp_path / "a.nef")
    with pytest.raises(SidecarError, match="read-only"):
        write(record)
    with pytest.raises(SidecarError, match="no such file"):
        write(dataclasses.replace(record, path=str(tmp_path / "gone.nef")))
    assert sidecar.read_text() == packet()


@pytest.mark.parametrize(
    "flag", ["XMP-digiKam:PickLabel=1", "XMP-xmpDM:Good=False", "XMP-xmp:Rating=-1"]
)
@pytest.mark.parametrize("holder", ["a.jpg", "a.jpg.xmp"])
def test_a_reject_gets_no_stars(flag, holder, exiftool, tags, tmp_path):
    Image.new("RGB", (8, 8)).save(tmp_path / "a.jpg")
    exiftool(f"-{flag}", "-overwrite_original", tmp_path / holder)
    before = tags(tmp_path / holder)
    assert write(result(tmp_path / "a.jpg"))[0].kept_rating
    after = tags(tmp_path / "a.jpg.xmp")
    for name in ("Rating", "PickLabel", "Good"):
        assert after.get(name) == before.get(name)


def test_our_stars_stay_ours_when_a_catalogue_repeats_them(exiftool, tags, tmp_path):
    image, sidecar = tmp_path / "a.nef", tmp_path / "a.xmp"
    write(result(image, 70))
    exiftool("-XMP-microsoft:RatingPercent=75", "-XMP-acdsee:Rating=4", sidecar)
    for score, stars, percent in ((30, 2, 25), (90, 5, 99)):
        write(result(image, score))
        assert (tags(sidecar)["Rating"], tags(sidecar)["RatingPercent"]) == (stars, percent)


def test_a_sidecar_of_0_2_0_is_updated_and_no_longer_hides_anything(exiftool, tags, tmp_path):
    stored = Path(__file__).parents[2] / "stored" / "format-2"
    for name in ("blurred.jpg", "blurred.jpg.xmp"):
        shutil.copyfile(stored / name, tmp_path / name)
    image, sidecar = tmp_path / "blurred.jpg", tmp_path / "blurred.jpg.xmp"
    record = dataclasses.replace(result(image, 35.9, ["blur"]), model="fast@1")
    assert write(record)[0].edits == []
    write(result(image, 50, ["noise"]))
    assert tags(sidecar)["Rating"] == 3
    assert tags(sidecar)["Subject"] == ["iqa: runner-up", "iqa: noise"]

    shutil.copyfile(stored / sidecar.name, sidecar)
    exiftool("-EXIF:Rating=5", "-XMP:Title=Harbour", "-overwrite_original", image)
    write(record)
    assert (tags(sidecar)["Rating"], tags(sidecar)["Title"]) == (5, "Harbour")
    write(record, replace_ratings=True)
    write(record)
    assert tags(sidecar)["Rating"] == 2


def mark(image, value, replace_ratings=False):
    return list(SidecarWriter(False, replace_ratings, False).mark(str(image), value))


def test_marks_become_flags_that_outlast_scoring_and_can_be_withdrawn(tags, tmp_path):
    def state():
        found = tags(tmp_path / "a.xmp")
        return [found.get(name) for name in ("Rating", "Pick", "Good", "PickLabel", "Subject")]

    record = result(tmp_path / "a.nef", 70, [])
    assert mark(record.path, None) == []
    write(record)
    mark(record.path, "reject")
    for replace_ratings in (False, True):
        write(record, replace_ratings=replace_ratings)
        assert state() == [-1, -1, False, 1, ["iqa: reject"]]
    mark(record.path, "keep")
    assert state() == [4, 1, True, 3, ["iqa: pick"]]
    assert mark(record.path, "keep")[0].edits == []
    mark(record.path, None)
    assert state() == [4, None, None, None, None]


def test_a_mark_leaves_a_persons_stars_and_flags_unless_told(exiftool, tags, tmp_path):
    image, sidecar = tmp_path / "a.nef", tmp_path / "a.xmp"
    image.touch()
    exiftool("-XMP:Rating=5", sidecar)
    assert mark(image, "reject")[0].kept_rating
    assert (tags(sidecar)["Rating"], tags(sidecar)["PickLabel"]) == (5, 1)
    exiftool("-XMP:PickLabel=3", sidecar)
    assert mark(image, "reject")[0].edits == []
    mark(image, "reject", replace_ratings=True)
    assert (tags(sidecar)["Rating"], tags(sidecar)["PickLabel"]) == (-1, 1)


@pytest.mark.parametrize(("is_best", "flag"), [(False, "keep"), (True, "reject")])
def test_a_persons_flag_takes_our_contrary_verdict_off(is_best, flag, tags, tmp_path):
    record = result(tmp_path / "a.jpg", faults=["noise"], group=1, best=is_best)
    sidecar = tmp_path / "a.jpg.xmp"
    write(record, color_labels=True)
    assert "Label" in tags(sidecar)
    mark(record.path, flag)
    assert "Label" not in tags(sidecar)
    write(record, color_labels=True)
    assert "Label" not in tags(sidecar)
    assert tags(sidecar)["Subject"] == ["iqa: noise", "iqa: reject" if is_best else "iqa: pick"]
