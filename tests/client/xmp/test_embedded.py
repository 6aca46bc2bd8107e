"""A new sidecar starts from what ExifTool finds in the image."""

import io
import shutil
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from iqa_client import Result
from iqa_client._xmp import SidecarError, SidecarWriter

TEXTS = {"Title": "Fjørd <1>", "Description": "Café & quay", "Rights": "© Åse"}
BLOCKS = {
    "XMP": [*(f"XMP-dc:{name}={text}" for name, text in TEXTS.items()), "XMP-dc:Creator=Åse"],
    "EXIF": ["XPTitle=Fjørd <1>", "EXIF:ImageDescription=Café & quay", "EXIF:Copyright=© Åse"],
    "IPTC": ["IPTC:ObjectName=Fjørd <1>", "Caption-Abstract=Café & quay", "CopyrightNotice=© Åse"],
}
BLOCKS["XMP"] += ["XMP-dc:Subject=sea", "XMP-dc:Subject=boat", "XMP-xmp:Rating=2"]
BLOCKS["EXIF"] += ["EXIF:Artist=Åse", "XPKeywords=sea;boat", "EXIF:Rating=2"]
BLOCKS["IPTC"] += ["By-line=Åse", "IPTC:Keywords=sea", "IPTC:Keywords=boat", "EXIF:Rating=2"]
RATING_1 = """<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="1"/>
</rdf:RDF></x:xmpmeta>"""


def sidecar_for(image):
    record = Result(path=str(image), score=70.0, model="test@1")
    [change] = SidecarWriter(False, False, False).update(record)
    [again] = SidecarWriter(False, False, False).update(record)
    assert again.edits == []
    return change.path


def blank(path, request=None):
    if path.suffix == ".nef":
        shutil.copyfile(request.getfixturevalue("data") / "raw" / "nikon_d1.nef", path)
    elif path.suffix == ".heic":
        shutil.copyfile(Path(__file__).parents[2] / "core/reading/files/p3.heic", path)
    elif path.suffix == ".jxl":
        path.write_bytes(imagecodecs.jpegxl_encode(np.zeros((8, 8, 3), "u1"), usecontainer=True))
    else:
        Image.new("RGB", (8, 8)).save(path)
    return path


def box(kind, body):
    return struct.pack(">I4s", 8 + len(body), kind) + body


@pytest.mark.parametrize(
    ("suffix", "block"),
    [
        *((suffix, block) for suffix in ("jpg", "png", "tif", "nef") for block in BLOCKS),
        *((s, block) for s in ("webp", "avif", "heic", "jxl", "jp2") for block in ("XMP", "EXIF")),
    ],
)
def test_text_and_stars_are_inherited(suffix, block, exiftool, tags, tmp_path, request):
    image = blank(tmp_path / f"a.{suffix}", request)
    exiftool("-EXIF:Copyright=", *(f"-{tag}" for tag in BLOCKS[block]), image)
    expected = TEXTS | {"Creator": ["Åse"], "Subject": ["sea", "boat"], "Rating": 2}
    found = tags(sidecar_for(image))
    assert {name: found.get(name) for name in expected} == expected
    assert "Warning" not in found


@pytest.mark.parametrize(
    ("tag", "stars"),
    [
        ("EXIF:RatingPercent=25", 2),
        ("XMP-microsoft:RatingPercent=99", 5),
        ("XMP-acdsee:Rating=1", 1),
        ("IPTC:Prefs#=0:0:3:000001", 3),
        ("EXIF:Rating=0", 4),
    ],
)
def test_other_programs_stars_are_a_persons(tag, stars, exiftool, tags, tmp_path):
    exiftool(f"-{tag}", image := blank(tmp_path / "a.jpg"))
    assert exiftool("-s3", "-XMP-xmp:Rating", sidecar_for(image)) == f"{stars}\n"


def test_all_xmp_is_inherited_whatever_its_shape_and_size(exiftool, tags, tmp_path):
    image = blank(tmp_path / "a.jpg")
    xmp = ["-XMP:Title-de=Hafen", "-XMP:RegionName=Åse", "-XMP:ColorLabel=3"]
    exiftool(*xmp, "-EXIF:UserComment=Før", f"-XMP:Instructions={'over 64 KB ' * 7000}!", image)
    expected = tags(image)
    del expected["SourceFile"], expected["XMPToolkit"], expected["HasExtendedXMP"]
    expected |= {"UserComment": "Før"}
    found = tags(sidecar_for(image))
    assert {name: found.get(name) for name in expected} == expected


@pytest.mark.parametrize("form", ["compressed", "hexadecimal", "after the pixels"])
def test_xmp_is_found_wherever_a_png_holds_it(form, tags, tmp_path):
    text, file = PngImagePlugin.PngInfo(), io.BytesIO()
    if form == "compressed":
        text.add_itxt("XML:com.adobe.xmp", RATING_1, zip=True)
    elif form == "hexadecimal":
        profile = f"\nxmp\n{len(RATING_1):8}\n{RATING_1.encode().hex(chr(10), 36)}\n"
        text.add_text("Raw profile type xmp", profile, zip=True)
    Image.new("RGB", (8, 8)).save(file, "PNG", pnginfo=text)
    if form == "after the pixels":
        file.seek(-12, io.SEEK_END)
        PngImagePlugin.putchunk(file, b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + RATING_1.encode())
        PngImagePlugin.putchunk(file, b"IEND")
    (image := tmp_path / "a.png").write_bytes(file.getvalue())
    assert tags(image)["Rating"] == tags(sidecar_for(image))["Rating"] == 1


def test_a_cr3s_boxes_are_read(tags, tmp_path):
    exif = Image.Exif()
    exif[0x013B] = "Ann"
    canon = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48") + box(b"CMT1", exif.tobytes()[6:])
    xmp = bytes.fromhex("be7acfcb97a942e89c71999491e3afac") + RATING_1.encode()
    parts = box(b"ftyp", b"crx \0\0\0\1crx isom"), box(b"moov", box(b"uuid", canon))
    (image := tmp_path / "a.cr3").write_bytes(b"".join(parts) + box(b"uuid", xmp))
    found = tags(sidecar_for(image))
    assert (tags(image)["Rating"], found["Rating"], found["Creator"]) == (1, 1, ["Ann"])


def test_an_export_passes_on_neither_our_stars_nor_darktables_edits(data, tags, tmp_path):
    shutil.copyfile(data / "xmp" / "darktable_keywords.NEF.xmp", tmp_path / "raw.nef.xmp")
    (tmp_path / "raw.nef").touch()
    record = Result(path=str(tmp_path / "raw.nef"), score=10.0, group=1, best=False, model="old@1")
    [change] = SidecarWriter(False, False, False).update(record)
    Image.new("RGB", (8, 8)).save(tmp_path / "export.jpg", xmp=change.path.read_bytes())
    sidecar = sidecar_for(tmp_path / "export.jpg")
    assert "darktable:history" in change.path.read_text()
    assert "darktable:history" not in sidecar.read_text()
    assert tags(sidecar)["Rating"] == 4
    assert tags(sidecar)["Subject"] == tags(change.path)["Subject"][:-1]


def test_no_sidecar_is_made_for_metadata_that_cannot_be_read(tmp_path):
    (image := tmp_path / "a.jpg").write_bytes(b"\xff\xd8\xff\xe1\x40\x00Exif")
    with pytest.raises(SidecarError, match=r"a\.jpg: its metadata cannot be read"):
        sidecar_for(image)
    assert list(tmp_path.iterdir()) == [image]
