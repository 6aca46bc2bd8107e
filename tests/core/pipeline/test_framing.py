"""Plain borders, empty frames and missing pixels."""

import behaviour
import frames
import msgspec
import numpy as np
import pytest
from PIL import Image, ImageDraw

from iqa_core.bundles.bundle import find_bundle
from iqa_core.pipeline import borders, emptiness
from iqa_core.pipeline.judge import judge
from iqa_core.pipeline.loading import load_graphs

WHITE, BLACK, TEAL = (255, 255, 255), (0, 0, 0), (20, 160, 150)


def subject_box(pixels, **changes):
    thresholds = msgspec.structs.replace(find_bundle("default").manifest.borders, **changes)
    return borders.subject_box(pixels, thresholds)


def is_nearly_blank(pixels):
    return emptiness.is_nearly_blank(pixels, find_bundle("default").manifest.blank)


@pytest.fixture(scope="module")
def judged():
    bundle = find_bundle("default")
    manifest, graphs = (
        msgspec.structs.replace(bundle.manifest, framing="subject"),
        load_graphs(bundle, 1),
    )
    return lambda pixels, valid=None: judge(pixels, manifest, graphs, valid=valid)


def on_canvas(pixels, colour, left, top, right, bottom):
    height, width = pixels.shape[:2]
    canvas = np.full((top + height + bottom, left + width + right, 3), colour, np.uint8)
    canvas[top : top + height, left : left + width] = pixels
    return canvas


def wall(colour, grain=0, slope=0, shape=(480, 640)):
    ramp = np.linspace(-1, 1, shape[1])[:, None] * slope
    return behaviour.noise(behaviour.as_pixels(np.zeros((*shape, 3)) + colour + ramp), grain)


@pytest.mark.parametrize("colour", [WHITE, BLACK, TEAL])
@pytest.mark.parametrize(
    "margins", [(70, 45, 30, 99), (0, 60, 0, 60), (101, 0, 0, 0), (3, 3, 3, 3)]
)
def test_a_border_is_found_to_the_pixel(picture, colour, margins):
    assert subject_box(on_canvas(picture, colour, *margins)) == (*margins[:2], 640, 448)


@pytest.mark.parametrize("colour", [WHITE, BLACK, TEAL])
def test_a_border_is_found_through_a_jpegs_ringing(picture, colour):
    box = subject_box(behaviour.jpeg(on_canvas(picture, colour, 70, 45, 30, 99), 75))
    assert box == pytest.approx((70, 45, 640, 448), abs=2)


@pytest.mark.parametrize(
    ("colour", "margins", "is_border"),
    [
        ((128, 128, 128), (0, 0, 0, 150), False),
        ((128, 128, 128), (150, 0, 0, 0), False),  # a portrait, turned upright
        ((128, 128, 128), (0, 60, 0, 60), True),
        ((128, 128, 128), (70, 45, 30, 99), True),
        (WHITE, (0, 0, 0, 150), True),
        ((128, 128, 200), (0, 0, 0, 150), True),
    ],
)
def test_mid_grey_on_one_side_is_missing_data_and_no_border(picture, colour, margins, is_border):
    pixels = on_canvas(picture, colour, *margins)
    inner, whole = (*margins[:2], 640, 448), (0, 0, *pixels.shape[1::-1])
    assert subject_box(pixels, missing_data_greys=(100, 156)) == (inner if is_border else whole)
    assert subject_box(pixels, missing_data_greys=None) == inner


def test_a_mat_inside_a_frame_goes_too(picture):
    framed = on_canvas(on_canvas(picture, WHITE, *[40] * 4), BLACK, *[10] * 4)
    assert subject_box(framed) == (50, 50, 640, 448)


def test_a_blown_sky_and_the_dark_around_a_lamp_stay(picture):
    blown = behaviour.as_pixels(picture * 4.0)
    y, x = np.ogrid[-1:1:448j, -1:1:640j]
    lamp = behaviour.as_pixels(0.3 * picture * np.exp(-14 * (x**2 + y**2))[..., None])
    for pixels in (picture, blown, lamp):
        assert subject_box(pixels) == (0, 0, 640, 448)


def test_a_canvas_changes_nothing_and_is_not_judged(judged, picture):
    dark = behaviour.as_pixels(picture * 0.15)
    alone, framed = judged(dark), judged(on_canvas(dark, WHITE, 96, 64, 96, 128))
    assert framed.score == alone.score
    assert alone.judged_map is None
    assert framed.judged_map.sum() == framed.judged_map[2:16, 3:23].sum() == 14 * 20
    np.testing.assert_array_equal(framed.quality_map[2:16, 3:23], alone.quality_map)
    assert [(f.label, f.box) for f in framed.findings] == [("underexposure", (96, 64, 640, 448))]


def test_missing_pixels_do_not_count(judged, picture):
    valid = np.ones(picture.shape[:2], bool)
    valid[:, :64] = valid[192:320, 256:448] = False
    holed = judged(np.where(valid[..., None], picture, 128).astype(np.uint8), valid)
    np.testing.assert_array_equal(holed.judged_map, valid[::32, ::32])
    assert holed.score == pytest.approx(judged(picture).score, abs=5)
    assert holed.findings == ()


@pytest.mark.parametrize("colour", [(3, 2, 4), (200, 30, 30), (128, 128, 128), (250, 250, 248)])
@pytest.mark.parametrize(
    ("grain", "slope", "quality"), [(1, 0, 90), (12, 0, 0), (2, 40, 30), (0, 25, 0)]
)
def test_a_wall_is_nearly_blank(colour, grain, slope, quality):
    pixels = wall(colour, grain, slope)
    assert is_nearly_blank(behaviour.jpeg(pixels, quality) if quality else pixels)


def test_hot_pixels_are_no_content_but_a_few_spots_are():
    field = wall((6, 6, 6), 2, shape=(1024, 1024))
    field[100::300, 100::300] = 255
    assert is_nearly_blank(field)
    field[500:504, 600:604] = 90
    assert not is_nearly_blank(field)


def test_a_line_of_text_and_a_dim_photo_are_content(picture):
    page = Image.new("RGB", (1240, 1754), "white")
    ImageDraw.Draw(page).text((200, 300), "This page is left nearly blank", "black")
    assert not is_nearly_blank(np.asarray(page))
    assert not is_nearly_blank(behaviour.as_pixels(picture * 0.1))


@pytest.mark.parametrize(
    ("paper", "ink"),
    [(BLACK, (0, 0, 70)), (WHITE, (255, 255, 160)), ((200, 60, 60), (40, 140, 70))],
    ids=["a blue nucleus", "pale yellow on white", "green as bright as its red"],
)
def test_a_mark_in_colour_alone_is_content(paper, ink):
    image = Image.new("RGB", (640, 480), paper)
    ImageDraw.Draw(image).ellipse((300, 200, 330, 230), ink)
    assert not is_nearly_blank(behaviour.noise(np.asarray(image), 2))


@pytest.mark.parametrize("trimmed", [0, 3])
def test_a_jpegs_bands_are_no_content(trimmed):
    assert is_nearly_blank(behaviour.jpeg(wall((60, 170, 70), 4, 40), 10)[trimmed:, trimmed:])


def test_a_foggy_photo_is_content_even_as_a_jpeg(picture):
    fog = behaviour.as_pixels(170 + 0.15 * behaviour.blur(picture, 2))
    assert not is_nearly_blank(behaviour.jpeg(fog, 75))


def test_drawn_frames_are_told_apart():
    rng = np.random.default_rng(1)
    assert np.mean([is_nearly_blank(frames.empty(rng)) for _ in range(40)]) >= 0.95
    assert not any(is_nearly_blank(frames.sparse(rng)) for _ in range(40))


def test_an_empty_frame_scores_under_20_and_has_a_fault(judged):
    empty = judged(wall((200, 30, 30), 2))
    assert empty.warnings == {"nearly_blank"}
    assert empty.interval[0] <= empty.score <= empty.interval[1] < 20
    assert empty.quality_map.max() < 20
    assert empty.probabilities[0] == 0
    assert empty.findings[0].box == (0, 0, 640, 480)


@pytest.mark.parametrize("colour", ["#e6e6e6", "#ffffa0"])
@pytest.mark.parametrize("quality", [75, 95])
def test_a_pale_product_on_white_is_content_as_a_jpeg(judged, colour, quality):
    image = Image.new("RGB", (320, 240), "white")
    ImageDraw.Draw(image).ellipse((118, 88, 202, 152), colour)
    assert not judged(behaviour.jpeg(np.asarray(image), quality)).warnings


def test_a_glow_on_black_is_no_product(judged):
    y, x = np.ogrid[-1:1:480j, -1:1:640j]
    glow = 40 * np.exp(-(x**2 + y**2) / 0.3)[..., None] * (1, 0.4, 0.3)
    assert judged(behaviour.as_pixels(glow)).warnings == {"nearly_blank"}


def test_a_flat_shape_on_white_is_content_and_a_letterboxed_wall_is_not(judged):
    assert not judged(on_canvas(wall(TEAL), WHITE, *[90] * 4)).warnings
    assert judged(on_canvas(wall(TEAL, 2), BLACK, 0, 90, 0, 90)).warnings == {"nearly_blank"}
