"""What is drawn, and where."""

import numpy as np
import pytest

from iqa_core.presentation.colours import fault_colours


def test_opening_the_panel_scores_the_selected_layer(viewer, open_panel, client, plane):
    chosen = viewer.add_image(plane, name="chosen")
    viewer.add_image(plane.T, name="other")
    viewer.layers.selection.active = chosen
    user = open_panel()
    user.result()

    expected, overlay = client.score(plane), user.overlay
    assert (type(overlay).__name__, overlay.name) == ("Image", "chosen faults")
    np.testing.assert_array_equal(overlay.data, expected.quality_map)
    assert list(overlay.contrast_limits) == [0, 100]
    drawn = overlay.colormap.map(np.arange(20, 101) / 100) * (1, 1, 1, overlay.opacity)
    np.testing.assert_allclose(drawn * 255, fault_colours()[20:], atol=1)
    assert viewer.layers.selection.active is chosen
    assert user.summary.score.text() == f"{expected.score:.1f}"
    assert "between {:.0f} and {:.0f}".format(*expected.interval) in user.summary.grade.text()
    assert list(user.summary.bars.probabilities.values()) == list(expected.distortions.values())


SHEAR = [[1, 0, 0, 0], [0.7, 1, 0, 5], [0, 0.3, 1, 0], [0, 0, 0, 1]]


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
@pytest.mark.parametrize(
    ("options", "order", "stored"),
    [
        ({"scale": (3, 0.5, -0.2), "translate": (7, -40, 9), "rotate": 25}, (0, 1, 2), (0, 1, 2)),
        ({"scale": (3, 2, 1), "rotate": 40}, (0, 2, 1), (0, 1, 2)),
        ({"scale": (1, 4, 2), "translate": (5, 6, 7)}, (1, 2, 0), (1, 0, 2)),
        ({"affine": np.array(SHEAR)}, (0, 1, 2), (0, 1, 2)),
        ({"scale": (2, 0.3, 0.3), "units": "um", "multiscale": True}, (0, 1, 2), (0, 1, 2)),
    ],
    ids=["moved", "transposed", "rolled", "deskewed", "pyramid"],
)
def test_the_overlay_lies_on_the_image_on_the_screen(
    viewer, open_panel, client, stack, options, order, stored
):
    """Draws the cells' values as an image of their own, and compares the two on the canvas."""
    data = (stack[:, :150, :203] >> 4).astype(np.uint8)  # not a whole number of cells
    stored_data = data.transpose(stored).copy()
    is_pyramid = "multiscale" in options
    finer = [stored_data.repeat(2, 1).repeat(2, 2), stored_data]
    source = viewer.add_image(finer if is_pyramid else stored_data, rgb=False, **options)
    if is_pyramid:
        source.locked_data_level = 1
    viewer.dims.order = order
    viewer.dims.set_current_step(order[0], 2)
    viewer.reset_view()
    sliders = viewer.dims.range[order[0]]
    user = open_panel()
    user.result()
    user.pick(user.maps.maps, "Quality")
    user.overlay.opacity, source.visible = 1, False
    if boxes := user.marks("findings"):
        boxes.visible = False
    cells = user.overlay.data
    user.overlay.contrast_limits = limits = (cells.min() - 1, cells.max() + 1)
    drawn = viewer.screenshot(flash=False).astype(int)

    maps = np.stack([client.score(plane).quality_map for plane in data])
    truth = maps.repeat(32, 1).repeat(32, 2)[:, :150, :203].transpose(stored)
    user.pick(user.maps.maps, "None")
    twin = viewer.add_image(
        [truth.repeat(2, 1).repeat(2, 2), truth] if is_pyramid else truth,
        colormap="viridis",
        contrast_limits=limits,
        **options,
    )
    if is_pyramid:
        twin.locked_data_level = 1
    expected = viewer.screenshot(flash=False).astype(int)
    assert len(np.unique(expected[..., 1])) > 10
    assert (np.abs(drawn - expected).max(axis=-1) > 2).mean() < 2e-4
    assert viewer.dims.range[order[0]] == sliders


def test_the_overlay_follows_a_transform_and_leaves_the_slider_alone(viewer, open_panel, stack):
    source = viewer.add_image(stack, scale=(0.3, 1, 1), units="um")
    viewer.add_image(stack, scale=(300, 1000, 1000), units="nm", visible=False)
    viewer.layers.selection.active = source
    viewer.dims.set_point(0, 600)
    steps = viewer.dims.nsteps
    user = open_panel()
    first = user.result()
    assert viewer.dims.nsteps == steps
    assert "axis -3 = 2" in user.details

    source.scale, source.translate = (0.3, 2, 2), (0, 10, 0)
    assert user.result() is first
    assert user.overlay.data_to_world((0, 0, 0)) == pytest.approx((600, 41_000, 31_000))


def test_the_other_maps(viewer, open_panel, plane):
    source = viewer.add_image(plane, name="a")
    viewer.add_image(plane.T, name="b")
    viewer.layers.selection.active = source
    user = open_panel()
    result = user.result()
    user.overlay.opacity = 0.8
    viewer.layers.selection.active = user.overlay

    user.pick(user.maps.maps, "Likeliest distortion")
    assert (type(user.overlay).__name__, user.overlay.name) == ("Labels", "a likeliest distortion")
    np.testing.assert_array_equal(user.overlay.data, result.distortion_map + 1)
    user.pick(user.maps.maps, "Noise probability")
    noise = result.probability_map[..., list(result.distortions).index("noise")]
    np.testing.assert_array_equal(user.overlay.data, noise)
    assert (list(user.overlay.contrast_limits), user.overlay.opacity) == ([0, 1], 0.8)
    user.pick(user.maps.maps, "Quality")
    np.testing.assert_array_equal(user.overlay.data, result.quality_map)
    assert (list(user.overlay.contrast_limits), user.overlay.colormap.name) == ([0, 100], "viridis")
    user.pick(user.maps.maps, "JPEG artefacts probability")
    assert list(user.overlay.contrast_limits) == [0, 1]
    user.pick(user.maps.maps, "None")
    assert [layer.name for layer in viewer.layers] == ["a", "b"]


def test_a_deleted_overlay_stays_away_unless_its_image_went_too(viewer, open_panel, plane):
    viewer.add_image(plane)
    user = open_panel()
    user.result()
    viewer.layers.clear()
    viewer.add_image(plane.T)
    user.wait(lambda: user.shows_a_map)

    viewer.layers.remove(user.overlay)
    user.result()
    assert (user.overlay, user.maps.maps.currentText()) == (None, "None")


def test_the_readout_under_the_cursor(viewer, open_panel, plane):
    source = viewer.add_image(plane, scale=(2, 3), rotate=30)
    user = open_panel()
    result = user.result()
    for row, column in [(0, 0), (31.4, 200), (31.6, 200), (159, 100)]:
        viewer.cursor.position = source.data_to_world((row, column))
        cell = round(row) // 32, column // 32
        assert f": {result.quality_map[cell]:.0f}, " in user.maps.readout.text()
        assert user.maps.readout.text().endswith(f" {result.probability_map[cell].max():.0%}")
    viewer.cursor.position = source.data_to_world((-1, 5))
    assert user.maps.readout.text().endswith("\N{EN DASH}")


def test_a_mask_has_the_images_pixels(viewer, open_panel, stack):
    source = viewer.add_image(stack[:, :150, :203], scale=(2, 0.5, 0.5), name="a")
    user = open_panel()
    cells = user.result().quality_map
    threshold = int(cells.min()) + 1
    user.maps.threshold.setValue(threshold)
    user.maps.mask_button.click()

    mask = viewer.layers[f"a under {threshold}, axis -3 = 2"]
    expected = np.kron(cells < threshold, np.ones((32, 32)))[None, :150, :203]
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(mask.data, expected)
    assert mask.data_to_world((0, 7, 9)) == pytest.approx(source.data_to_world((2, 7, 9)))

    user.maps.threshold.setValue(1)
    user.maps.mask_button.click()
    assert user.maps.readout.text() == "Nothing here scores under 1."
    assert len(user.layer_names) == 3
    assert (mask.contour, mask.opacity) == (2, 1)
    user.pick(user.maps.maps, "Likeliest distortion")
    assert viewer.layers.index(mask) > viewer.layers.index(user.overlay)
