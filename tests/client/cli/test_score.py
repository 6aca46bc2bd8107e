"""`iqa-client`, run as users run it."""

import contextlib
import csv
import io
import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile
from PIL import Image

from iqa_client._cli.inputs import read_list

AWKWARD = [
    "=1+1.png",
    "-rf.png",
    'a,"b";c.png',
    "two\nlines.png",
    "\x1b[31mred.png",
    "写真 é.png",
    os.fsdecode(b"\xff.png"),
]


def records(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.fixture
def awkward(tmp_path, picture):
    folder = tmp_path / "in"
    folder.mkdir()
    for number, name in enumerate(AWKWARD):
        Image.fromarray(picture[100:200, 50 * number :][:, :100]).save(folder / name)
    return folder


@pytest.fixture
def many(tmp_path, examples):
    folder = tmp_path / "many"
    folder.mkdir()
    for number in range(30):
        (folder / f"{number:03}.png").symlink_to(examples / "clean.png")
    return folder


def test_table_has_a_score_a_word_and_a_diagnosis(iqa, examples, client):
    done = iqa("score", examples / "dark.png")
    score, _, word, fault, _ = done.stdout.splitlines()[1].split()
    assert score == f"{client.score(examples / 'dark.png').score:.1f}"
    assert word in ("bad", "poor")
    assert (fault, done.returncode, done.stderr) == ("underexposure", 0, "")


def test_help_says_which_way_is_better_and_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "iqa_client", "score", "--help"]
    done = subprocess.run(line, capture_output=True, text=True)
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "higher is better" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "PIL", "onnxruntime", "grpc", "torch"}


def test_each_bad_file_gets_one_line_and_the_rest_are_scored(iqa, examples, tmp_path):
    (tmp_path / "empty.png").touch()
    (tmp_path / "notes.jpg").write_text("not a picture")
    names = ["missing.png", "empty.png", "notes.jpg", str(examples / "dark.png")]
    done = iqa("score", *names, "--format", "json", "--fail-under", 99, cwd=tmp_path)
    found = json.loads(done.stdout)
    assert done.returncode == 3
    assert [record["path"] for record in found] == names
    assert [record["score"] is None for record in found] == [True, True, True, False]
    assert done.stderr.splitlines() == [f"error: {r['path']}: {r['error']}" for r in found[:3]]


def test_unknown_model_and_dead_server(iqa, examples, dead_address):
    unknown = iqa("score", examples, "--model", "nope")
    down = iqa("score", examples, env=os.environ | {"IQA_SERVER": dead_address})
    for done, status, words in ((unknown, 2, "unknown model 'nope'"), (down, 4, dead_address)):
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (status, "", 1)
        assert words in done.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "a --resume",
        "a --range 5 1",
        "a --distortion fog",
        "a --fail-under nan",
        "--files-from nope",
        "- -",
        "a --tls",
        "a --server=",
    ],
)
def test_wrong_usage(iqa, arguments):
    done = iqa("score", *arguments.split())
    assert (done.returncode, done.stdout) == (2, "")


def test_fail_under(iqa, examples, tmp_path):
    Image.new("RGB", (64, 64)).save(tmp_path / "blank.png")
    cases = [
        (examples / "clean.png", 50),
        (examples / "blurred.png", 50),
        (tmp_path / "blank.png", 0),
    ]
    assert [iqa("score", path, "--fail-under", n).returncode for path, n in cases] == [0, 1, 1]
    (tmp_path / "empty").mkdir()
    assert iqa("score", tmp_path / "empty", "--fail-under", 50).returncode == 2


@pytest.mark.parametrize(
    "data",
    [
        b"a b\n\xc3\xa9\n",
        b"a b\0\xc3\xa9\0",
        b'\xef\xbb\xbf"a b"\r\n\r\n\xc3\xa9',
        "a b\r\né\r\n".encode("utf-16"),
    ],
)
def test_lists_of_paths_as_people_save_them(tmp_path, data):
    (tmp_path / "list").write_bytes(data)
    assert list(read_list(str(tmp_path / "list"))) == ["a b", "é"]


def test_stdin_as_an_image_or_a_list(iqa, examples):
    path = examples / "noisy.png"
    image = iqa("score", "-", "--format", "jsonl", input=path.read_bytes(), text=False)
    listed = iqa("score", "--files-from", "-", "--format", "jsonl", input=f"{path}\n")
    (record,) = records(listed.stdout)
    del record["fingerprint"]  # stdin cannot be read again
    assert records(image.stdout) == [record | {"path": "-"}]


def test_names_stay_text(iqa, awkward):
    def run(*options):
        return os.fsdecode(iqa("score", *options, "--", *AWKWARD, cwd=awkward, text=False).stdout)

    table, rows = run(), list(csv.reader(io.StringIO(run("--format", "csv"))))
    assert all(line.isprintable() for line in table.split("\n"))
    assert table.split("\n\n")[0].count("\n") == len(AWKWARD)
    assert [row[0] for row in rows[1:]] == ["'=1+1.png", "'-rf.png", *AWKWARD[2:]]
    assert [record["path"] for record in records(run("--format", "jsonl"))] == AWKWARD
    assert run("-0").split("\0") == [AWKWARD[0], "./-rf.png", *AWKWARD[2:], ""]


def test_filters_and_sorting(iqa, examples, client):
    ranked = sorted(client.score_many(examples.iterdir()), key=lambda result: result.score)

    def names(*options):
        return iqa(
            "score", examples, "missing.png", "--format", "paths", *options
        ).stdout.splitlines()

    assert names("--sort", "worst", "--below", ranked[3].score) == [r.path for r in ranked[:3]]
    assert names("--sort", "best", "--at-least", ranked[3].score) == [r.path for r in ranked[:2:-1]]
    assert names("--distortion", "noise") == [str(examples / "noisy.png")]


def test_a_stack_has_one_best_plane_and_is_listed_only_as_a_whole(in_process, examples, tmp_path):
    planes = [
        Image.open(examples / f"{name}.png").convert("L") for name in ("blurred", "clean", "noisy")
    ]
    tifffile.imwrite("t.tif", np.array(planes), imagej=True, metadata={"axes": "TYX"})
    done = in_process("score", tmp_path, examples / "dark.png", "--best", "--format", "jsonl")
    assert [record["index"] for record in records(done.stdout)] == [{"T": 1}, {}]
    for below, listed in ((60, ""), (100, f"{tmp_path / 't.tif'}\0")):
        assert in_process("score", tmp_path, "--below", below, "-0").stdout == listed


@pytest.mark.parametrize("suffix", ["jsonl", "csv"])
def test_resume_from_a_cut_anywhere(iqa, awkward, suffix):
    out = awkward.parent / f"out.{suffix}"
    line = ["score", "-o", out, "--resume", "--", *AWKWARD, "missing.png", AWKWARD[0]]
    iqa(*line, cwd=awkward)
    whole = out.read_bytes()
    for cut in (3, whole.index(b"lines.png"), len(whole) - 1, len(whole)):
        out.write_bytes(whole[:cut])
        assert iqa(*line, cwd=awkward).returncode == 3
        assert out.read_bytes() == whole


@pytest.mark.parametrize(
    ("name", "growing", "number", "status"),
    [("o.jsonl", "o.jsonl", signal.SIGINT, 130), ("o.json", "o.json.partial", signal.SIGKILL, -9)],
)
def test_resume_after_a_signal(command, iqa, many, tmp_path, name, growing, number, status):
    line = ["score", many, "-o", tmp_path / name, "--resume"]
    run = subprocess.Popen(
        [command.path("iqa-client"), *line],
        stderr=subprocess.PIPE,
        # A shell's background job, as CI may be, passes on an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while run.poll() is None and not (
        (tmp_path / growing).exists() and (tmp_path / growing).stat().st_size
    ):
        time.sleep(0.005)
    run.send_signal(number)
    assert (run.communicate()[1].strip(), run.returncode) == (b"", status)
    assert iqa(*line).returncode == 0
    text = (tmp_path / name).read_text()
    found = json.loads(text) if name.endswith(".json") else records(text)
    assert [record["path"] for record in found] == sorted(map(str, many.iterdir()))
    assert {path.name for path in tmp_path.iterdir()} == {"many", name, f".{name}.resume"}


def test_other_files_are_not_written_over(iqa, examples, tmp_path):
    image, notes = shutil.copy(examples / "dark.png", tmp_path), tmp_path / "notes.jsonl"
    notes.write_text("my notes")
    for line in (
        ["score", "-o", image],
        ["map", "-o", image],
        ["report", "-o", image],
        ["score", "-o", notes, "--resume"],
    ):
        assert iqa(*line, image).returncode == 2
    assert (tmp_path / "dark.png").read_bytes() == (examples / "dark.png").read_bytes()
    assert notes.read_text() == "my notes"


def test_closed_pipe_ends_quietly(command, many):
    line = [command.path("iqa-client"), "score", many]
    run = subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    run.stdout.readline()
    run.stdout.close()
    assert (run.stderr.read(), run.wait()) == (b"", 141)


def test_progress_shows_on_a_terminal(command, many):
    ours, theirs = pty.openpty()
    line = [command.path("iqa-client"), "score", many, "-o", many.parent / "out.jsonl"]
    run = subprocess.Popen(line, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError):  # how Linux says that the other end has closed
        while chunk := os.read(ours, 4096):
            shown += chunk
    assert b"/30" in shown
    assert run.wait() == 0


@pytest.mark.parametrize("module", ["typer", "iqa_client._cli.options", "numpy"])
def test_ctrl_c_during_the_imports_is_quiet(command, examples, module):
    program = f"""
import os, runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(
    lambda event, details: event == "import" and details[0] == {module!r}
    and os.kill(os.getpid(), signal.SIGINT)
)
runpy.run_path({command.path("iqa-client")!r}, run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", program, "score", examples], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, b"", b"")


@pytest.mark.parametrize("name", ["score", "groups"])
def test_a_terminal_is_told_what_went_into_the_file(name, examples, tmp_path):
    ours, theirs = pty.openpty()
    line = [sys.executable, "-m", "iqa_client", name, examples / "dark.png", "-o", "out.csv"]
    subprocess.run(line, stderr=theirs, cwd=tmp_path, check=True)
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError), open(ours, "rb", 0) as terminal:
        while chunk := terminal.read(4096):
            shown += chunk
    assert b"1 scored, " in shown
    assert shown.endswith(b"Wrote out.csv\r\n")
