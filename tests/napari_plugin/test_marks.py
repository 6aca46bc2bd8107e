"""Findings, cells that were not judged, the legend, and the panel on a small screen."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from iqa_client import Client, Finding

FINDINGS = [Finding("noise", (128, 32, 64, 96), 0.17, 31), Finding("blur", (0, 0, 224, 160), 1, 40)]


@pytest.fixture
def answer(monkeypatch):
    """Sets fields of the real results, so that what is drawn does not depend on the weights."""
    score, fields = Client.score, {}
    monkeypatch.setattr(
        Client, "score", lambda *a, **k: dataclasses.replace(score(*a, **k), **fields)
    )
    return fields.update


def click_canvas(viewer, position, slip=0):
    from napari.utils._proxies import ReadOnlyWrapper
    from napari.utils.interactions import mouse_move_callbacks as move
    from napari.utils.interactions import mouse_press_callbacks as press
    from napari.utils.interactions import mouse_release_callbacks as release

    for step, kind, x in ((press, "press", 0), (move, "move", slip), (release, "release", slip)):
        fields = {"pos": (x, 0), "position": position, "button": 1, "is_dragging": True}
        event = SimpleNamespace(type=f"mouse_{kind}", modifiers=(), **fields)
        step(viewer, ReadOnlyWrapper(event))


def test_findings_are_boxes_that_lead_to_their_place(viewer, open_panel, answer, stack):
    answer(findings=FINDINGS)
    source = viewer.add_image(stack, scale=(2, 0.5, 0.25), translate=(1, 7, 9))
    user = open_panel()
    user.result()
    boxes, camera = user.marks("findings"), viewer.scene.camera
    corners = [boxes.data_to_world(corner) for corner in boxes.data[1][::2]]
    expected = [source.data_to_world(corner) for corner in [(2, 32, 128), (2, 127, 191)]]
    np.testing.assert_allclose(corners, expected)
    assert [text for text in boxes.text.values if text] == ["noise", "blur"]
    assert user.findings.item(0).text() == "Noise, right (score 31, area 17%)"

    middle, zoom = np.mean(expected, axis=0), camera.zoom
    user.findings.itemClicked.emit(user.findings.item(0))
    assert camera.center[1:] == pytest.approx(middle[1:])
    assert camera.zoom > 1.3 * zoom
    viewer.reset_view()
    click_canvas(viewer, tuple(middle), slip=30)
    click_canvas(viewer, source.data_to_world((2, 5, 5)))
    assert camera.zoom == pytest.approx(zoom, rel=0.4)
    assert camera.center[1:] != pytest.approx(middle[1:])
    click_canvas(viewer, tuple(middle))
    assert camera.center[1:] == pytest.approx(middle[1:])

    answer(findings=[])
    viewer.dims.set_current_step(0, 1)
    user.result()
    assert (boxes.nshapes, user.findings.item(0).text()) == (0, "No findings")
    user.close_panel()
    assert list(viewer.layers) == [source]


def test_what_was_not_judged_is_hatched_and_counts_nowhere(viewer, open_panel, answer, plane):
    judged, cells = np.ones((5, 7), bool), np.full((5, 7), 80, np.float32)
    judged[:, :2], cells[:, :3] = False, 10
    answer(judged_map=judged, quality_map=cells)
    viewer.add_image(plane, name="a")
    viewer.add_shapes([[[-0.5, -0.5], [63.5, 127.5]], [[9, 9], [20, 20]]])
    user = open_panel()
    user.panel._tabs.setCurrentWidget(user.regions)
    regions = user.wait(lambda: user.regions.regions)
    assert [region.mean.score for region in regions] == [pytest.approx(45), None]
    np.testing.assert_array_equal(np.isfinite(user.overlay.data), judged)
    is_hatched = user.marks("not_judged").data[..., 3].any(axis=0)
    np.testing.assert_array_equal(is_hatched, np.arange(224) < 64)
    viewer.cursor.position = (9, 9)
    assert user.maps.readout.text() == "Under the cursor: not judged"
    user.maps.mask_button.click()
    assert np.flatnonzero(viewer.layers["a under 50"].data[0]).tolist() == [*range(64, 96)]


def test_the_legend_follows_the_overlays_colours(viewer, open_panel, plane):
    from napari_iqa.widgets.legend import ticks

    viewer.add_image(plane)
    user = open_panel()
    user.result()
    user.overlay.colormap = "red"
    red = user.maps.legend.grab().toImage()
    assert red.pixelColor(red.width() - 1, 4).getRgb()[:3] == pytest.approx((255, 0, 0), abs=2)
    user.overlay.contrast_limits = (40, 70)
    assert user.maps.legend.grab().toImage() != red
    assert ticks("quality", 40, 70) == ["40 fair", "55 fair", "70 good"]


def test_nothing_is_cut_off_on_a_small_laptop(viewer, open_panel, answer, stack):
    answer(findings=FINDINGS, warnings=["nearly_blank"])
    viewer.add_image(stack)
    user = open_panel()
    user.result()
    viewer.window.resize(1366, 728)
    user.pause(0.3)
    needed, room = user.panel.widget().minimumSizeHint(), user.panel.viewport().size()
    scrolled = user.panel.verticalScrollBar().maximum(), user.panel.horizontalScrollBar().maximum()
    viewer.window.resize(1000, 640)
    assert scrolled == (0, 0), (needed, room)
