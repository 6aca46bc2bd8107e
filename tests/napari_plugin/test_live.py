"""Following the viewer, and what happens when there is nothing to follow."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest

from iqa_client import intensity_range


def test_it_follows_the_slider_and_the_chosen_layer(viewer, open_panel, client, stack, plane):
    viewer.add_image(plane.T, name="flat")
    viewer.add_image(stack, name="deep")
    user = open_panel()
    for z in (0, 3):
        viewer.dims.set_current_step(0, z)
        user.result()
        expected = client.score(stack[z], intensity_range=intensity_range(stack))
        np.testing.assert_array_equal(user.overlay.data[0], expected.quality_map)
        assert user.overlay.extent.world[:, 0].tolist() == [z, z]

    user.pick(user.panel._images, "flat")
    assert user.result().score == client.score(plane.T).score
    viewer.layers.selection.active = viewer.layers["deep"]
    assert user.result().score == expected.score
    assert user.layer_names == ["flat", "deep", "deep faults"]


@pytest.mark.parametrize("is_async", [False, True])
def test_it_follows_edits(viewer, open_panel, client, gated, plane, monkeypatch, is_async):
    from napari.settings import get_settings

    monkeypatch.setattr(get_settings().experimental, "async_", is_async)
    pixels = plane.copy()
    source = viewer.add_image(gated(pixels))
    user = open_panel()
    user.result()
    pixels[:80] //= 4
    source.refresh()
    assert user.result().score == client.score(pixels).score != client.score(plane).score
    source.data = plane[::-1]
    assert user.result().score == client.score(plane[::-1]).score


def test_an_edit_that_napari_was_not_told_of_is_not_answered_from_the_cache(
    viewer, open_panel, client, plane
):
    stack = np.stack([plane, plane.T[:160, :160].repeat(2, 1)[:, :224]])
    viewer.add_image(stack)
    user = open_panel()
    user.result()
    viewer.dims.set_current_step(0, 1)
    user.result()
    stack[0, :80] //= 4
    viewer.dims.set_current_step(0, 0)
    assert user.result().score == client.score(stack[0]).score


def test_a_late_result_is_never_drawn(viewer, open_panel, client, gated_stack):
    user = open_panel()
    user.result()
    drawn = []
    user.overlay.events.data.connect(lambda event: drawn.append(event.value))
    gated_stack.gate.clear()
    viewer.dims.set_current_step(0, 0)
    user.wait(lambda: gated_stack.reads[-1][0] == 0)
    assert (user.shows_a_map, user.details) == (False, "Scoring…")
    assert user.summary.score.text() == "\N{EN DASH}"

    viewer.dims.set_current_step(0, 4)
    gated_stack.gate.set()
    user.result()
    (only,) = (data for data in drawn if np.isfinite(data).any())
    np.testing.assert_array_equal(only[0], client.score(gated_stack[4,]).quality_map)


@pytest.mark.parametrize("change", ["edit", "move", "move with thick slices"])
def test_an_outdated_overlay_is_invisible(viewer, open_panel, stack, change):
    source = viewer.add_image(stack, projection_mode="none")
    viewer.dims.thickness = (4 * ("thick" in change), 0, 0)
    user = open_panel()
    user.result()
    user.panel._live_box.setChecked(False)
    source.refresh() if change == "edit" else viewer.dims.set_current_step(0, 3)
    user.read("Live is off")
    cleared = viewer.screenshot(flash=False)
    user.overlay.visible = False
    hidden = viewer.screenshot(flash=False)
    viewer.dims.thickness = (0, 0, 0)
    np.testing.assert_array_equal(cleared, hidden)


def test_planes_passed_over_or_seen_before_are_not_read(viewer, open_panel, gated_stack):
    user = open_panel()
    first = user.result()
    gated_stack.reads.clear()
    for z in (3, 4, 1, 0):
        viewer.dims.set_current_step(0, z)
    user.result()
    viewer.dims.set_current_step(0, 2)
    source = viewer.layers["lazy"]
    source.visible = False
    source.visible, source.contrast_limits, source.name = True, (10, 90), "renamed"
    assert user.result() is first
    assert [key[0] for key in gated_stack.reads] == [0]
    assert user.overlay.name == "renamed faults"


def test_with_live_off_it_scores_on_request(viewer, open_panel, gated_stack):
    user = open_panel()
    user.result()
    user.panel._live_box.setChecked(False)
    gated_stack.reads.clear()
    viewer.dims.set_current_step(0, 0)
    user.pause(0.2)
    assert (gated_stack.reads, user.shows_a_map) == ([], False)
    assert "Live is off" in user.details
    user.panel._score_button.click()
    user.result()
    assert user.shows_a_map


def test_it_says_why_there_is_no_score(viewer, open_panel, stack):
    user = open_panel()
    user.read("Open an image")
    stack[0] = 7
    source = viewer.add_image(stack)
    user.wait(lambda: user.shows_a_map)

    viewer.dims.set_current_step(0, 0)
    user.read("blank")
    assert not user.shows_a_map
    assert not user.maps.mask_button.isEnabled()
    viewer.dims.order = (1, 0, 2)
    user.read("Too few pixels")
    viewer.dims.order, viewer.dims.point = (0, 1, 2), (1, 0, 0)
    viewer.dims.thickness = (2, 0, 0)
    user.read("thick slice")
    viewer.dims.thickness, viewer.dims.ndisplay = (0, 0, 0), 3
    user.read("2-D display")
    assert user.overlay is None
    viewer.dims.ndisplay = 2
    user.wait(lambda: user.shows_a_map)

    viewer.add_points([[40, 0, 0]])
    viewer.dims.set_point(0, 30)
    user.read("no plane where the sliders stand")
    viewer.layers.remove(source)
    user.read("Open an image")
    assert len(viewer.layers) == 1


def test_a_plane_that_cannot_be_read_can_be_tried_again(open_panel, gated_stack):
    gated_stack.broken = {2}
    user = open_panel()
    user.read("Cannot read this plane: the disk is gone")
    gated_stack.broken = set()
    user.panel._score_button.click()
    assert user.result().score is not None


@pytest.mark.parametrize("goes", ["layer", "panel"])
def test_removal_in_mid_run_is_a_quiet_stop(viewer, open_panel, gated_stack, goes):
    user = open_panel()
    user.result()
    gated_stack.gate.clear()
    user.planes.run_button.click()
    user.wait(lambda: gated_stack.reads[-1][0] == 0)
    user.close_panel() if goes == "panel" else viewer.layers.remove("lazy")
    user.pause()
    gated_stack.gate.set()
    user.pause(0.4)
    assert gated_stack.reads[-1][0] == 0
    assert [layer.name for layer in viewer.layers] == (["lazy"] if goes == "panel" else [])


def test_closing_a_window_or_ending_python_in_mid_run_is_clean(display):
    script = """
        import napari, numpy as np, threading, time
        from qtpy.QtWidgets import QApplication
        from qtpy.QtCore import QEvent
        from napari_iqa.panel import QualityPanel

        def wait(condition):
            while not condition():
                QApplication.processEvents()
                QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
                time.sleep(0.02)

        def start_a_long_run():
            viewer = napari.Viewer()
            noise = np.random.default_rng(0).integers(256, size=(512, 512), dtype=np.uint8)
            viewer.add_image(np.broadcast_to(noise, (1_000_000, 512, 512)))
            panel = QualityPanel(viewer)
            viewer.window.add_dock_widget(panel)
            panel._tabs.setCurrentIndex(1)
            wait(panel._planes.run_button.isEnabled)
            panel._planes.run_button.click()
            wait(lambda: panel._planes.profile.scored_views)
            return viewer, panel

        viewer, panel = start_a_long_run()
        panel.window().close()
        wait(lambda: all(thread.name != "iqa" for thread in threading.enumerate()))
        left_open = start_a_long_run()
        print("ending")
    """
    line = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(line, capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stdout) == (0, "ending\n"), done.stderr
    assert "Traceback" not in done.stderr
