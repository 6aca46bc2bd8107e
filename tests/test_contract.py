"""What a release promises: its names, and that what users stored still opens.

Each pin is what was released, and must still be there. New names, flags, keys and tensors need no
edit here until they are released.
"""

import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer.main

import iqa_client
from iqa_client import Client, _cli
from iqa_client._client import ScoreOptions
from iqa_core.bundles.bundle import find_bundle
from iqa_core.ensemble import WARNING_CODES, output_specs
from iqa_training import cli as training_cli
from iqa_triton import cli as server_cli

STORED = Path(__file__).parent / "stored" / "format-1"
RECORD_KEYS = "path index width height score interval distortion distortions warnings error model"
SCORE_OPTIONS = ("maps", "intensity_range", "axes", "resize")
CONNECTION = "--server --timeout --tls --tls-ca --tls-cert --tls-key"
SCORING = f"--model --fusion --range --resize --max-pixels --out -o {CONNECTION}"
SERVING = "--model --max-bytes --max-pixels --max-side --max-queue --instances --decoders"
FLAGS = {
    _cli.app: {
        "score": "--files-from --format --null -0 --resume --fail-under --below --at-least "
        f"--distortion --sort --best --jobs {SCORING}",
        "map": f"--show --plane {SCORING}",
        "report": f"--files-from --best --jobs {SCORING}",
        "models": CONNECTION,
    },
    server_cli.app: {
        "serve": "--repository --host --grpc-port --http-port --metrics-port --tls-cert --tls-key "
        f"--tls-client-ca --plan-cache --verbose {SERVING}",
        "build": f"--backend --plan-cache {SERVING}",
        "plans": "--plan-cache",
        "check": f"--model --tolerance {CONNECTION}",
    },
    training_cli.app: {
        "default": "--out -o --work --recipe",
        "finetune": "--out -o --table --scale --name --version --seed",
        "paper": "--out -o --splits --steps --set --float32 --seed --table --scale --distortion",
        "evaluate": "--model --out -o --split --fusion --table --scale --distortion",
        "make-mixed": "--out -o --count --seed",
    },
}


def words(text):
    return text.split()


def assert_takes(function, positional, keywords=""):
    """Calls written for these parameters still bind, and to the same names."""
    signature = inspect.signature(function)
    by_position, by_name = words(positional), {name: name for name in words(keywords)}
    bound = signature.bind(*by_position, **by_name).arguments
    assert bound == {name: name for name in by_position} | by_name
    signature.bind(**bound)


def test_python_names():
    released = words(
        "AsyncClient Client ImageError IqaError ModelError ModelInfo Result ServerError "
        "Tls intensity_range"
    )
    assert set(released) <= {name for name in iqa_client.__all__ if hasattr(iqa_client, name)}
    for kind in (Client, iqa_client.AsyncClient):
        assert set(words("close model_info models score score_many")) <= set(dir(kind))
        assert_takes(kind.score, "self image", "index")
        assert_takes(kind.score_many, "self images", "concurrency")
        for method in (kind.score, kind.score_many):
            inspect.signature(method).bind_partial(**dict.fromkeys(SCORE_OPTIONS))
    assert set(SCORE_OPTIONS) <= set(ScoreOptions.__annotations__)
    assert_takes(Client, "server", "model fusion max_pixels timeout_s retries tls token")
    assert_takes(iqa_client.Tls, "", "ca cert key server_name")
    assert_takes(iqa_client.ModelInfo, "name version labels description")
    assert_takes(iqa_client.intensity_range, "planes")
    assert_takes(iqa_client.Result, "", f"{RECORD_KEYS} quality_map probability_map cell_size")
    assert {"distortion_map", "to_dict"} <= set(dir(iqa_client.Result))


def test_commands_and_flags():
    for app, promised in FLAGS.items():
        commands = typer.main.get_command(app).commands
        for name, flags in promised.items():
            found = {flag for parameter in commands[name].params for flag in parameter.opts}
            assert set(words(flags)) <= found, name


def test_record_keys_labels_and_tensors(client, picture):
    record = client.score(picture).to_dict()
    assert set(words(RECORD_KEYS)) <= set(record)
    assert list(record["distortions"]) == words(
        "none blur motion_blur noise jpeg jpeg2000 transmission "
        "underexposure overexposure low_contrast"
    )
    # A position in `WARNINGS` is a code, so new ones go at the end.
    codes = words(
        "blank too_small truncated rescaled_intensity non_finite bad_icc_profile first_plane_only"
    )
    assert list(WARNING_CODES[: len(codes)]) == codes
    specs = output_specs(find_bundle("default").manifest)
    assert {name: (spec.dtype, spec.shape) for name, spec in specs.items()}.items() >= {
        "SCORE": ("float32", (1,)),
        "INTERVAL": ("float32", (2,)),
        "PROBABILITIES": ("float32", (10,)),
        "QUALITY_MAP": ("float32", (-1, -1)),
        "PROBABILITY_MAP": ("float32", (-1, -1, 10)),
        "SIZE": ("int32", (2,)),
        "WARNINGS": ("uint8", (len(WARNING_CODES),)),  # released as one for each code
    }.items()


def assert_as_stored(client):
    stored = json.loads((STORED / "results.jsonl").read_text().splitlines()[0])
    record = client.score(STORED / "image.png").to_dict()
    for key in stored.keys() - {"path", "index"}:
        assert record[key] == pytest.approx(stored[key], abs=0.01)


def test_stored_bundle_gives_its_stored_result():
    assert_as_stored(Client(model=STORED / "bundle"))


def test_stored_repository_is_served(start_triton):
    assert_as_stored(
        Client(start_triton("--repository", STORED / "repository").address, model="stored")
    )


@pytest.mark.parametrize("name", ["results.csv", "results.jsonl"])
def test_stored_results_are_resumed(command, tmp_path, name):
    out = Path(shutil.copy(STORED / name, tmp_path))
    line = [
        "score",
        "image.png",
        "missing.png",
        "./image.png",
        "--model",
        "bundle",
        "-o",
        out,
        "--resume",
    ]
    assert command("iqa-client", *line, cwd=STORED).returncode == 3
    assert out.read_text().splitlines()[:-1] == (STORED / name).read_text().splitlines()


@pytest.mark.parametrize("served", [False, True])
def test_the_first_default_keeps_its_numbers(request, examples, served):
    """As the release's README shows them."""
    released = {
        "blurred.png": (37.3, "blur"),
        "clean.png": (81.8, "none"),
        "compressed.jpg": (27.1, "jpeg"),
        "dark.png": (32.7, "underexposure"),
        "noisy.png": (47.1, "noise"),
        "smudged.png": (73.9, "none"),
    }
    client = Client(
        request.getfixturevalue("triton").address if served else None, model="default@1"
    )
    for name, (score, label) in released.items():
        result = client.score(examples / name)
        assert (result.model, result.distortion) == ("default@1", label)
        assert result.score == pytest.approx(score, abs=0.06)  # they were rounded to a tenth
