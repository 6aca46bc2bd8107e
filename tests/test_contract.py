"""The names that releases 0.1.0 and 0.2.0 promise.

Each pin is what was released, and must still be there. New names, flags, keys and tensors need no
edit here until they are released.
"""

import inspect
import json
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

FLAGS_0_2 = json.loads((Path(__file__).parent / "stored/format-2/flags.json").read_bytes())
APPS = {"iqa-client": _cli.app, "iqa-server": server_cli.app, "iqa-train": training_cli.app}
LABELS = (
    "none blur motion_blur noise jpeg jpeg2000 transmission underexposure overexposure low_contrast"
)
RECORD_KEYS = "path index width height score interval distortion distortions warnings error model"
SCORE_OPTIONS = ("maps", "intensity_range", "axes", "resize", "measures")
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
        "Tls intensity_range Finding Focus focus"
    )
    assert set(released) <= {name for name in iqa_client.__all__ if hasattr(iqa_client, name)}
    for kind in (Client, iqa_client.AsyncClient):
        assert set(words("close group model_info models score score_many")) <= set(dir(kind))
        assert_takes(kind.score, "self image", "index")
        assert_takes(kind.score_many, "self images", "concurrency")
        assert_takes(kind.group, "self images", "similarity concurrency")
        for method in (kind.score, kind.score_many, kind.group):
            inspect.signature(method).bind_partial(**dict.fromkeys(SCORE_OPTIONS))
    assert set(SCORE_OPTIONS) <= set(ScoreOptions.__annotations__)
    assert_takes(Client, "server", "model fusion max_pixels timeout_s retries tls token")
    assert_takes(iqa_client.Tls, "", "ca cert key server_name")
    assert_takes(iqa_client.ModelInfo, "name version labels description")
    assert_takes(iqa_client.intensity_range, "planes")
    assert_takes(iqa_client.Result, "", f"{RECORD_KEYS} quality_map probability_map cell_size")
    assert_takes(iqa_client.Result, "", "path model findings names measures group best judged_map")
    assert {"distortion_map", "overlay", "to_dict", "to_row"} <= set(dir(iqa_client.Result))
    assert_takes(iqa_client.Result.overlay, "self image", "show")
    assert_takes(iqa_client.Finding, "label box area score")
    assert_takes(iqa_client.focus, "source", "series axes along max_pixels")
    focus_keys = "path index names best best_file curve warnings error best_map cell_size"
    assert_takes(iqa_client.Focus, "", focus_keys)
    assert iqa_client.__version__


def test_commands_and_flags():
    for app, promised in [*FLAGS.items(), *((APPS[name], FLAGS_0_2[name]) for name in APPS)]:
        commands = typer.main.get_command(app).commands
        for name, flags in promised.items():
            found = {flag for parameter in commands[name].params for flag in parameter.opts}
            assert set(words(flags)) <= found, name


@pytest.mark.parametrize("model", ["default", "default@2"])
def test_record_keys_labels_and_tensors(picture, model):
    record = Client(model=model).score(picture).to_dict()
    assert set(words(f"{RECORD_KEYS} findings")) <= set(record)
    # A position among the labels, or in `WARNINGS`, is a code: new ones go at the end.
    assert list(record["distortions"])[:10] == words(LABELS)
    labels = len(record["distortions"])
    codes = words(
        "blank too_small truncated rescaled_intensity non_finite bad_icc_profile "
        "first_plane_only nearly_blank signed_range tone_mapped raw_preview raw_developed "
        "whole_slide"
    )
    assert list(WARNING_CODES[: len(codes)]) == codes
    specs = output_specs(find_bundle(model).manifest)
    assert {name: (spec.dtype, spec.shape) for name, spec in specs.items()}.items() >= {
        "SCORE": ("float32", (1,)),
        "INTERVAL": ("float32", (2,)),
        "PROBABILITIES": ("float32", (labels,)),
        "QUALITY_MAP": ("float32", (-1, -1)),
        "PROBABILITY_MAP": ("float32", (-1, -1, labels)),
        "FINDINGS": ("float32", (-1, 7)),
        "JUDGED_MAP": ("uint8", (-1, -1)),
        "EMBEDDING": ("float32", (2304,)),
        "SIZE": ("int32", (2,)),
        "WARNINGS": ("uint8", (len(WARNING_CODES),)),  # released as one for each code
    }.items()
