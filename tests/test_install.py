"""The distribution works away from the checkout, with its declared dependencies alone."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*line, **options):
    return subprocess.run(
        [*map(str, line)], check=True, capture_output=True, text=True, **options
    ).stdout


def test_wheel_and_git_url_installs_score_an_image(tmp_path, client, examples):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert wheel.stat().st_size < 70e6
    run(sys.executable, "-m", "venv", tmp_path / "env")
    tools, image = tmp_path / "env/bin", examples / "noisy.png"

    def install_and_score(source):
        run(tools / "pip", "install", "--no-compile", source)
        (record,) = json.loads(
            run(tools / "iqa-client", "score", image, "--format", "json", cwd=tmp_path)
        )
        assert record["score"] == pytest.approx(client.score(image).score, abs=0.1)

    install_and_score(wheel)
    assert "torch" not in run(tools / "pip", "list")
    run(tools / "iqa-client", "report", image, "-o", tmp_path / "report.html")
    run(tools / "iqa-server", "build", tmp_path / "models", "--backend=tensorrt", "--model=default")
    lacking = subprocess.run(
        [tools / "iqa-train", "finetune", "a", "-o", "b"], capture_output=True, text=True
    )
    assert (lacking.returncode, "`train` extra" in lacking.stderr) == (2, True)

    if (ROOT / ".git").is_dir():
        run(tools / "pip", "uninstall", "--yes", "iqa-toolkit")
        install_and_score(f"git+{ROOT.as_uri()}")
