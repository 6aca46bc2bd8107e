"""Whole slides, through the client and the shipped model."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFilter

from iqa_client import Client
from iqa_core.pipeline import slide
from iqa_core.pipeline.tissue import find_tissue
from iqa_core.reading import ReadOptions, open_planes

LIMIT = 1_500_000
SOFT = (384, 640, 512, 512)


@pytest.fixture(scope="module")
def section(data):
    """Tissue down the middle, and bare glass at the top left."""
    return tifffile.imread(data / "instruments/CMU-1-Small-Region.svs")[1400:2900, 450:1750]


@pytest.fixture(scope="module")
def limited():
    with Client(max_pixels=LIMIT) as client:
        yield client


def write(path, pixels):
    with tifffile.TiffWriter(path) as writer:
        options = {"tile": (256, 256), "compression": "zstd", "metadata": None}
        writer.write(pixels, subifds=1, **options)
        writer.write(np.asarray(Image.fromarray(pixels).reduce(4)), subfiletype=1, **options)
    return path


def softened(pixels, radius):
    image, (left, top, width, height) = Image.fromarray(pixels), SOFT
    box = (left, top, left + width, top + height)
    image.paste(image.crop(box).filter(ImageFilter.GaussianBlur(radius)), box)
    return np.asarray(image)


def test_a_scanners_file_is_judged_by_its_tissue(data, client):
    result = client.score(data / "instruments/CMU-1-Small-Region.svs")
    assert (result.width, result.height, result.warnings) == (2220, 2967, ["whole_slide"])
    assert result.judged_map[70, 35]
    assert not result.judged_map[50:, :10].any()
    assert result.score == pytest.approx(result.quality_map[result.judged_map].mean(), abs=0.01)
    assert not [finding for finding in result.findings if "blur" in finding.label]


@pytest.mark.parametrize(("radius", "cells"), [(2.5, 1 << 18), (10, 1 << 18), (4, 600)])
def test_a_soft_region_is_found_and_scored_low(
    section, limited, tmp_path, monkeypatch, radius, cells
):
    monkeypatch.setattr(slide, "_MAX_CELLS", cells)  # 600 pools the map, as a gigapixel does
    result = limited.score(write(tmp_path / "slide.tif", softened(section, radius)))
    (finding,) = [finding for finding in result.findings if "blur" in finding.label]
    assert result.cell_size == (64 if cells == 600 else 32)
    np.testing.assert_allclose(finding.box, SOFT, atol=64)
    assert finding.score < result.score - 3


@pytest.mark.parametrize("look", ["tinted", "white filler", "fluorescent"])
def test_tissue_is_found_on_any_background(section, look):
    def tissue(pixels):
        return find_tissue(next(open_planes(pixels, ReadOptions())), 32)

    if look == "fluorescent":
        other = 12 + (245 - section.min(axis=2).clip(0, 245)) // 2
    else:
        other = (section * [0.93, 0.9, 0.82]).astype(np.uint8)
    if look == "white filler":
        other[:700, :200] = 255
    assert 0.4 < tissue(section).mean() < 0.8
    assert (tissue(other) == tissue(section)).mean() > 0.97


def test_bare_glass_has_no_score(limited, tmp_path):
    glass = np.random.default_rng(0).integers(236, 242, (1300, 1300, 3), np.uint8)
    result = limited.score(write(tmp_path / "glass.tif", glass))
    assert (result.score, result.warnings) == (None, ["blank", "whole_slide"])


def test_a_damaged_tile_is_left_out_with_a_warning(section, limited, tmp_path):
    path = write(tmp_path / "slide.tif", section)
    with tifffile.TiffFile(path) as tiff:
        offset = tiff.pages[0].dataoffsets[-1]
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(bytes(16))
    result = limited.score(path)
    assert "truncated" in result.warnings
    assert result.judged_map[:32].any()
    assert not result.judged_map[32:, 32:].any()
