"""Sources, the sampling pipeline, and the targets that it gives."""

import numpy as np
import pytest
import torch
from msgspec.structs import replace
from scipy.ndimage import gaussian_filter

from iqa_training.damage import LABELS
from iqa_training.default.data import scenes
from iqa_training.default.data.features import Sampling, make_features
from iqa_training.default.data.samples import make_group
from iqa_training.default.data.softness import softest_part, softness
from iqa_training.default.data.sources import find_sources
from iqa_training.default.data.targets import add_targets
from iqa_training.default.recipe import Edit, Stream
from iqa_training.default.train.trunk import find_or_make_trunk


@pytest.fixture
def rows(recipe, picture, monkeypatch):
    """Makes one group from `pixels` with these edits, as a table with its targets."""

    def make(*edits, pixels=picture[100:420, 160:480], **settings):
        monkeypatch.setitem(scenes.SOURCES, "clean", lambda *_: scenes.Scene(pixels))
        named = {str(number): edit for number, edit in enumerate(edits)}
        stream = Stream(1, sources={"clean": 1}, edits=dict.fromkeys(named, 1), **settings)
        sampling, trunk = (
            Sampling((0,), stream, named, recipe.borders),
            find_or_make_trunk(recipe, None, None),
        )
        columns = make_features(sampling, None, trunk, range(1))
        return add_targets({key: torch.tensor(v) for key, v in columns.items()}, recipe.targets)

    return make


def plain(kind, **settings):
    return Edit({kind: 1}, severities=(0.6, 0.6), **settings)


def label_shares(table, label):
    return table["cell_labels"][..., LABELS.index(label)].float().mean(1).tolist()


def test_no_source_is_on_both_sides(tiny_data):
    training, validation = (vars(find_sources(tiny_data, 0.4, side)) for side in (False, True))
    for kind, sources in training.items():
        assert sources
        assert validation[kind]
        assert not set(sources) & set(validation[kind])


@pytest.mark.parametrize("name", scenes.SOURCES)
def test_every_source_is_seeded_and_has_a_rating(tiny_data, recipe, name):
    sources = find_sources(tiny_data, 0.4, False)
    first, again = (
        scenes.SOURCES[name](sources, (160, 200), np.random.default_rng(1)) for _ in "ab"
    )
    assert (first.pixels.dtype, first.pixels.shape[2]) == (np.uint8, 3)
    np.testing.assert_array_equal(first.pixels, again.pixels)
    assert 0 < recipe.targets.ratings.get(name, first.rating) < 1


def test_grainy_twins_differ_in_noise_alone(tiny_data, recipe):
    sources = find_sources(tiny_data, 0.4, False)
    stream = replace(recipe.streams["close_up"], edits={"grain": 1}, finishes={})
    for seed in range(8):
        _, (clean, *noisy) = make_group(
            stream, recipe.edits, sources, 0, np.random.default_rng(seed)
        )
        first, second = (s.pixels - clean.pixels.astype(float) for s in noisy)
        assert 1 < first.std() < second.std() < 11
        assert abs(second.mean()) < 1


def test_a_second_fault_adds_to_the_first(rows):
    table = rows(
        plain("blur"), plain("noise", stacked=True), plain("blur"), plain("blur", stacked=True)
    )
    assert table["target"][0] == pytest.approx(0.8)
    assert table["target"][0] > table["target"][1] > table["target"][2]
    assert label_shares(table, "blur") == [0, 1, 0.5, 1, 1]
    assert label_shares(table, "noise") == [0, 0, 0.5, 0, 0]


def test_lettering_changes_the_features_and_not_the_targets(rows):
    bare, lettered = (rows(plain("blur"), finishes={"lettering": p}) for p in (0, 1))
    assert not torch.allclose(bare["statistics"][1], lettered["statistics"][1], atol=0.01)
    assert torch.equal(bare["target"], lettered["target"])
    assert label_shares(lettered, "blur") == [0, 1]


def test_a_missed_focus_is_a_fault_and_a_soft_background_only_lowers_its_cells(rows):
    table = rows(plain("defocus", mask="background"), plain("defocus", mask="subject"))
    original, background, missed = table["target"]
    assert original == background > missed + 0.15
    assert table["cell_targets"][1].min() < table["cell_targets"][1].max() - 0.2
    assert label_shares(table, "blur")[1] == 0 < label_shares(table, "blur")[2] - 0.4


def test_a_grey_block_is_not_trimmed_and_is_labelled_where_it_lies(rows):
    table = rows(plain("missing_data", mask="tail"))
    is_grey = table["cell_labels"][1, :, LABELS.index("transmission")] == 1
    assert 0 < is_grey.float().mean() < 1
    assert table["cell_targets"][1, is_grey].max() < 0.2


def test_a_sources_own_soft_background_lowers_its_cells_but_is_no_fault(rows, picture):
    pixels = picture.copy()
    pixels[:, 256:] = gaussian_filter(picture, (4, 4, 0))[:, 256:]
    table = rows(pixels=pixels, soft_cells=True)
    assert table["cell_targets"].min() < table["cell_targets"].max() - 0.1
    assert (table["retention"].item(), label_shares(table, "none")) == (1, [1])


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
