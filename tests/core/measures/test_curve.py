"""The focus curve finds the true plane, and says when there is none."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from iqa_core.measures.detail import measure_detail
from iqa_core.measures.focus.curve import trace_focus
from iqa_core.measures.specks import remove_specks

from .specimens import OFFSET, camera, defocus, fibres, tissue


def trace(stack):
    return trace_focus([measure_detail(plane) for plane in stack])


def ramp(first, last, planes):
    return np.geomspace(first, last, planes)[:, None, None]


def with_hot_pixels(stack):
    random, hot = np.random.default_rng(1), stack.astype(np.uint16)
    hot[:, random.random(stack.shape[1:]) < 0.002] = 65535
    hot[random.random(stack.shape) < 0.0002] = 65535
    hot[2, 40:42, 50:52] = hot[3, 60, 20:26] = 65535  # cosmic rays
    return hot


def flicker(planes):
    return np.random.default_rng(2).uniform(0.75, 1.25, (planes, 1, 1))


TROUBLES = {
    "none": lambda light: camera(light),
    "few photons": lambda light: camera(light, 30),
    "hot pixels": lambda light: with_hot_pixels(camera(light)),
    "bleaching": lambda light: camera(light * ramp(1, 0.2, len(light))),
    "a warming lamp": lambda light: camera(light * ramp(0.5, 1.5, len(light))),
    "a flickering lamp": lambda light: camera(light * flicker(len(light))),
    "a dropped frame": lambda light: camera(light) * (np.arange(len(light)) != 3)[:, None, None],
    "background subtracted": lambda light: (counts := camera(light)) - counts.mean(),
}


@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("specimen", [fibres, tissue])
def test_the_best_plane_is_found_despite(specimen, trouble):
    curve = trace(TROUBLES[trouble](defocus(specimen(), 9)))
    assert (curve.best, curve.warnings) == (9, [])
    assert curve.best == np.argmax(curve.values)


@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("specimen", [fibres, tissue, lambda: np.ones((128, 160))])
def test_no_peak_is_made_out_of(specimen, trouble):
    curve = trace(TROUBLES[trouble](defocus(specimen(), 9, step=0)))
    assert curve.warnings == ["no_clear_peak"]


@pytest.mark.parametrize(
    ("name", "truth", "offset"), [("smear", 9, 0), ("mitochondria", 19, OFFSET)]
)
def test_real_series(data, name, truth, offset):
    stack = tifffile.imread(data / f"microscopy/{name}-focus-series.tif")
    assert trace(stack).best == truth
    troubled = (
        with_hot_pixels(stack),
        np.random.default_rng(0).poisson(stack / 10),
        (stack.astype(float) - offset) * ramp(1, 0.4, len(stack)) + offset,
        stack * flicker(len(stack)),
    )
    for curve in map(trace, troubled):
        assert abs(curve.best - truth) <= 1  # the truth is known no better than that
        assert curve.warnings == []
    assert trace(stack[: truth - 2]).warnings == trace(stack[truth:]).warnings == ["peak_at_edge"]


@pytest.mark.parametrize(("best", "found"), [(0, 0), (-3, 0), (14, 14), (18, 14)])
def test_a_peak_at_or_past_an_end(best, found):
    curve = trace(camera(defocus(fibres(), best)))
    assert (curve.best, curve.warnings) == (found, ["peak_at_edge"])


@pytest.mark.parametrize("unit", [1e-20, 1e6, 1e20])
def test_the_unit_of_the_values_does_not_matter(unit):
    counts = camera(defocus(fibres(), 9))
    curve = trace((counts * unit).astype(np.float32))
    assert (curve.values, curve.warnings) == (pytest.approx(trace(counts).values, rel=1e-3), [])


def test_two_equal_peaks_are_no_clear_peak():
    assert trace(camera(np.tile(defocus(tissue(), 4, 9), (2, 1, 1)))).warnings == ["no_clear_peak"]


@pytest.mark.parametrize("best", [0, 6])
def test_a_confocal_stack_whose_other_planes_are_dark(best):
    section = np.exp(-(((np.arange(15) - best) / 2) ** 2))[:, None, None]
    assert trace(camera(defocus(fibres(), best, step=0.1) * section, 200)).best == best


@pytest.mark.parametrize("shape", [(5, 64, 64), (5, 3, 3), (1, 64, 64)])
@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_planes_with_nothing_in_them(shape, value):
    curve = trace(np.full(shape, value))
    assert (curve.best, curve.warnings, set(curve.values)) == (0, ["no_clear_peak"], {0})
    assert np.isnan(curve.best_map).all()


def test_the_map_shows_a_tilt_and_leaves_out_what_is_empty():
    shape = (192, 320)
    truth = np.linspace(3, 11, shape[1]).round().astype(int)
    stacks = {best: defocus(tissue(shape), best) for best in set(truth)}
    light = np.stack([stacks[best][..., column] for column, best in enumerate(truth)], -1)
    light[:, 128:] = light.mean()
    curve = trace(camera(light))
    assert (curve.best_map.shape, curve.region_size) == ((12, 20), 16)
    assert abs(curve.best_map[:8] - truth[8::16]).max() <= 1
    assert np.isnan(curve.best_map[10:]).all()


@pytest.mark.parametrize("extra", [1, 9, 10, 11, 15])
def test_a_sliver_at_the_edge_of_the_map_goes_with_its_neighbour(extra):
    curve = trace(camera(defocus(tissue((96 + extra, 128 + extra)), 6)))
    assert curve.best_map.shape == (7, 9)
    assert abs(curve.best_map - 6).max() <= 1


def test_specks_go_and_sharp_beads_stay():
    beads = np.zeros((128, 160))
    beads[10::20, 10::20] = 20
    clean = camera(ndimage.gaussian_filter(beads + 0.5, 0.6))
    assert remove_specks(clean) is clean
    spoilt = clean.copy()
    spoilt[0, 0] = spoilt[21, 33] = spoilt[60:62, 80:82] = spoilt[-1, 5] = 65535
    assert remove_specks(spoilt).astype(int) - clean == pytest.approx(0, abs=150)  # 6 deviations


@pytest.mark.parametrize("specimen", [fibres, tissue])
@pytest.mark.parametrize("fill", ["drift", "wedge", "tile", "most of a frame", "the best plane"])
def test_zero_fill_is_not_detail(specimen, fill):
    stack = camera(defocus(specimen(), 9))
    rows, columns = np.indices(stack.shape[1:])
    for z, plane in enumerate(stack):
        masks = {
            "drift": (columns < z) | (rows >= 128 - z // 2),
            "wedge": rows + 0.2 * columns < z,
            "tile": (z == 2) & (abs(rows - 48) < 16) & (abs(columns - 80) < 16),
            "most of a frame": (z == 3) & (rows * 160 + columns > 3000),
            "the best plane": (z == 9) & (rows > 90),
        }
        plane[masks[fill]] = 0
    curve = trace(stack)
    assert (curve.best, curve.warnings) == (9, ["missing_data"])


def test_a_background_clipped_to_zero_is_data():
    stack = (camera(defocus(fibres(), 9)).astype(int) - OFFSET - 20).clip(0).astype(np.uint16)
    assert (trace(stack).best, trace(stack).warnings) == (9, [])
