"""Reading a recipe, of this release or an earlier one."""

from pathlib import Path

import pytest

from iqa_training.default.data.store import check_names
from iqa_training.default.recipe import load_recipe

STORED = Path(__file__).parents[2] / "stored" / "format-2" / "recipe.toml"


def test_a_flat_recipe_of_0_1_loads(tmp_path):
    (tmp_path / "r.toml").write_text(
        "version = 4\nclean_scenes = 9\njoined_scenes = 5\nexpert_steps = 8\ndetail_steps = 7"
    )
    recipe = load_recipe(tmp_path / "r.toml")
    assert (recipe.version, recipe.streams["clean"].groups, recipe.experts.steps) == (4, 9, 8)
    assert (recipe.trunk.start_from, recipe.trunk.detail_steps) == ("", 7)


def test_a_recipe_of_0_2_keeps_what_has_a_meaning_and_names_the_rest(capsys):
    recipe = load_recipe(STORED)
    assert (recipe.streams["full_size"].groups, recipe.streams["local"].weight) == (400, 2.5)
    assert (recipe.experts.steps, recipe.losses.score, recipe.kernel_ridge.penalty) == (
        6500,
        15,
        5000,
    )
    note = capsys.readouterr().err
    assert all(name in note for name in ("scenes.blown.odds", "experts.loss.twin_cells"))
    assert "experts.loss.ratings" not in note


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sede = 1", "sede"),
        ("crop_sets = 0", "crop_sets"),
        ("seed", "TOML"),
        ("losses.map = -1", "map"),
        ("findings.threshold = 2", "threshold"),
        ("findings.treshold = 0.5", "treshold"),
        ("targets.costs.blurr = [1, 0, 0]", "blurr"),
        ("streams.cats = { groups = 1, sources = { cats = 1 } }", "source `cats`"),
        ("streams.cats = { groups = 1 }", "sources"),
        ("edits.any.mask = 'hole'", "mask `hole`"),
    ],
)
def test_a_bad_recipe_names_its_fault(tmp_path, text, words):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(ValueError, match=words):
        check_names(load_recipe(tmp_path / "r.toml"))
