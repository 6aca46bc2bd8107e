"""The commands and code in the docs are run. docs/development.md tells how a page steers this."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from .blocks import blocks_of, unknown_words
from .stand_ins import furnish

ROOT = Path(__file__).parents[2]
PAGES = {path.stem: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}

# These install, need what CI lacks, or never end. Other tests cover those that can be run.
NEVER_RUN = re.compile(
    r"(\w+=\S* +)*"
    r"(make|pip|pipx|uv|git|docker|kubectl|napari|tritonserver"
    r"|iqa-server serve|iqa-train (default|large))\b"
)
ADDRESS = re.compile(r"[\w.-]+:(800[012])\b")
PORTS = {"8000": "http", "8001": "grpc", "8002": "metrics"}


def run_page(page, folder, examples, server):
    """Run a page's blocks in order, in `folder`. `server` is called if one of them needs Triton."""
    blocks = [block for block in blocks_of(page) if "not run" not in block.directives]
    furnish(folder, examples, " ".join(f"{block.text} {block.directives}" for block in blocks))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = {"__name__": "__main__"}

    def localised(code):
        return ADDRESS.sub(lambda match: f"127.0.0.1:{server().ports[PORTS[match[1]]]}", code)

    def shell(line, place, statuses=(0,)):
        done = subprocess.run(
            ["bash", "-c", localised(line)],
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=600,
        )
        messages = done.stderr.decode(errors="replace")
        assert done.returncode in statuses, f"{place}: {line}\n{messages}"
        assert not re.search("^(Traceback|Usage:)", messages, re.MULTILINE), f"{place}: {messages}"

    for block in blocks:
        place = f"{page.name}, line {block.line}"
        if setup := block.directives.get("test setup"):
            shell(setup, place)
        if block.language == "python":
            exec(compile(localised(block.text), place, "exec"), variables)
            continue
        added = block.directives.get("test adds", "")
        for line in block.commands():
            if not NEVER_RUN.match(line):
                stated = int(block.directives.get("test status", "--fail-under" in line))
                shell(f"{line} {added}", place, (0, stated))
            added = ""


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if blocks_of(page)])
def test_page_runs(name, examples, tmp_path, monkeypatch, request):
    if "IQA_TEST_DATA" in str([block.directives for block in blocks_of(PAGES[name])]):
        monkeypatch.setenv("IQA_TEST_DATA", str(request.getfixturevalue("data").resolve()))
    monkeypatch.chdir(tmp_path)
    run_page(PAGES[name], tmp_path, examples, lambda: request.getfixturevalue("triton"))


def test_even_what_is_not_run_is_well_formed():
    for page in PAGES.values():
        for block in blocks_of(page):
            place = f"{page.name}, line {block.line}"
            if block.language == "python":
                compile(block.text, place, "exec")
            else:
                assert not [w for line in block.commands() for w in unknown_words(line)], place


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```console\n$ true\n$ false  # a comment\n```", AssertionError),
        ("```python\na = 0\n```\n\n```python\n1 / a\n```", ZeroDivisionError),
        ("<!-- not run -->\n```sh\nfalse\n```", AssertionError),
    ],
)
def test_a_wrong_page_fails(text, error, examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(error):
        run_page(tmp_path / "page.md", tmp_path, examples, None)


def test_unknown_commands_and_flags_are_found():
    line = "iqa-client score a --format=csv --colour | sort -r && iqa-train learn --fast"
    assert unknown_words(line) == ["--colour", "learn"]
