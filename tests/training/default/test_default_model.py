"""Making, exporting and adapting the default model."""

import csv
import json

import numpy as np
import pytest
import torch
from PIL import Image
from typer.testing import CliRunner

from iqa_client import Client
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import cut_whole, thumbnail
from iqa_training import cli
from iqa_training.default import finetune, graphs, reproduce
from iqa_training.default.context import CONTEXT_FEATURES, THUMBNAIL_SIDE, ContextNetwork
from iqa_training.default.detail import FEATURES, DetailNetwork
from iqa_training.default.features import KINDS
from iqa_training.default.heads import Classifier, Experts, cell_statistics
from iqa_training.default.recipe import load_recipe
from iqa_training.default.sources import find_sources
from iqa_training.fitting import shards


def run_graph(graph, **inputs):
    return list(
        OnnxGraph(graph, 1)({name: np.asarray(values) for name, values in inputs.items()}).values()
    )


def relative_error(got, wanted):
    return np.abs(got - wanted.detach().numpy()).mean() / wanted.abs().mean().item()


def settled(network, inputs):
    """Untrained, but with batch norms that fit the inputs, so activations have a real range."""
    for layer in network.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = None
    with torch.no_grad():
        network(torch.tensor(inputs))
    return network.eval()


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def test_detail_graph_follows_torch(picture):
    network = settled(DetailNetwork(), cut_whole(picture, graphs.GRID))
    pixels = cut_whole(picture[150:350, 100:401], graphs.GRID)
    (cells,) = run_graph(graphs.detail_graph(network, [picture]), PIXELS=pixels)
    assert relative_error(cells, network(torch.tensor(pixels)).flatten(0, 2)) < 0.05


def test_shipped_context_graph_follows_the_published_weights(picture):
    from iqa_core.bundles.bundle import find_bundle

    network, bundle = ContextNetwork().eval(), find_bundle("default")
    try:
        network.load_published()
    except OSError:
        pytest.skip("DINOv2 cannot be downloaded")
    small = thumbnail(picture, THUMBNAIL_SIDE)[None]
    (features,) = run_graph(bundle.graph(bundle.manifest.stages[1]), THUMBNAIL=small)
    # The shipped graph also clips rare peaks, and its heads learnt from that.
    assert relative_error(features, network(torch.tensor(small))) < 0.25


@pytest.mark.parametrize("kind", [Classifier, Experts])
def test_head_graphs_equal_torch_as_it_runs_in_training(kind):
    head, cells, context = kind().eval(), torch.rand(33, FEATURES), torch.rand(1, CONTEXT_FEATURES)
    scale = torch.tensor([[0.4]])
    made = head(cells[None], cell_statistics(cells)[None], context[None], scale[None])
    got = run_graph(
        graphs.head_graph(head), CELL_FEATURES=cells, CONTEXT_FEATURES=context, SCALE=scale
    )
    for ours, theirs in zip(got, made if kind is Experts else [made.softmax(-1)], strict=True):
        np.testing.assert_allclose(ours, theirs[0].detach(), atol=2e-3)  # stored in int8


@pytest.fixture
def tiny_data(tmp_path, picture):
    root, image = tmp_path / "data", Image.fromarray(picture)
    patterns = [
        "codec-corpus/CID22/{}.png",
        "codec-corpus/clic2025/{}.png",
        "dreambooth/dataset/{}/0.jpg",
    ]
    patterns += ["dsbowl/stage1_train/a/images/{}.png", "BIQ2021/Images/{}.jpg"]
    for number in range(12):
        for pattern in patterns:
            path = root / pattern.format(number)
            path.parent.mkdir(parents=True, exist_ok=True)
            image.crop((25 * number, 90, 25 * number + 300, 390)).save(path, compress_level=1)
    rows = "".join(f"{n}.JPG,{0.9 - n / 30:.2f},,\n" for n in range(12))
    (root / "BIQ2021/Train (Images and MOS).csv").write_text("Image Name,MOS,,\n" + rows)
    return root


def test_no_source_is_on_both_sides(tiny_data):
    training, validation = (vars(find_sources(tiny_data, 0.4, side)) for side in (False, True))
    for kind, sources in training.items():
        assert sources
        assert validation[kind]
        assert not set(sources) & set(validation[kind])


def test_one_call_makes_a_bundle_and_a_second_resumes(tiny_data, tmp_path, monkeypatch, picture):
    scenes = "".join(f"{kind}_scenes = 1\n" for kind in KINDS if kind not in ("rated", "clean"))
    steps = "detail_steps = 3\nclassifier_steps = 3\nexpert_steps = 3\n"
    (tmp_path / "r.toml").write_text(
        f"validation_share = 0.4\ncrop_sets = 10\nclean_scenes = 3\n{scenes}{steps}"
    )
    recipe = load_recipe(tmp_path / "r.toml")
    monkeypatch.setattr(ContextNetwork, "load_published", lambda self: None)
    shallow = {"_BLOCKS": 4, "_CLASS_TOKEN_OF": (1, 2), "_MEAN_TOKEN_OF": (0, 1, 2)}
    for name, value in shallow.items():
        monkeypatch.setattr(f"iqa_training.default.context.{name}", value)
    monkeypatch.setattr(reproduce, "_CALIBRATION_SCENES", 1)
    monkeypatch.setattr(shards, "usable_cores", lambda: 1)  # each worker has to import torch

    reproduce.reproduce(recipe, tiny_data, tmp_path / "work", tmp_path / "first")
    (tmp_path / "work/experts.pt").unlink()
    reproduce.reproduce(recipe, tiny_data, tmp_path / "work", tmp_path / "second")
    first, second = (Client(model=tmp_path / name).score(picture) for name in ("first", "second"))
    assert first == second
    assert first.quality_map.shape == (14, 20)
    with pytest.raises(ValueError, match="other settings"):
        reproduce.reproduce(load_recipe(), tiny_data, tmp_path / "work", tmp_path / "third")


@pytest.mark.parametrize(
    ("text", "words"), [("sede = 1", "sede"), ("crop_sets = 0", "crop_sets"), ("seed", "TOML")]
)
def test_a_bad_recipe_names_its_fault(tmp_path, text, words):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"r\.toml: .*{words}"):
        load_recipe(tmp_path / "r.toml")


def test_finetune_learns_a_taste_that_the_default_lacks(command, picture, tmp_path, monkeypatch):
    monkeypatch.setattr(finetune, "_KEPT_CELLS", 9)  # all that these small pictures have
    rng, folder = np.random.default_rng(0), tmp_path / "rated"
    folder.mkdir()
    with (folder / "ratings.csv").open("w", newline="") as table:
        writer = csv.writer(table)
        writer.writerow(["image", "rating"])
        for number, warmth in enumerate(rng.random(80)):
            top, left = rng.integers(100, 300, 2)
            tinted = picture[top : top + 96, left : left + 96] * (
                0.6 + 0.4 * warmth,
                0.8,
                1 - 0.4 * warmth,
            )
            Image.fromarray(tinted.astype(np.uint8)).save(folder / f"{number}.png")
            writer.writerow([f"{number}.png", 1 + 4 * warmth])

    line = ["finetune", folder, "-o", tmp_path / "warm", "--name", "warm", "--scale", 1, 5]
    done = CliRunner().invoke(cli.app, [*map(str, line)], catch_exceptions=False)
    before, after = (float(line.split()[1]) for line in done.stdout.splitlines()[-2:])
    assert after > max(0.7, before + 0.1)
    scored = command(
        "iqa-client", "score", folder / "0.png", "--model", tmp_path / "warm", "--format", "json"
    )
    assert json.loads(scored.stdout)[0]["model"] == "warm@1"
    assert (
        command(
            "iqa-server",
            "build",
            tmp_path / "m",
            "--backend",
            "tensorrt",
            "--model",
            tmp_path / "warm",
        ).returncode
        == 0
    )
