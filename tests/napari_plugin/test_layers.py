"""Every kind of image layer, and how much of it is read."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

from iqa_client import intensity_range


def test_each_kind_of_data_scores_as_it_does_in_the_client(viewer, open_panel, client, picture):
    rgb = picture[:96, :128]
    grey = rgb[..., 1]
    with_gaps = np.where(grey > 200, np.nan, grey * 3.7 - 50)
    kinds = {
        "rgb": rgb,
        "float rgb": rgb / np.float32(255),
        "rgba": np.dstack([rgb, np.full_like(grey, 255)]),
        "12-bit": grey.astype(np.uint16) * 13 + 100,
        "signed": grey.astype(np.int16) * 9 - 1000,
        "float with gaps": with_gaps,
        "boolean": grey > np.median(grey),
    }
    user, source = open_panel(), None
    for name, data in kinds.items():
        if source is None or source.data.shape != data.shape:
            source = viewer.add_image(data)
        else:
            source.data = data
        assert user.result().score == pytest.approx(client.score(data).score, abs=0.01), name
        assert user.layer_names[-1] == user.overlay.name


def test_planes_share_a_mapping_and_channels_do_not(viewer, open_panel, client, stack):
    bright = stack + np.uint16(20_000)
    bright[0] -= 300
    data = np.stack([bright, stack // 4 + 5000], axis=1)
    viewer.add_image(data)
    user = open_panel()
    for channel in (0, 1):
        viewer.dims.set_current_step((0, 1), (0, channel))
        limits = intensity_range(data[:, channel])
        assert limits != intensity_range(data[:1, channel])
        assert user.result().score == client.score(data[0, channel], intensity_range=limits).score
        assert "Black is {:.5g}, white is {:.5g}".format(*limits) in user.details

    viewer.dims.axis_labels = ("z", "t", "y", "x")
    user.read(
        "Black is {:.5g}, white is {:.5g}".format(*intensity_range(data.reshape(-1, 160, 224)))
    )
    viewer.dims.axis_labels = ("z", "c", "y", "x")
    user.wait(lambda: user.planes.axes.count() == 1)


def test_a_dask_stack_scores_as_one_in_memory(viewer, open_panel, client, stack):
    viewer.add_image(da.from_array(stack, chunks=(1, 64, 64)))
    expected = client.score(stack[2], intensity_range=intensity_range(stack))
    assert open_panel().result().score == expected.score


def test_few_planes_of_a_lazy_stack_are_read(viewer, open_panel, client, gated, stack):
    array = gated(np.broadcast_to(stack[2], (500, 160, 224)))
    array.broken = {0}
    viewer.add_image(array, contrast_limits=(100, 3000))
    user = open_panel()
    user.result()
    assert len(array.reads) <= 17

    array.reads.clear()
    viewer.dims.set_current_step(0, 7)
    user.result()
    user.model.contrast_limits.setChecked(True)
    assert user.result().score == client.score(stack[2], intensity_range=(100, 3000)).score
    assert [key[0] for key in array.reads] == [7, 7]


def test_only_the_part_in_view_of_a_lazy_plane_is_read(viewer, open_panel, client, gated, plane):
    whole = np.tile(plane, (16, 12))
    array = gated(whole)
    viewer.add_image(array)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (2000, 2000), 4
    user = open_panel()
    user.result()
    viewer.scene.camera.center = (700, 900)
    user.wait(lambda: array.reads[-1][0].start < 700)
    user.read("px in view")
    result, (rows, columns) = user.result(), array.reads[-1]
    assert rows.start < 700 < rows.stop < rows.start + 400
    assert columns.start < 900 < columns.stop < columns.start + 400
    assert result.score == client.score(whole[rows, columns]).score

    viewer.scene.camera.center = (-9000, 0)
    user.read("off the screen")


def test_a_huge_pyramid_is_judged_at_the_level_in_view(viewer, open_panel, client, gated, plane):
    levels = [
        zarr.create_array({}, shape=(50_000 >> n,) * 2, chunks=(256, 256), dtype="u1")
        for n in range(8)
    ]
    levels[0][29_600:30_400, 19_552:20_448] = np.tile(plane, (5, 4))
    levels[-1][:160, :224] = levels[-2][:160, :224] = plane
    watched = [gated(level) for level in levels]
    source = viewer.add_image(watched, multiscale=True, contrast_limits=(0, 255))
    user = open_panel()
    user.result()
    user.read(f"level {source.data_level} (1/{2**source.data_level}")

    viewer.scene.camera.center, viewer.scene.camera.zoom = (30_000, 20_000), 2
    user.read("in view, level 0 (full size)")
    ((rows, columns),) = watched[0].reads
    assert user.result().score == client.score(levels[0][rows, columns]).score
    assert user.result().width * user.result().height < 1e6
    corner = user.overlay.data_to_world((-0.5, -0.5))
    assert corner == pytest.approx((rows.start - 0.5, columns.start - 0.5))
    assert not any(level.reads for level in watched[1:5])


def test_too_much_in_view_falls_to_a_coarser_level_or_is_refused(viewer, open_panel, gated, plane):
    fine, coarse = np.broadcast_to(np.uint8(9), (5120, 7168)), gated(plane)
    source = viewer.add_image([fine, coarse], multiscale=True, contrast_limits=(0, 255))
    source.visible, source.locked_data_level = False, 0
    user = open_panel()
    user.read("level 1 (1/32 size)")
    viewer.add_image(gated(fine), visible=False, contrast_limits=(0, 255))
    viewer.reset_view()
    user.read("Zoom in")


@pytest.mark.parametrize(("name", "truth"), [("smear", 9), ("mitochondria", 19)])
def test_go_to_best_in_a_real_focus_series(viewer, open_panel, data, name, truth):
    viewer.add_image(tifffile.imread(data / "microscopy" / f"{name}-focus-series.tif"))
    viewer.dims.set_current_step(0, 0)
    user = open_panel()
    user.wait(lambda: f"Best focus at axis -3 = {truth}" in user.planes.status.text())
    user.planes.best_button.click()
    assert viewer.dims.current_step[0] == truth
