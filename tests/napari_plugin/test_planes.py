"""Score all planes: the curve, cancelling, and the CSV."""

import numpy as np

from iqa_client import focus, intensity_range


def click(plot, place):
    from qtpy.QtCore import QPoint, Qt
    from qtpy.QtTest import QTest

    QTest.mouseClick(plot, Qt.MouseButton.LeftButton, pos=QPoint(round(plot.x_of(place)), 20))


def test_the_curve_its_best_plane_and_its_csv(viewer, open_panel, client, stack, export):
    stack[4] = 0
    name = '=HYPERLINK("<b>a</b>")'
    viewer.add_image(stack, name=name, scale=(2.5, 1, 1), translate=(10, 0, 0))
    user = open_panel()
    expected = [client.score(plane, intensity_range=intensity_range(stack)) for plane in stack]
    assert user.score_all() == [result.score for result in expected]
    best = 2
    assert f"Best focus at axis -3 = {best}" in user.planes.status.text()
    assert "1 of 5 blank" in user.planes.status.text()

    for place in (0, 4):
        click(user.planes.plot, place)
        assert viewer.dims.point[0] == 10 + 2.5 * place
    user.planes.best_button.click()
    assert viewer.dims.current_step[0] == best

    rows = export(user.planes)
    assert list(rows[0]) == [
        *("format", "layer", "level", "index", "plane", "region", "score"),
        *("interval_low", "interval_high", "distortion"),
        *(f"p_{label}" for label in client.model_info().labels),
        *("black", "white", "warnings", "error", "model"),
        *("well", "field", "faults", "focus", "noise", "clipped_low", "clipped_high"),
        *("focus_curve", "plane_um", "best"),
    ]
    assert [row["plane"] for row in rows] == list("01234")
    assert [float(row["score"]) for row in rows[:4]] == [result.score for result in expected[:4]]
    assert (rows[1]["format"], rows[1]["index"]) == ("1", "[1, 0:160, 0:224]")
    assert float(rows[1]["p_blur"]) == expected[1].distortions["blur"]
    assert (rows[4]["score"], rows[4]["warnings"]) == ("", "blank")
    assert [float(row["focus_curve"]) for row in rows] == focus(stack)[0].curve
    measures = client.score(stack[1], measures=True).measures
    assert {name: float(rows[1][name]) for name in measures} == measures
    assert rows[0]["layer"] == f"'{name}"


def test_the_axis_can_be_chosen(viewer, open_panel, client, stack):
    data = (np.stack([stack, stack // 2, stack // 3]) >> 4).astype(np.uint8)
    viewer.add_image(data, axis_labels=("T", "Z", "Y", "X"))
    viewer.dims.set_current_step((0, 1), (1, 3))
    user = open_panel()
    user.result()
    assert user.planes.axes.currentText() == "along Z"
    user.pick(user.planes.axes, "along T")
    assert user.score_all() == [client.score(plane).score for plane in data[:, 3]]
    viewer.dims.set_current_step(1, 0)
    click(user.planes.plot, 2)
    assert viewer.dims.current_step[:2] == (2, 3)
    user.planes.best_button.click()  # time has no focus, so the score decides
    assert viewer.dims.current_step[0] == np.argmax(user.planes.profile.scores)


def test_cancelling_keeps_what_was_scored_and_says_so(open_panel, gated_stack, export):
    user = open_panel()
    user.result()
    gated_stack.broken, gated_stack.held = {1}, {3}
    gated_stack.gate.clear()
    user.planes.run_button.click()
    user.wait(lambda: user.planes.progress.value() == 3 and gated_stack.reads[-1][0] == 3)
    assert user.planes.progress.isVisible()
    assert user.planes.run_button.text() == "Cancel"
    user.planes.run_button.click()
    gated_stack.gate.set()
    user.pause(0.3)

    assert "Stopped after 3 of 5" in user.planes.status.text()
    assert gated_stack.reads[-1][0] == 3
    errors = [row["error"] for row in export(user.planes)]
    assert errors == ["", "cannot read this plane: the disk is gone", "", *["not scored"] * 2]


def test_a_curve_lasts_until_its_layer_is_edited(viewer, open_panel, stack, plane):
    source = viewer.add_image(stack)
    user = open_panel()
    scores = user.score_all()
    viewer.add_image(plane)
    user.result()
    assert user.planes.profile is None
    assert not user.planes.run_button.isEnabled()

    viewer.layers.selection.active = source
    source.scale, source.gamma, viewer.dims.ndisplay = (2, 1, 1), 0.5, 3
    user.pause()
    viewer.dims.ndisplay, viewer.dims.order = 2, (0, 2, 1)
    user.result()
    assert user.planes.profile.scores == scores
    stack[0] //= 2
    source.refresh()
    user.result()
    assert user.planes.profile is None


def test_a_failed_export_says_so_and_leaves_nothing(viewer, open_panel, stack, export, tmp_path):
    viewer.add_image(stack[:2])
    user = open_panel()
    user.score_all()
    taken = tmp_path / "out" / "<i>taken.csv"
    taken.mkdir(parents=True)
    export(user.planes, taken)
    assert user.planes.status.text().startswith("Cannot write <i>taken.csv: ")
    assert user.planes.status.textFormat().name == "PlainText"
    assert list(taken.parent.iterdir()) == [taken]


def test_the_sample_shows_its_focus_and_its_smudge(viewer, open_panel):
    viewer.open_sample("iqa-toolkit", "focus_series")
    user = open_panel()
    user.result()
    user.planes.best_button.click()
    user.wait(lambda: viewer.dims.current_step[0] == 8)
    cells = user.result().quality_map
    assert cells[4:8, 12:16].mean() < cells[12:, :8].mean() - 10


def test_each_channel_has_a_curve_and_the_scored_one_leads(viewer, open_panel, stack):
    channels = np.stack([stack, stack[[1, 2, 3, 4, 4]], stack[[0, 0, 0, 1, 2]]])
    viewer.add_image(stack[:, :100], name="another image")
    layers = viewer.add_image(channels, channel_axis=0, name=["a", "b", "c"])
    viewer.layers.selection.active = layers[2]
    user = open_panel()

    def curves():
        return [(curve.name, curve.best, curve.is_bold) for curve in user.planes.plot.curves]

    user.wait(lambda: curves() == [("a", 2, False), ("b", 1, False), ("c", 4, True)])
    assert "at the edge" in user.planes.status.text()
    viewer.add_image(channels, axis_labels=("C", "Z", "Y", "X"))
    viewer.dims.axis_labels = ("C", "Z", "Y", "X")
    viewer.dims.set_current_step(0, 1)
    user.wait(lambda: curves() == [("C = 0", 2, False), ("C = 1", 1, True), ("C = 2", 4, False)])
    user.planes.best_button.click()
    assert viewer.dims.current_step[:2] == (1, 1)


def test_a_lazy_stack_is_read_for_focus_on_request_and_with_no_model(
    viewer, open_panel, gated_stack, dead_address
):
    viewer.dims.set_current_step(0, 0)
    user = open_panel()
    user.result()
    user.connect(dead_address)
    assert {key[0] for key in gated_stack.reads} == {0}
    gated_stack.broken = {4}
    user.planes.best_button.click()
    user.wait(lambda: viewer.dims.current_step[0] == 2)


def test_the_focus_map_lies_on_every_plane_of_its_stack(viewer, open_panel, series):
    left, right = series[4:11, 384:544, :160], series[6:, 384:544, 160:310]
    place = {"scale": (2, 0.5, 0.5), "translate": (10, 3, 4)}
    source = viewer.add_image(np.concatenate([left, right], axis=2), **place)
    user = open_panel()
    user.result()
    steps = viewer.dims.nsteps
    user.planes.map_button.click()
    layer = user.wait(lambda: user.marks("best_planes"))
    for z in (0, 6):
        points = (source.data_to_world((z, 80, x)) for x in (60, 250))
        assert [
            layer.data[tuple(np.round(layer.world_to_data(p)).astype(int))] for p in points
        ] == [4, 2]
    assert viewer.dims.nsteps == steps
    viewer.layers.selection.active = layer
    user.result()
    assert user.panel._live.source.layer is source
