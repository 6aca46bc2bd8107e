"""The site builds with no warning, and its references cover the code."""

import html
import re
import shutil
from pathlib import Path

import pytest

import iqa_client
from iqa_training.papers.catalogue import PAPERS

from .blocks import PROGRAMS

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def site(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = command("mkdocs", "build", "--strict", "--site-dir", folder, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return folder


def test_every_public_name_has_an_entry(site):
    entries = set(re.findall(r'id="iqa_client\.([\w.]+)"', (site / "api.html").read_text("utf-8")))
    assert {*iqa_client.__all__, "Client.score", "Result.quality_map"} <= entries


def test_every_option_is_listed_under_its_command(site):
    sections = html.unescape((site / "commands.html").read_text("utf-8")).split('<h3 id="')[1:]
    by_id = {section.partition('"')[0]: section for section in sections}
    for program, group in PROGRAMS.items():
        for name, command in group.commands.items():
            shown = [parameter for parameter in command.params if not parameter.hidden]
            flags = {flag for parameter in shown for flag in parameter.opts if flag.startswith("-")}
            assert flags <= set(re.findall(r"-[\w-]+", by_id[f"{program}-{name}"]))


def test_broken_links_fail_the_build(command, tmp_path):
    shutil.copytree(ROOT / "tools/docs_site", tmp_path / "tools/docs_site")
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text("[a](docs/page.md#absent) [b](gone.py)")
    (tmp_path / "docs/page.md").write_text("# Page")
    (tmp_path / "mkdocs.yml").write_text(
        f"INHERIT: {ROOT / 'mkdocs.yml'}\nnav: [index.md]\nplugins: []\ntheme: {{name: mkdocs}}\n"
        "hooks: [tools/docs_site/repository_files.py]"
    )
    done = command("mkdocs", "build", "--strict", cwd=tmp_path)
    assert done.returncode == 1
    assert "#absent" in done.stderr
    assert "gone.py, which does not exist" in done.stderr


def test_every_option_of_the_papers_is_described():
    described = set(re.findall(r"`(\w+)`", (ROOT / "docs/papers.md").read_text("utf-8")))
    assert {
        key for paper in PAPERS.values() for key in paper.options.__struct_fields__
    } <= described
