import unicodedata

import openpyxl
import pytest

from iqa_training.datasets import open_dataset

ROWS = [("a.png", "1.5"), ("café.png", "4.25"), ("c d.png", "3")]
PLAIN = "image,mos\n" + "".join(f"{name},{rating}\n" for name, rating in ROWS)


@pytest.fixture
def folder(tmp_path):
    for name, _ in ROWS:
        (tmp_path / name).touch()
    return tmp_path


def read(folder, content, **options):
    data = content if isinstance(content, bytes) else content.encode()
    (folder / "ratings.csv").write_bytes(data)
    return open_dataset(folder, **options)


def rows_of(dataset):
    return [(image.path.name, f"{image.rating:g}") for image in dataset.images]


FORMS = {
    **{e: PLAIN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "Windows-1252 in an unused column": PLAIN.encode().replace(b"\n", b",d\xe9j\xe0\n"),
    "windows lines": PLAIN.replace("\n", "\r\n"),
    "old mac lines": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "decimal commas": PLAIN.replace(",", ";").replace("1.5", "1,5").replace("4.25", "4,25"),
    "quoted decimal comma": PLAIN.replace("1.5", '"1,5"'),
    "other headings": PLAIN.replace("image,mos", " File Name , MOS (1 to 5)"),
    "title rows": "Study 3; image ratings, May\n\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n\n,\n"),
    "empty columns": PLAIN.replace("\n", ",,\n"),
    "repeated headings": PLAIN.replace("c d", "image,mos\nc d"),
    "names in capitals": PLAIN.upper(),
    "decomposed accents": unicodedata.normalize("NFD", PLAIN),
    "no extensions": PLAIN.replace(".png", ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_rows(folder, form):
    assert rows_of(read(folder, FORMS[form])) == ROWS


def test_workbook_with_notes_on_its_first_sheet(folder):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [("Image", "Rating"), *((name, float(rating)) for name, rating in ROWS)]:
        sheet.append(row)
    book.save(folder / "ratings.xlsx")
    assert rows_of(open_dataset(folder)) == ROWS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row has both a heading"),
        ("a.png,1\n", "no row has both a heading"),
        ("image,mos\n", "no rows under its headings"),
        ("image,mos,dmos\na.png,1,2\n", "'mos' or 'dmos' could be the rating"),
        (PLAIN.replace("1.5", "1,5"), "line 2: more cells than headings"),
        (PLAIN.replace("1.5", "good"), "line 2: the rating 'good' is not a number"),
        (PLAIN.replace("1.5", "nan"), "line 2: the rating 'nan' is not a number"),
        (PLAIN.replace("1.5", ""), "line 2: the rating is empty"),
        (PLAIN.replace("a.png", ""), "line 2: the image's name is empty"),
        (PLAIN + "A.PNG,2\n", "line 5: A.PNG is already rated on line 2"),
        (PLAIN + "x.png,2\ny.png,2\n", "2 of 5 images are not in .*: x.png, y.png"),
        (PLAIN.encode("cp850"), "line 3: the text is not UTF-8; save the file again"),
        (PLAIN.encode("cp1252"), "line 3: the text is not UTF-8; save the file again"),
        (PLAIN.encode("utf-16")[:-1], "the text is not UTF-8"),
        ("image,mos\na.png,2\nc d.png,2\n", "every rating is 2"),
        (b"PK\x03\x04 cut short", "not an Excel workbook"),
    ],
)
def test_bad_table_is_refused_in_one_line_that_names_it(folder, content, cause):
    with pytest.raises(ValueError, match=cause) as error:
        read(folder, content, table=folder / "ratings.csv")
    assert "ratings.csv" in str(error.value)
    assert "\n" not in str(error.value)


def test_qualities_follow_the_scale_and_its_direction(folder):
    assert read(folder, PLAIN).qualities() == pytest.approx([0, 100, 54.5454], abs=1e-3)
    assert read(folder, PLAIN.replace("mos", "DMOS")).qualities()[:2] == pytest.approx([100, 0])
    assert read(folder, PLAIN, scale=(1, 5)).qualities() == pytest.approx([12.5, 81.25, 50])
    assert read(folder, PLAIN, scale=(5, 1)).qualities() == pytest.approx([87.5, 18.75, 50])
    with pytest.raises(ValueError, match=r"4\.25, is off the scale"):
        read(folder, PLAIN, scale=(0, 4))


def test_a_subset_keeps_the_scale(folder):
    dataset = read(folder, "image,mos,ref,distortion\na.png,1,X,Blur\ncafé,3,x,\nc d,5,,jpeg\n")
    assert dataset.references == ["c d", "x"]
    assert dataset.distortions == ["blur", "jpeg"]
    assert dataset.with_references(["x"]).qualities() == pytest.approx([0, 50])
    with pytest.raises(ValueError, match="no distortion is called 'wn'; it has blur, jpeg"):
        dataset.with_distortions(["wn"])


def test_images_in_subfolders_must_be_told_apart(folder):
    for part in ("one", "two"):
        (folder / part).mkdir()
        (folder / part / "b.png").touch()
    assert read(folder, PLAIN + "two\\b.png,2\n").images[-1].path == folder / "two" / "b.png"
    with pytest.raises(ValueError, match=r"b\.png could be"):
        read(folder, PLAIN + "b.png,2\n")


def test_one_of_several_tables_must_be_named(folder):
    (folder / "other.csv").write_text(PLAIN, encoding="utf-8")
    with pytest.raises(ValueError, match=r"several tables \(other\.csv, ratings\.csv\)"):
        read(folder, PLAIN)
    assert rows_of(open_dataset(folder / "other.csv")) == ROWS
