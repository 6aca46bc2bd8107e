"""Filters, sorting and the table, on results that were saved."""

import csv
import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from iqa_client import Finding, Result
from iqa_client._saved import read_results

STORED = Path(__file__).parents[2] / "stored" / "format-1"


def scored(path, score, size, *findings, **fields):
    label = findings[0].label if score < 50 else "none"
    return Result(
        path=path,
        width=size[0],
        height=size[1],
        score=score,
        interval=(score - 5, score + 5),
        distortion=label,
        distortions={name: float(name == label) for name in ("none", "blur", "noise")},
        findings=list(findings),
        model="m@1",
        **fields,
    )


RESULTS = [
    scored("=good.png", 81.5, (4000, 3000)),
    scored('a,"b";\nc.png', 62.25, (800, 600), Finding("blur", (0, 300, 400, 300), 0.25, 20.5)),
    scored("soft.png", 31.0, (600, 800), Finding("blur", (0, 0, 600, 800), 1.0, 31.0)),
    scored(
        "写真.nd2",
        45.0,
        (64, 64),
        Finding("noise", (0, 0, 64, 64), 1.0, 45.0),
        index={"Z": 2, "C": 1},
        names={"channel": "DAPI 405"},
    ),
    Result(path="black.png", width=90, height=90, warnings=["blank"], model="m@1"),
    Result(path="cut.png", error="the file is empty", model="m@1"),
]


@pytest.fixture
def saved(in_process):
    Path("saved.jsonl").write_text("".join(json.dumps(r.to_dict()) + "\n" for r in RESULTS))
    return lambda *options: in_process("score", "saved.jsonl", *options)


@pytest.mark.parametrize("out", ["o.csv", "o.json", "o.jsonl", "o.parquet"])
def test_every_format_holds_the_whole_record(saved, out):
    assert saved("-o", out).returncode == 3
    assert list(read_results(out)) == RESULTS


def test_measures_and_groups_survive_csv(in_process):
    measures = {"focus": 12.5, "noise": None, "clipped_low": 0.0, "clipped_high": 0.25}
    results = [
        scored("a.png", 70.0, (64, 64), measures=measures, group=1, best=False),
        Result(path="b.png", error="empty", measures={}, best=True, model="m@1"),
    ]
    Path("a.json").write_text(json.dumps([result.to_dict() for result in results]))
    in_process("score", "a.json", "-o", "b.csv")
    assert list(read_results("b.csv")) == results
    assert re.search(r" 1 +12.5 +- +0.00% +25.00% ", in_process("score", "b.csv").stdout)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--below 50 --sort worst", [4, 2, 3]),
        ("--at-least 45 --sort best", [0, 1, 3]),
        ("--fault blur", [1, 2]),
        ("--fault noise --fault blank", [3, 4]),
        ("--distortion blur", [2]),
        ("--min-width 800", [0, 1]),
        ("--min-height 800 --max-width 600", [2]),
        ("--max-height 90", [3, 4]),
        ("--max-width 0", []),
    ],
)
def test_filters(saved, options, expected):
    found = json.loads(saved("--format", "json", *options.split()).stdout)
    assert found == [RESULTS[number].to_dict() for number in expected]


def test_the_table_says_faults_in_words_and_sums_up(saved):
    lines = saved().stdout.splitlines()
    assert "  blur, lower left  " in lines[2]
    assert lines[4].endswith("写真.nd2 [Z=2 C=1, DAPI 405]")
    assert lines[-2:] == [
        "4 scored, 1 poor or bad (under 40), 1 with nothing to judge, 1 could not be read.",
        "Commonest faults: blur (2), noise (1), blank (1).",
    ]
    assert "could not be read; 2 shown." in saved("--below", 40).stdout


@pytest.mark.parametrize(
    "options", ["-o saved.jsonl", "--resize 64", "--best", "--fault fog", "-o x.csv --resume"]
)
def test_what_cannot_be_done_with_saved_results_is_refused(saved, options):
    assert saved(*options.split())[:2] == (2, "")
    assert list(read_results("saved.jsonl")) == RESULTS


def test_a_damaged_file_gives_no_list(saved):
    with open("saved.jsonl", "a") as file:
        file.write('{"path": "x.png", "sco')
    done = saved("--below", 50, "-0")
    assert done[:2] == (2, "")
    assert "saved.jsonl: record 7 is not a result" in done.stderr


def test_as_pandas_and_spreadsheets_save_them(saved):
    saved("-o", "o.csv")
    pd.read_csv("o.csv").to_csv("pandas.csv")
    with open("o.csv", newline="") as file:
        rows = [[re.sub(r"^(\d+)\.(\d+)$", r"\1,\2", c) for c in row] for row in csv.reader(file)]
    text = io.StringIO()
    csv.writer(text, delimiter=";").writerows([["My scores"], *rows, []])
    Path("excel.csv").write_bytes(text.getvalue().encode("utf-8-sig"))
    Path("shell.jsonl").write_text(Path("saved.jsonl").read_text(), "utf-16")
    respelt = {"interval_low": "Interval Low", "interval_high": "intervalHigh"}
    pd.read_csv("o.csv").rename(columns=respelt).to_csv("respelt.csv")
    for name in ("pandas.csv", "excel.csv", "shell.jsonl", "respelt.csv"):
        assert list(read_results(name)) == RESULTS


def test_released_files_open_whole():
    records = [json.loads(line) for line in (STORED / "results.jsonl").read_text().splitlines()]
    for name in ("results.csv", "results.jsonl"):
        found = [result.to_dict() for result in read_results(STORED / name)]
        assert found == [record | {"findings": []} for record in records]


def test_a_released_diagnosis_is_a_fault_of_the_whole_picture(tmp_path):
    record = RESULTS[2].to_dict()
    del record["findings"]
    (tmp_path / "old.jsonl").write_text(json.dumps(record))
    assert list(read_results(tmp_path / "old.jsonl")) == [RESULTS[2]]


def test_a_row_that_lost_its_score_is_not_listed_as_bad(in_process):
    Path("few.csv").write_text("path,score\nbad.png,12\nunknown.png,\n")
    assert in_process("score", "few.csv", "--below", 50, "--format", "paths")[:2] == (
        3,
        "bad.png\n",
    )


def test_a_german_spreadsheet(in_process):
    Path("g.csv").write_text("path;score;group;best\na.png;61,5;1;WAHR\nb.png;40;1;FALSCH\n")
    assert [(r.score, r.best) for r in read_results("g.csv")] == [(61.5, True), (40, False)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [("b,high,1", "row 3, column score: cannot read 'high'"), ("b,9,maybe", "row 3, column best")],
)
def test_a_refusal_names_the_row_and_the_column(in_process, row, cause):
    Path("s.csv").write_text(f"path,score,best\na,1,0\n{row}\n")
    done = in_process("score", "s.csv")
    assert (done.returncode, f"s.csv: {cause}" in done.stderr) == (2, True)


def test_another_encoding_is_named_with_its_cure(in_process):
    Path("s.csv").write_text("path,score\ncafé.jpg,12\n", "cp1252")
    done = in_process("score", "s.csv", "--below", 50, "-0")
    assert (done.stdout, '"CSV UTF-8"' in done.stderr) == ("", True)


@pytest.mark.parametrize("out", ["o.csv", "o.json"])
def test_joined_files(saved, out):
    saved("-o", out)
    Path("twice").write_bytes(2 * Path(out).read_bytes())
    assert list(read_results("twice")) == 2 * RESULTS
