"""What is drawn over a picture."""

import dataclasses

import numpy as np
import pytest
from PIL import ImageColor

from iqa_core.pipeline.findings import Finding
from iqa_core.pipeline.result import Record
from iqa_core.presentation.colours import fault_colours, label_colour
from iqa_core.presentation.figure import draw_figure
from iqa_core.presentation.overlay import draw_overlay, map_layer

GREY = np.full((192, 256, 3), 128, np.uint8)
LABELS = {"none": 0.7, "blur": 0.2, "noise": 0.1}
GOOD = Record(
    path=None,
    model="m@1",
    width=256,
    height=192,
    score=70,
    distortions=LABELS,
    cell_size=32,
    quality_map=np.linspace(60, 100, 48, dtype=np.float32).reshape(6, 8),
    probability_map=np.tile(np.float32([*LABELS.values()]), (6, 8, 1)),
)


def test_a_good_picture_is_untouched_unless_the_full_map_is_asked_for():
    assert (np.asarray(draw_overlay(GREY, GOOD)) == GREY).all()
    assert (np.asarray(draw_overlay(GREY, GOOD, "quality")) != GREY).any(axis=-1).all()


def test_only_poor_cells_are_tinted():
    cells = GOOD.quality_map.copy()
    cells[3:, :2] = 20
    opacity = np.asarray(map_layer(dataclasses.replace(GOOD, quality_map=cells), (256, 192)))[
        ..., 3
    ]
    assert opacity[100:, :60].min() > 60
    assert opacity[:80].max() == opacity[:, 80:].max() == 0


def test_worse_is_darker_so_that_no_hue_need_be_told_from_another():
    colours = fault_colours()[:61].astype(float)
    on_white = colours[:, :3] * colours[:, 3:] / 255 + 255 - colours[:, 3:]
    assert (np.diff(on_white[::5] @ (0.2126, 0.7152, 0.0722)) > 0).all()


@pytest.mark.parametrize("zoom", [1, 2])
def test_boxes_need_no_maps_and_follow_the_size(zoom):
    findings = [Finding("noise", (128, 64, 96, 96), 0.19, 30)]
    record = dataclasses.replace(GOOD, findings=findings, quality_map=None)
    drawn = np.asarray(draw_overlay(GREY.repeat(zoom, 0).repeat(zoom, 1), record))
    rows, columns = np.nonzero((drawn != 128).any(axis=-1))
    assert (columns.min(), rows.min()) == (128 * zoom, 64 * zoom)
    assert (columns.max() + 1, rows.max() + 1) == (224 * zoom, 160 * zoom)
    assert tuple(drawn[160 * zoom - 2, 180 * zoom]) == ImageColor.getrgb(
        label_colour("noise", LABELS)
    )


@pytest.mark.parametrize("show", ["faults", "quality", "distortion"])
def test_what_was_not_judged_is_hatched_and_not_coloured(show):
    judged = np.arange(8) >= np.full((6, 1), 2)
    record = dataclasses.replace(GOOD, quality_map=np.full((6, 8), 10.0), judged_map=judged)
    layer = np.asarray(map_layer(record, (256, 192), show))
    assert 0.1 < (layer[:, :64, 3] > 0).mean() < 0.25
    assert np.ptp(layer[:, :64, :3], axis=-1).max() == 0
    assert layer[:, 64:, 3].all()
    assert draw_figure(GREY, record, show).width == 560


def test_a_map_that_is_not_there_is_an_error():
    with pytest.raises(ValueError, match="no quality map"):
        draw_overlay(GREY, dataclasses.replace(GOOD, quality_map=None), "quality")
    with pytest.raises(ValueError, match="one of faults, quality, distortion"):
        draw_overlay(GREY, GOOD, "all")
