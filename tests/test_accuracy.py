"""Guards on the shipped default model. The model card has the figures on the full sets."""

import subprocess
import sys

import behaviour
import faults
import numpy as np
import pytest
from behaviour import scores
from PIL import Image

from iqa_client import Client
from iqa_core.bundles.bundle import find_bundle
from iqa_training.datasets import open_dataset
from iqa_training.evaluation.statistics import srocc


def load(paths):
    return [np.asarray(Image.open(path).convert("RGB")) for path in paths]


@pytest.fixture(scope="module")
def clean(data):
    return load(sorted((data / "photos").glob("*.png")))


@pytest.fixture(scope="module")
def few(data, clean):
    """Five clean photos and five real ones."""
    return clean[::5] + load(sorted((data / "biq2021-sample").rglob("*.jpg"))[::60])


def test_live(client, data, tmp_path):
    subprocess.run([sys.executable, data / "live/rebuild.py", tmp_path], check=True)
    live = open_dataset(tmp_path)
    results = list(client.score_many((image.path for image in live.images), maps=False))
    named = [
        r.distortion == i.distortion
        for r, i in zip(results, live.images, strict=True)
        if i.rating >= 30
    ]
    assert srocc([result.score for result in results], live.qualities()) >= 0.96
    assert np.mean(named) >= 0.97


def test_real_photos_and_their_intervals(client, data):
    sample = open_dataset(data / "biq2021-sample", scale=(0, 1))
    results, ratings = (
        list(client.score_many(image.path for image in sample.images)),
        sample.qualities(),
    )
    low, high = np.transpose([result.interval for result in results])
    errors = np.abs([result.score for result in results] - ratings)
    assert 0.85 <= np.mean((low <= ratings) & (ratings <= high)) <= 0.95
    assert srocc(high - low, errors) > 0.2
    has_fault = np.array([bool(result.findings) for result in results])
    assert has_fault[ratings < 30].mean() >= 0.9
    assert has_fault[ratings > 70].mean() <= 0.15


def test_clean_photos_are_called_clean(client, clean):
    assert sum(result.distortion == "none" for result in client.score_many(clean)) >= 20


@pytest.mark.parametrize("label", find_bundle("default").manifest.labels[1:])
def test_damage_lowers_the_score_and_is_named(client, few, label):
    lowers, named = behaviour.ladder(client, few, label)
    assert lowers.mean() >= 0.85
    assert named >= 0.6


@pytest.mark.parametrize("second", ["jpeg", "noise"])
def test_two_kinds_of_damage_are_both_named(client, clean, second):
    assert behaviour.both_named(client, clean[::5], second) >= 0.8


@pytest.mark.parametrize("change", behaviour.HARMLESS)
def test_harmless_changes_hardly_move_the_score(client, few, change):
    assert behaviour.drift(client, few, behaviour.HARMLESS[change]) <= 1.5


def test_grey_large_and_plain_backgrounds_are_no_faults(client, data, clean):
    photos, arrow = clean[::3], data / "formats/heif/arrow.heic"
    usual = scores(client, photos).mean()
    assert scores(client, [*map(behaviour.grey, photos)]).mean() > usual - 6
    assert client.score(arrow).score == pytest.approx(client.score(arrow, resize=1024).score, abs=6)
    for kind in ("sky", "plain", "soft"):
        assert (
            scores(client, [behaviour.with_background(p, kind) for p in photos]).mean() > usual - 6
        )


def test_a_damaged_quarter_is_named_and_boxed(client, data, clean):
    blur, noise = (faults.quarters_found(client, clean[:24], label) for label in ("blur", "noise"))
    assert np.mean(blur + noise) >= 20 / 24
    assert sum(noise) >= 20
    good = faults.well_rated(data / "biq2021-sample")[:48]
    assert np.mean(faults.quarters_found(client, good, "blur")) >= 20 / 24


def test_real_dark_and_blown_frames_are_named(client, data):
    dark, blown = faults.dark_and_blown(faults.load(data / "real-faults/exposure"))
    assert np.mean(faults.named(client, dark, "underexposure")) >= 0.9
    assert np.mean(faults.named(client, blown, "overexposure")) >= 0.9


def test_the_map_follows_real_focus(client, data):
    shots = faults.load(data / "real-faults/partial-defocus")
    pairs = zip(shots[::2], shots[1::2], strict=True)
    cells = np.concatenate([faults.sharper_cells_higher(client, *pair) for pair in pairs])
    assert cells.mean() >= 0.93


def test_real_defocus_is_named(client, data):
    shots = faults.load(data / "real-faults/partial-defocus")
    pairs = zip(shots[::2], shots[1::2], strict=True)
    parts = [part for pair in pairs for part in faults.misfocused_parts(*pair)]
    assert np.mean(faults.named(client, parts, *faults.BLURS)) >= 0.9


def test_it_matters_where_the_focus_fell(client, clean):
    y, x = np.ogrid[-1:1:576j, -1:1:576j]
    # Each is a seventh of the picture.
    middle, corner = np.hypot(x, y) < 0.43, np.hypot(x - 1, y - 1) < 0.86
    hit, missed = (
        scores(client, [np.where(sharp[..., None], p, behaviour.blur(p, 4)) for p in clean[::2]])
        for sharp in (middle, corner)
    )
    assert hit.mean() > missed.mean() + 15


def test_a_soft_background_is_no_finding(client, data):
    for result in client.score_many(faults.load(data / "real-faults/soft-background")):
        assert result.findings == []
        assert result.score > 60


@pytest.mark.parametrize("model", ["default", "fast"])
def test_the_subject_decides(data, few, model):
    client = Client(model=model)
    cases = {path.stem: client.score(path) for path in (data / "cases").glob("[cde]*.jpg")}
    for name in ("empty-lens-cap", "empty-red", "empty-white"):
        assert cases[name].score < 20
        assert "nearly_blank" in cases[name].warnings
    assert cases["dark-on-white-canvas"].score == pytest.approx(cases["dark"].score, abs=6)
    assert [cases[f"cutout-{n}"].distortion for n in ("sharp", "blurred")] == ["none", "blur"]
    assert cases["cutout-blurred"].score < cases["cutout-sharp"].score - 20
    assert faults.canvas_drift(client, few) <= 6


def test_fast_ranks_real_photos(data):
    sample = open_dataset(data / "biq2021-sample")
    found = scores(Client(model="fast"), [image.path for image in sample.images])
    assert srocc(found, sample.qualities()) >= 0.74


def test_small_damage_shows_in_a_large_image(client, picture):
    large = np.tile(picture, (5, 5, 1))
    large[1504:1600, 2080:2176] = behaviour.noise(large[1504:1600, 2080:2176], 30)
    cells = client.score(large).quality_map
    assert cells[47:50, 65:68].mean() < np.median(cells) - 18


def test_fluorescence_and_screenshots(client, data):
    cells = [
        data / "microscopy" / name
        for name in ("xyz_8bit__nucleus.tif", "xyz_calibrated_16bit__golgi_bfa.tif")
    ]
    assert "underexposure" not in {result.distortion for result in client.score_many(cells)}
    screens = [screen[:700, :900] for screen in load(sorted((data / "screenshots").glob("*.png")))]
    assert sum(result.distortion == "none" for result in client.score_many(screens)) >= 8
    for damage, level in ((behaviour.blur, 2), (behaviour.noise, 20)):
        assert (scores(client, [damage(s, level) for s in screens]) < scores(client, screens)).all()
