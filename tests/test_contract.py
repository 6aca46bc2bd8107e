"""What a release promises: its names, and that what users stored still opens. Add; do not edit."""

import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer.main

import iqa_client
from iqa_client import Client, _cli
from iqa_client._bundle import find_bundle
from iqa_client._client import ScoreOptions
from iqa_client._ensemble import WARNING_CODES, output_specs
from iqa_training import cli as training_cli
from iqa_triton import cli as server_cli

STORED = Path(__file__).parent / "stored" / "format-1"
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


def parameters(function):
    return " ".join(inspect.signature(function).parameters)


def test_python_names():
    assert iqa_client.__all__ == words(
        "AsyncClient Client ImageError IqaError ModelError ModelInfo Result ServerError "
        "Tls intensity_range"
    )
    for kind in (Client, iqa_client.AsyncClient):
        assert [name for name in dir(kind) if name[0] != "_"] == words(
            "close model_info models score score_many"
        )
        assert parameters(kind.score) == "self image index options"
        assert parameters(kind.score_many) == "self images concurrency options"
    assert parameters(Client) == "server model fusion max_pixels timeout_s retries tls token"
    assert parameters(iqa_client.Tls) == "ca cert key server_name"
    assert parameters(iqa_client.ModelInfo) == "name version labels description"
    assert parameters(iqa_client.Result).endswith("quality_map probability_map cell_size")
    assert list(ScoreOptions.__annotations__) == words("maps intensity_range axes resize")


def test_commands_and_flags():
    for app, promised in FLAGS.items():
        found = {
            name: {
                flag for parameter in command.params for flag in parameter.opts if flag[0] == "-"
            }
            for name, command in typer.main.get_command(app).commands.items()
        }
        assert found == {name: set(flags.split()) for name, flags in promised.items()}


def test_record_keys_labels_and_tensors(client, picture):
    record = client.score(picture).to_dict()
    assert list(record) == words(
        "path index width height score interval distortion distortions warnings error model"
    )
    assert list(record["distortions"]) == words(
        "none blur motion_blur noise jpeg jpeg2000 transmission "
        "underexposure overexposure low_contrast"
    )
    assert list(WARNING_CODES) == words(
        "blank too_small truncated rescaled_intensity non_finite bad_icc_profile first_plane_only"
    )
    assert {
        n: (s.dtype, s.shape) for n, s in output_specs(find_bundle("default").manifest).items()
    } == {
        "SCORE": ("float32", (1,)),
        "INTERVAL": ("float32", (2,)),
        "PROBABILITIES": ("float32", (10,)),
        "QUALITY_MAP": ("float32", (-1, -1)),
        "PROBABILITY_MAP": ("float32", (-1, -1, 10)),
        "SIZE": ("int32", (2,)),
        "WARNINGS": ("uint8", (7,)),
    }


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
