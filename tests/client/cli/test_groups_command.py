"""`iqa-client groups`: resuming, and listing from saved groups."""

import shutil

import pytest

from iqa_client._cli.commands.groups import running
from iqa_client._scorer import Scorer


@pytest.fixture
def shoots(data, tmp_path):
    """Two folders, each with a photo and its copy under the same two names."""
    for folder, name in (("monday", "savic_02"), ("friday", "savic_06")):
        (tmp_path / folder).mkdir()
        for copy in ("a.jpg", "a (1).jpg"):
            shutil.copyfile(
                data / f"real-faults/partial-defocus/{name}-a.jpg", tmp_path / folder / copy
            )


def listed(in_process, *paths):
    return in_process("groups", *paths, "--all-but-best", "--format", "paths").stdout.splitlines()


def test_an_interrupted_run_resumes_with_its_scores(in_process, shoots, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(running, "mark_groups", interrupt)
        assert in_process("groups", "monday", "-o", "g.jsonl").returncode == 130
    assert not (tmp_path / "g.jsonl").exists()
    assert in_process("score", "g.jsonl.partial", "--format", "paths").stdout.count("monday") == 2

    scored, score = [], Scorer.score
    monkeypatch.setattr(
        Scorer, "score", lambda s, job, *a: scored.append(job.path) or score(s, job, *a)
    )
    assert in_process("groups", "monday", "friday", "-o", "g.jsonl", "--resume").returncode == 0
    assert sorted(scored) == ["friday/a (1).jpg", "friday/a.jpg"]
    assert not (tmp_path / "g.jsonl.partial").exists()
    assert listed(in_process, "g.jsonl") == ["monday/a (1).jpg", "friday/a (1).jpg"]


def test_joined_files_keep_their_groups_apart_and_a_last_frame_stays(in_process, shoots, tmp_path):
    runs = [in_process("groups", day, "--format", "jsonl").stdout for day in ("monday", "friday")]
    (tmp_path / "both.jsonl").write_text("".join(runs))
    assert listed(in_process, "both.jsonl") == ["monday/a (1).jpg", "friday/a (1).jpg"]
    (tmp_path / "monday/a.jpg").unlink()
    assert listed(in_process, "both.jsonl") == ["friday/a (1).jpg"]
    assert in_process("groups", "both.jsonl", "--copies").returncode == 2
