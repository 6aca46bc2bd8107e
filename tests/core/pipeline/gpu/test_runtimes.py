"""With the real onnxruntime-gpu, kept in a folder of its own: it would replace onnxruntime."""

import json
import os
import platform
import subprocess
import sys

import onnxruntime
import pytest

from iqa_core.base.cache import cache_folder
from iqa_core.base.files import replacing

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="the wheel is for Linux"
)

# The card is made up, so that the provider is really loaded, and really fails.
WITH_A_CARD = """
from iqa_core.pipeline.gpu import card
card.find_card = lambda: card.Card("NVIDIA H100", (9, 0), 13)
"""


@pytest.fixture(scope="module")
def gpu_wheel():
    requirement = f"onnxruntime-gpu=={onnxruntime.__version__}"
    folder = cache_folder() / "tests" / f"{requirement}-{sys.implementation.cache_tag}"
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with replacing(folder) as partial:
            install = ["pip", "install", "-q", "--no-deps", "--no-compile", "--target", partial]
            subprocess.run([sys.executable, "-m", *install, requirement], check=True, timeout=600)
    return folder


@pytest.mark.parametrize(
    ("prelude", "cause"), [("", "no NVIDIA"), (WITH_A_CARD, "CUDA failed on the NVIDIA H100")]
)
def test_results_reach_stdout_when_cuda_does_not_start(
    prelude, cause, gpu_wheel, examples, tmp_path
):
    def score(*flags):
        program = f"{prelude}\nfrom iqa_client.__main__ import main; main()"
        line = [sys.executable, "-c", program, "score", examples, "--model=fast", *flags]
        hidden = {"CUDA_VISIBLE_DEVICES": "", "XDG_CACHE_HOME": str(tmp_path)}
        environment = os.environ | hidden | {"PYTHONPATH": str(gpu_wheel)}
        return subprocess.run(line, env=environment, capture_output=True, text=True, timeout=300)

    done = score("--format=jsonl")
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert (done.returncode, len(records)) == (0, len(list(examples.iterdir())))
    assert all(record["score"] for record in records)
    (message,) = (line for line in done.stderr.splitlines() if not line.startswith("Building"))
    assert message.startswith(f"Scoring on the CPU: {cause}")

    done = score("--format=jsonl", "--device=cuda")
    assert (done.returncode, done.stdout) == (2, "")
    assert f"error: device cuda cannot be used: {cause}" in done.stderr
