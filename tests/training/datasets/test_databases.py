"""Each database's layout, with made-up ratings and empty image files."""

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from iqa_training.datasets import open_dataset


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def facts(dataset, root):
    return [
        (image.path.relative_to(root).as_posix(), image.rating, image.reference, image.distortion)
        for image in dataset.images
    ]


@pytest.fixture
def live(tmp_path):
    """Only the last file of each folder is marked as distorted."""
    is_copy = np.ones(982)
    is_copy[[226, 459, 633, 807, 981]] = 0
    savemat(tmp_path / "dmos.mat", {"dmos": np.arange(982) / 10, "orgs": is_copy})
    names = np.array([f"scene{number}.bmp" for number in range(982)], object)
    savemat(tmp_path / "refnames_all.mat", {"refnames_all": names})
    touch(tmp_path, "jp2k/img227.bmp", "jpeg/img233.bmp")
    touch(tmp_path, *(f"{part}/img174.bmp" for part in ("wn", "gblur", "fastfading")))
    return tmp_path, is_copy


def test_live(live):
    root, _ = live
    dataset = open_dataset(root)
    assert facts(dataset, root) == [
        ("jp2k/img227.bmp", 22.6, "scene226", "jpeg2000"),
        ("jpeg/img233.bmp", 45.9, "scene459", "jpeg"),
        ("wn/img174.bmp", 63.3, "scene633", "noise"),
        ("gblur/img174.bmp", 80.7, "scene807", "blur"),
        ("fastfading/img174.bmp", 98.1, "scene981", "transmission"),
    ]
    assert dataset.qualities()[[0, -1]] == pytest.approx([100, 0])


def test_live_prefers_realigned_ratings(live):
    root, is_copy = live
    savemat(root / "dmos_realigned.mat", {"dmos_new": np.arange(982.0), "orgs": is_copy})
    assert open_dataset(root).images[0].rating == 226


def test_live_names_what_is_wrong(live):
    root, _ = live
    (root / "wn/img174.bmp").unlink()
    with pytest.raises(ValueError, match=r"1 of 5 images .*wn/img174\.bmp"):
        open_dataset(root)
    savemat(root / "dmos.mat", {"dmos": np.zeros(3)})
    with pytest.raises(ValueError, match="dmos has 3 entries, not 982"):
        open_dataset(root)
    (root / "dmos.mat").write_text("not MATLAB")
    with pytest.raises(ValueError, match=r"dmos\.mat: cannot be read"):
        open_dataset(root)


def test_live_md(tmp_path):
    root = tmp_path / "To_Release"
    for part, kind, rating in (("Part 1", "jpeg", 30.0), ("Part 2", "noise", 60.0)):
        name = f"baby_blur1_{kind}2.bmp"
        touch(root, f"{part}/blur{kind}/{name}")
        savemat(root / part / "Imagelists.mat", {"distimgs": np.array([[name]], object)})
        savemat(root / part / "Scores.mat", {"DMOSscores": [[rating]]})
    assert open_dataset(tmp_path) == open_dataset(root)
    assert facts(open_dataset(root), root) == [
        ("Part 1/blurjpeg/baby_blur1_jpeg2.bmp", 30, "baby", "blur_jpeg"),
        ("Part 2/blurnoise/baby_blur1_noise2.bmp", 60, "baby", "blur_noise"),
    ]
    assert open_dataset(root).qualities() == pytest.approx([70, 40])


def test_csiq(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("all_by_image")
    margin = [None] * 3
    for row in (
        *([[]] * 3),
        [*margin, "image", "dst_idx", "dst_type", "dst_lev", "dmos_std", "dmos"],
        [*margin, 1600, 1, "noise", 1, 0.06, 0.25],
        [*margin, "log_seaside", 3, "jpeg 2000", 5, 0.04, 0.75],
    ):
        sheet.append(row)
    book.save(tmp_path / "csiq.DMOS.xlsx")
    files = "dst_imgs/awgn/1600.AWGN.1.png", "dst_imgs/jpeg2000/log_seaside.jpeg2000.5.png"
    touch(tmp_path, *files)
    dataset = open_dataset(tmp_path)
    assert facts(dataset, tmp_path) == [
        (files[0], 0.25, "1600", "noise"),
        (files[1], 0.75, "log_seaside", "jpeg2000"),
    ]
    assert dataset.qualities() == pytest.approx([75, 25])


@pytest.mark.parametrize(
    ("number", "label", "name"), [(11, "jpeg2000", "TID2008"), (24, "sparse_sampling", "TID2013")]
)
def test_tid(tmp_path, number, label, name):
    table = tmp_path / "mos_with_names.txt"
    table.write_text(f"4.5 I01_08_1.bmp\r\n9.0 i01_{number}_4.bmp\r\n\r\n")
    touch(tmp_path, "distorted_images/I01_08_1.bmp", f"distorted_images/I01_{number}_4.BMP")
    dataset = open_dataset(tmp_path)
    assert (dataset.name, dataset.references) == (name, ["i01"])
    assert [image.distortion for image in dataset.images] == ["blur", label]
    assert dataset.qualities() == pytest.approx([50, 100])
    table.write_text("4.5 i01_25_1.bmp\n")
    with pytest.raises(ValueError, match="line 1: not a rating and a name"):
        open_dataset(tmp_path)


def test_siqad(tmp_path):
    ratings = np.arange(1, 50)[:, None] + np.arange(1, 21) / 100  # row.column
    savemat(tmp_path / "DMOS_SIQAD.mat", {"DMOS": ratings})
    touch(
        tmp_path,
        *(f"DistortedImages/cim{r + 1}_{d + 1}_{n + 1}.bmp" for r, d, n in np.ndindex(20, 7, 7)),
    )
    dataset = open_dataset(tmp_path)
    found = facts(dataset, tmp_path)
    assert len(found) == 980
    assert ("DistortedImages/cim1_1_2.bmp", 2.01, "cim1", "noise") in found
    assert ("DistortedImages/cim12_5_3.bmp", 31.12, "cim12", "jpeg") in found
    assert dataset.qualities()[0] == pytest.approx(98.99)
    savemat(tmp_path / "DMOS_SIQAD.mat", {"DMOS": ratings.T})
    with pytest.raises(ValueError, match="and not 49 rows"):
        open_dataset(tmp_path)


@pytest.mark.parametrize("headings", ["", "Name MOS STD\r\n"])
def test_espl(tmp_path, headings):
    names = "V_Old_Mill_2_LA_Sig_11.PNG", "V_Old_Mill_2_DurandTMO4t.PNG", "H_507_FattalTMO.PNG.PNG"
    touch(tmp_path, *(f"Images/{name}" for name in names))
    (tmp_path / "README.txt").write_text("The ratings are in another file.")
    rows = headings + "".join(f"{name}\t{40 + n}.5  10.5\r\n" for n, name in enumerate(names))
    (tmp_path / "ratings.txt").write_text(rows)
    dataset = open_dataset(tmp_path)
    assert facts(dataset, tmp_path) == [
        (f"Images/{names[0]}", 40.5, "V_Old_Mill_2", "local_energy"),
        (f"Images/{names[1]}", 41.5, "V_Old_Mill_2", "durand"),
        (f"Images/{names[2]}", 42.5, "H_507", "fattal"),
    ]
    assert dataset.qualities() == pytest.approx([40.5, 41.5, 42.5])
    (tmp_path / "torn.txt").write_text(rows + "H_507_Paul.PNG")
    with pytest.raises(ValueError, match="has several lists"):
        open_dataset(tmp_path)
    with pytest.raises(ValueError, match=r"torn\.txt, line \d: not a name and a rating"):
        open_dataset(tmp_path, tmp_path / "torn.txt")
    assert open_dataset(tmp_path, tmp_path / "ratings.txt") == dataset


def test_biq2021_gives_its_test_split_unless_asked(tmp_path):
    touch(tmp_path, "Images/ss01 (1).jpg", "Images/ss01 (2).JPG")
    (tmp_path / "Test (Images and MOS).csv").write_text("Image Name,MOS\nss01 (1).jpg,0.25\n")
    train = tmp_path / "Train (Images and MOS).csv"
    train.write_text("Image Name,MOS,,\nss01 (2).jpg,0.5,,\n")
    assert open_dataset(tmp_path).qualities() == pytest.approx([25])
    assert open_dataset(tmp_path, train).qualities() == pytest.approx([50])
