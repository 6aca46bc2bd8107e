"""Making, exporting and adapting the default model."""

import csv
import json
import re

import msgspec
import numpy as np
import pytest
import torch
from PIL import Image
from scipy.ndimage import gaussian_filter
from typer.testing import CliRunner

from iqa_client import Client
from iqa_core.pipeline.onnx_graph import OnnxGraph
from iqa_core.pipeline.preprocess import cut_whole, thumbnail
from iqa_training import cli
from iqa_training.damage import LABELS, camera
from iqa_training.default import finetune, graphs, groups, reproduce, trunk
from iqa_training.default.context import CONTEXT_FEATURES, THUMBNAIL_SIDE, ContextNetwork
from iqa_training.default.detail import FEATURES, DetailNetwork
from iqa_training.default.groups import Kind, Role, make_group
from iqa_training.default.heads import Classifier, Experts, Views
from iqa_training.default.pooling import STATISTICS, cell_statistics, mixed_statistics
from iqa_training.default.prediction import views_of
from iqa_training.default.recipe import load_recipe
from iqa_training.default.scenes import Scene
from iqa_training.default.second_opinion import add_second_opinion
from iqa_training.default.softness import softest_part, softness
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


@pytest.mark.parametrize("with_context", [True, False])
@pytest.mark.parametrize("kind", [Classifier, Experts])
def test_head_graphs_equal_torch_on_the_valid_cells(kind, with_context, monkeypatch):
    monkeypatch.setattr(graphs, "store_as_int8", lambda model: None)
    head, cells = kind(with_context).eval(), torch.rand(33, FEATURES)
    if kind is Experts:
        regressions = head.add_regressions()
        regressions.trust.fill_(0.6)
        regressions.doubt.uniform_(0.5, 2)
        regressions.directions.weight.data /= 10  # or no landmark would be near
    whole = {"TONES": torch.rand(1, 16), "SCALE": torch.tensor([[0.4]])}
    context = {"CONTEXT_FEATURES": torch.rand(1, CONTEXT_FEATURES)} if with_context else {}
    middle = torch.rand(33, 1)
    statistics = cell_statistics(cells[:20], middle[:20])
    views = Views(cells[:20], statistics, *whole.values(), context.get("CONTEXT_FEATURES"))
    made = head(views)
    valid = (torch.arange(33) < 20).float()[:, None]
    got = run_graph(
        graphs.head_graph(head),
        CELL_FEATURES=cells,
        CELL_VALID=valid,
        CELL_MIDDLE=middle,
        **whole,
        **context,
    )
    for ours, theirs in zip(got, made[:4] if kind is Experts else [made.softmax(-1)], strict=True):
        np.testing.assert_allclose(ours[:20], theirs.detach(), atol=1e-5)


def test_statistics_tell_the_middle_from_the_edge_and_mix_as_cells_do():
    first, second, even = torch.rand(30, FEATURES), 2 + torch.rand(10, FEATURES), torch.ones(40, 1)
    both, in_middle = torch.cat([first, second]), (torch.arange(40) >= 30).float()[:, None]
    assert torch.allclose(cell_statistics(both, in_middle)[0, -FEATURES:], second.mean(0))
    apart = torch.cat([cell_statistics(part, even[: len(part)]) for part in (first, second)])
    mixed = mixed_statistics(torch.tensor([[0.75, 0.25]]), apart)
    assert torch.allclose(mixed, cell_statistics(both, even), atol=1e-4)


@pytest.fixture
def tiny_data(tmp_path, picture):
    root, image = tmp_path / "data", Image.fromarray(picture)
    patterns = [
        "codec-corpus/CID22/{}.png",
        "codec-corpus/clic2025/{}.png",
        "dreambooth/dataset/{}/0.jpg",
    ]
    patterns += ["dsbowl/stage1_train/a/images/{}.png", "BIQ2021/Images/{}.jpg"]
    patterns += [
        "live-challenge/{}.jpg",
        *(f"LOL/LOLdataset/our485/{n}/{{}}0.png" for n in ("low", "high")),
    ]
    for number in range(12):
        for pattern in patterns:
            path = root / pattern.format(number)
            path.parent.mkdir(parents=True, exist_ok=True)
            image.crop((25 * number, 90, 25 * number + 300, 390)).save(path, compress_level=1)
    rows = "".join(f"{n}.JPG,{0.9 - n / 30:.2f},,\n" for n in range(12))
    (root / "BIQ2021/Train (Images and MOS).csv").write_text("Image Name,MOS,,\n" + rows)
    rows = "".join(f"{n}.jpg,{90 - 7 * n}\n" for n in range(12))
    (root / "live-challenge/labels.csv").write_text("image,mos\n" + rows)
    return root


def test_no_source_is_on_both_sides(tiny_data):
    training, validation = (vars(find_sources(tiny_data, 0.4, side)) for side in (False, True))
    for kind, sources in training.items():
        assert sources
        assert validation[kind]
        assert not set(sources) & set(validation[kind])


def test_a_burnt_out_frame_is_plainly_blown_and_keeps_its_ground(picture):
    for seed, severity in enumerate((0, 0.5, 1)):
        burnt = camera.burn_out(picture, severity, np.random.default_rng(seed))
        assert 0.3 <= (burnt.min(2) >= 250).mean() <= 0.8
        assert (burnt.max(2) < 200).mean() > 0.1


def test_grainy_twins_differ_in_noise_alone(tiny_data):
    sources = find_sources(tiny_data, 0.4, False)
    for seed in range(8):
        _, members = make_group(Kind.GRAINY, sources, 0, np.random.default_rng(seed))
        clean, slight, plain = (sample for _, sample in members)
        first, second = (s.pixels - clean.pixels.astype(float) for s in (slight, plain))
        assert 1 < first.std() < second.std() < 11
        assert abs(second.mean()) < 1
        assert clean.similarity > slight.similarity > plain.similarity


def test_softness_marks_blurred_cells_and_neither_sharp_nor_flat_ones():
    grey = np.kron(np.random.default_rng(0).integers(40, 215, (32, 48)), np.ones((8, 8)))
    grey[:, 128:256] = gaussian_filter(grey, 3)[:, 128:256]
    grey[:, 256:] = gaussian_filter(grey, 3)[:, 256:].mean()
    pixels = np.dstack([grey.astype(np.uint8)] * 3)
    cells = softness(pixels)
    assert cells[:, :3].max() < 0.1
    assert cells[:, 5:7].min() > 0.8
    assert cells[:, 10:].max() < 0.1
    part, mean = softest_part(pixels, 2)
    assert part.shape == (64, 64, 3)
    assert mean > 0.9


def test_a_scenes_own_soft_background_lowers_its_cells_but_is_no_fault(picture, monkeypatch):
    pixels = picture.copy()
    pixels[:, 256:] = gaussian_filter(picture, (4, 4, 0))[:, 256:]
    monkeypatch.setattr(groups, "_good_photo", lambda *_: Scene(pixels, 0.8))
    (role, original), *_ = make_group(Kind.SMUDGED, None, 0, np.random.default_rng(0)).members
    assert role is Role.ORIGINAL
    assert original.cell_similarity[:, 9:].mean() < original.cell_similarity[:, :7].mean() - 0.05
    assert original.similarity == 1
    assert (original.cell_labels[..., 0] == 1).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_missed_subject_is_soft_in_the_middle_and_a_backdrop_is_not(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    pixels = np.kron(rng.integers(40, 215, (88, 88, 3)), np.ones((4, 4, 1))).astype(np.uint8)
    monkeypatch.setattr(groups, "_good_photo", lambda *_: Scene(pixels, 0.8))
    (_, missed), (_, hit) = make_group(Kind.MISSED, None, 0, rng).members
    assert missed.cell_labels[5, 5].argmax() == LABELS.index("blur")
    assert missed.similarity < hit.similarity == 1
    assert (hit.cell_labels[..., 0] == 1).all()
    assert hit.cell_similarity[3:9, 3:8].max() > max(0.9, hit.cell_similarity.min() + 0.1)


def test_the_second_opinion_learns_a_curve_for_each_crowd():
    """No line fits these ratings, and the two crowds disagree about the same pictures' worth."""
    count, experts = 1200, Experts(with_context=False).eval()
    worth, is_phone = torch.rand(count), torch.arange(count) >= 600
    tones = torch.cat([worth[:, None].expand(-1, 8), is_phone[:, None].expand(-1, 8)], 1)
    wanted = 0.2 + 2 * torch.where(is_phone, worth * (1 - worth), (worth - 0.5) ** 2)
    table = {
        "cells": torch.zeros(count, 1, FEATURES),
        "statistics": torch.rand(count, STATISTICS) / 1000,
        "context": torch.zeros(count, 0),
        "scale": torch.zeros(count, 1),
        "kind": torch.where(is_phone, Kind.PHONE, Kind.RATED).float(),
        "role": torch.full((count,), float(Role.ORIGINAL)),
        "starts_group": torch.ones(count),
        "similarity": torch.ones(count),
        "tones": tones,
        "wanted": wanted,
    }
    settings = load_recipe().second_opinion
    add_second_opinion(experts, [table], [0] * 600, msgspec.structs.replace(settings, lean=0))
    ratings, doubts = experts.second_opinion(experts.reader.standardised(views_of(table)))
    assert (ratings.flatten() - wanted).abs().mean() < 0.02
    assert doubts[is_phone].mean().item() == pytest.approx(settings.phone_doubt, abs=0.02)
    assert doubts[~is_phone].mean().item() == pytest.approx(1, abs=0.02)


def tiny_recipe(folder, more=""):
    scenes = "".join(
        f"scenes.{kind.name.lower()}.groups = 1\n" for kind in Kind if kind is not Kind.RATED
    )
    path = folder / "tiny.toml"
    path.write_text(
        f"validation_share = 0.4\nclassifier.steps = 3\nexperts.steps = 3\n{scenes}{more}"
    )
    return path


def test_one_call_makes_both_bundles_and_a_second_reuses_only_what_still_holds(
    tiny_data, tmp_path, monkeypatch, picture, capfd
):
    monkeypatch.setattr(shards, "usable_cores", lambda: 1)  # each worker has to import torch
    work = tmp_path / "work"

    def train(name, recipe, *flags):
        line = [
            "default",
            tiny_data,
            "-o",
            tmp_path / name,
            "--work",
            work,
            "--recipe",
            recipe,
            *flags,
        ]
        CliRunner().invoke(cli.app, [*map(str, line)], catch_exceptions=False)
        return Client(model=tmp_path / name).score(picture)

    first = train("first", tiny_recipe(tmp_path), "--version", 7, "--fast-out", tmp_path / "fast")
    fast = Client(model=tmp_path / "fast").score(picture)
    assert (first.model, first.quality_map.shape) == ("default@7", (14, 20))
    assert re.fullmatch(r"fast@\d{14}", fast.model)
    assert list(fast.distortions) == list(first.distortions)
    assert not (tmp_path / "fast/context.onnx").exists()
    log, recipe = capfd.readouterr().err, load_recipe()
    for head in (recipe.classifier, recipe.experts):
        assert all(f" {term} " in log for term in head.loss.__struct_fields__)

    made = {path: path.stat().st_mtime_ns for path in work.rglob("*.*")}
    second = train("second", tiny_recipe(tmp_path, "experts.loss.ratings = 0"))
    (new,) = set(work.rglob("*.*")) - made.keys()
    assert new.name.startswith("default-experts-")
    assert made == {path: path.stat().st_mtime_ns for path in made}
    assert second.model not in (first.model, "default@2")
    assert second.score != first.score


def test_features_are_keyed_by_the_data_and_the_seed(tiny_data, tmp_path, monkeypatch):
    monkeypatch.setattr(reproduce, "make_shards", lambda folder, makers: folder)

    def folder(more=""):
        recipe, sources = (
            load_recipe(tiny_recipe(tmp_path, more)),
            find_sources(tiny_data, 0.4, False),
        )
        return reproduce._make_features(
            recipe, sources, trunk.find_or_make_trunk(recipe, sources, tmp_path), tmp_path, 0
        )

    usual = folder()
    assert folder("experts.rate = 1") == usual != folder("seed = 1")
    Image.new("RGB", (300, 300)).save(find_sources(tiny_data, 0.4, False).lossless[0])
    assert folder() != usual


def test_a_damaged_source_is_named_before_anything_is_made(tiny_data, tmp_path):
    damaged = find_sources(tiny_data, 0.4, True).large_jpegs[-1]
    damaged.write_bytes(damaged.read_bytes()[:-200])
    with pytest.raises(ValueError, match=f"{re.escape(str(damaged))}: .*truncated"):
        reproduce.find_or_make_features(
            load_recipe(tiny_recipe(tmp_path)), tiny_data, tmp_path / "w"
        )
    assert not (tmp_path / "w").exists()


def test_the_trunk_can_be_made_afresh(tiny_data, tmp_path, monkeypatch, picture):
    monkeypatch.setattr(ContextNetwork, "load_published", lambda self: None)
    shallow = {"_BLOCKS": 4, "_CLASS_TOKEN_OF": (1, 2), "_MEAN_TOKEN_OF": (0, 1, 2)}
    for name, value in shallow.items():
        monkeypatch.setattr(f"iqa_training.default.context.{name}", value)
    monkeypatch.setattr(trunk, "_CALIBRATION_SCENES", 1)
    monkeypatch.setattr(shards, "usable_cores", lambda: 1)
    recipe = load_recipe(
        tiny_recipe(tmp_path, 'trunk = { start_from = "", crop_sets = 10, detail_steps = 3 }')
    )
    sources = find_sources(tiny_data, 0.4, False)
    made = trunk.find_or_make_trunk(recipe, sources, tmp_path / "work")
    (cells,) = run_graph(made.features, PIXELS=cut_whole(picture, graphs.GRID))
    (context,) = run_graph(made.context, THUMBNAIL=thumbnail(picture, THUMBNAIL_SIDE)[None])
    assert (cells.shape, context.shape) == ((14 * 20, FEATURES), (1, CONTEXT_FEATURES))

    # A work folder of the first release has its checkpoint at the top, and goes on from it.
    old, detail = made.features.parent, made.features.read_bytes()
    made.features.unlink()
    note = {"format": 1, "seed": 0, "validation_share": 0.4, "crop_sets": 10, "detail_steps": 3}
    (old / "recipe.json").write_text(json.dumps(note))
    assert trunk.find_or_make_trunk(recipe, sources, old) == made
    assert made.features.read_bytes() == detail


def test_a_flat_recipe_of_the_first_release_still_loads(tmp_path):
    (tmp_path / "r.toml").write_text(
        "version = 4\nclean_scenes = 9\njoined_scenes = 5\nexpert_steps = 8\ndetail_steps = 7"
    )
    recipe = load_recipe(tmp_path / "r.toml")
    assert (recipe.version, recipe.scenes["clean"].groups, recipe.experts.steps) == (4, 9, 8)
    assert (recipe.trunk.start_from, recipe.trunk.detail_steps) == ("", 7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sede = 1", "sede"),
        ("crop_sets = 0", "crop_sets"),
        ("seed", "TOML"),
        ("scenes.cats = { groups = 1, odds = 1 }", "cats"),
        ("experts.loss.maps = -1", "maps"),
    ],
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
    assert re.fullmatch(r"warm@\d{14}", json.loads(scored.stdout)[0]["model"])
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
