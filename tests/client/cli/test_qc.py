import csv
import json
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from iqa_client import ImageError, QcLimits, qc

FAULTS = {  # of examples/make_plate.py, by well, field and channel
    ("A02", "1", "1"): "out_of_focus",
    ("B03", "2", "2"): "saturated",
    ("B05", "1", "1"): "debris",
    ("C01", "2", "2"): "uneven_illumination",
    ("D04", "1", "2"): "low_signal",
    ("D06", "2", "1"): "empty",
}


@pytest.fixture(scope="module")
def plate(examples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("qc") / "plate"
    subprocess.run([sys.executable, examples.parent / "make_plate.py", folder], check=True)
    return folder


@pytest.fixture
def field(plate):
    return plate / "demo_A01_s1_w1.tif"


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_csv_and_the_summary_of_wells(in_process, plate, tmp_path):
    done = in_process("qc", plate, "-o", "fields.csv", "--wells", "wells.csv")
    assert (done.returncode, done.stdout) == (1, "")
    assert "42 of 48 fields are usable" in done.stderr
    fields = {(r["well"], r["field"], r["channel"]): r for r in rows(tmp_path / "fields.csv")}
    assert len(fields) == 96
    assert {key for key, row in fields.items() if row["status"] == "fail"} == FAULTS.keys()
    assert all(fields[key][f"is_{label}"] == "1" for key, label in FAULTS.items())
    assert float(fields["A02", "1", "1"]["blur"]) > float(fields["A02", "1", "1"]["blur_limit"])
    wells = {row["well"]: row["usable"] for row in rows(tmp_path / "wells.csv")}
    assert [well for well, usable in wells.items() if usable != "2"] == [key[0] for key in FAULTS]


def test_a_stack_is_judged_at_its_best_plane(in_process, data):
    done = in_process("qc", data / "reported/microscope/plate-names", "--format=jsonl")
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(r["best"], r["path"][-25:-15]) for r in records] == [
        (2, "5f01p03-ch"),
        (4, "5f01p05-ch"),
    ]
    assert [record.to_dict() for record in qc(data / "reported/microscope/plate-names")] == records


def test_limits_are_saved_set_and_turned_off(in_process, plate, tmp_path):
    in_process("qc", plate, "--save-limits", "limits.json", "--limit", "saturated=2%")
    assert QcLimits.load(tmp_path / "limits.json").of_channel("2")["saturated"] == 0.02
    blurred = ("qc", plate / "demo_A02_s1_w1.tif", "--limits", "limits.json")
    assert "out of focus (blur" in in_process(*blurred).stdout
    assert in_process(*blurred, "--limit", "1:blur=off").returncode == 0


@pytest.mark.parametrize("limit", ["blur", "blur=a", "blurr=3", "blur=-1", "saturated=5"])
def test_a_bad_limit_is_wrong_usage(in_process, field, limit):
    done = in_process("qc", field, "--limit", limit)
    assert (done.returncode, done.stdout) == (2, "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "cannot be read as QC limits"),
        ('{"qc_limits_format": 2}', "upgrade"),
        ('{"qc_limits_format": 1, "channels": {"1": {"blur": "3"}}}', "Expected `float"),
    ],
)
def test_a_bad_file_of_limits_is_named(in_process, field, tmp_path, text, cause):
    (tmp_path / "limits.json").write_text(text)
    done = in_process("qc", field, "--limits", "limits.json")
    assert done.returncode == 2
    assert "limits.json" in done.stderr
    assert cause in done.stderr


def test_an_unreadable_file_has_a_record_and_the_others_go_on(in_process, field, tmp_path):
    (tmp_path / "demo_A01_s2_w1.tif").write_bytes(field.read_bytes()[:5000])
    done = in_process("qc", "demo_A01_s2_w1.tif", field, "--format=json", "--wells", "wells.csv")
    assert done.returncode == 3
    assert [record["status"] for record in json.loads(done.stdout)] == [None, "pass"]
    assert [(row["usable"], row["error"]) for row in rows(tmp_path / "wells.csv")] == [("1", "1")]
    with pytest.raises(ImageError, match="demo_A01_s2_w1"):
        qc(tmp_path / "demo_A01_s2_w1.tif")


@pytest.mark.parametrize("flag", ["-o", "--wells", "--report", "--save-limits"])
def test_no_output_replaces_another_file(in_process, field, tmp_path, flag):
    (tmp_path / "layout.csv").write_text("well,compound\n")
    assert in_process("qc", field, flag, "layout.csv").returncode == 2
    assert (tmp_path / "layout.csv").read_text() == "well,compound\n"


def test_the_page_in_a_browser(in_process, plate, program, tmp_path):
    shutil.copytree(plate, tmp_path / "<img src=x onerror=alert(1)>")
    in_process("qc", ".", "--report", "qc.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=["--disable-background-networking"]
        )
        page, problems = browser.new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.goto((tmp_path / "qc.html").as_uri())
        cards = page.locator("#failed figure:visible")
        expect(cards).to_have_count(6)
        expect(cards.first).to_contain_text("<img src=x onerror=alert(1)>")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        page.click("[data-name=B05]")
        expect(cards).to_have_count(1)
        expect(cards).to_contain_text("debris")
        page.select_option("#map", label="median blur, channel 1")
        assert float(page.inner_text("[data-name=A02]")) > float(page.inner_text("[data-name=A01]"))
        assert not problems


@pytest.mark.parametrize("command", ["qc", "focus"])
@pytest.mark.parametrize("name", ["fields.xlsx", "fields.parquet"])
def test_a_suffix_of_a_format_that_is_not_written_is_refused(in_process, field, command, name):
    done = in_process(command, field, "-o", name)
    assert done.returncode == 2
    assert f"{name}: results are not written as" in done.stderr
