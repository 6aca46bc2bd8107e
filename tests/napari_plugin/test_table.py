"""Every layer and well in one table."""

import shutil

import numpy as np
import pytest

from iqa_client import intensity_range

from .plates import best_plane, write_plate


def column(user, number):
    table = user.table.table
    return [table.topLevelItem(n).text(number) for n in range(table.topLevelItemCount())]


def click_well(user, name):
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    plate = user.table.plate
    well = next(well for well in plate.values if well.name == name)
    QTest.mouseClick(plate, Qt.MouseButton.LeftButton, pos=plate.square_of(well).center().toPoint())


def test_layers_are_scored_sorted_visited_and_exported(
    viewer, open_panel, client, stack, plane, gated, export
):
    from qtpy.QtCore import Qt

    deep = viewer.add_image(stack[1:], name="=deep")
    cover = viewer.add_image(plane // 30, name="dark")
    aside = viewer.add_image(gated(plane[None]), name="lost", translate=(0, 0, 900))
    aside.data.broken = {0}
    viewer.dims.set_current_step(0, 3)
    user = open_panel()
    user.tabulate()
    best = client.score(stack[2], intensity_range=intensity_range(stack[1:])).score
    dark = client.score(plane // 30).score
    assert column(user, 1) == [f"{best:.1f}", f"{dark:.1f}", "\N{EN DASH}"]
    assert column(user, 6)[2] == "cannot read this plane: the disk is gone"
    assert not user.table.plate.isVisible()
    user.table.table.sortByColumn(1, Qt.SortOrder.AscendingOrder)
    assert column(user, 0) == ["lost", "dark", "=deep"]

    user.table.table.itemClicked.emit(user.table.table.topLevelItem(2), 0)
    assert (viewer.layers.selection.active, viewer.dims.current_step[0]) == (deep, 1)
    assert (cover.visible, aside.visible) == (False, True)
    assert user.result().score == best
    assert user.table.status.text() == "Click to go there."
    rows = export(user.table)
    assert [(row["layer"], row["plane"]) for row in rows[:2]] == [("'=deep", "1"), ("dark", "")]
    assert (float(rows[0]["score"]), rows[2]["score"]) == (best, "")
    viewer.layers.remove(cover)
    user.wait(lambda: "has changed since" in user.table.status.text())


def test_a_plate_with_a_lost_well(viewer, open_panel, stack, tmp_path, export):
    path = write_plate(tmp_path / "plate.zarr", stack[:, :64, :96], rows="AB")
    shutil.rmtree(path / "A/02")
    dapi, _ = viewer.open(path, plugin="iqa-toolkit")
    assert (dapi.name, dapi.axis_labels) == ("DAPI plate.zarr", ("well", "field", "Z", "Y", "X"))
    user = open_panel()
    assert len(user.tabulate()) == 12
    user.pick(user.table.measures, "Plane")
    for channel, name in enumerate(("DAPI", "GFP")):
        user.pick(user.table.plates, f"{name} plate.zarr")
        for well, value in user.table.plate.values.items():
            assert value == (
                None if well.name == "A02" else best_plane(well.row, well.column, channel)
            )
    click_well(user, "B10")
    assert viewer.dims.current_step[:3] == (5, 0, best_plane(1, 2, 1))
    user.read("B10")
    lost = export(user.table)[1]
    assert (lost["well"], lost["field"]) == ("A02", "0")
    assert "A/02 is missing" in lost["error"]


def test_wells_side_by_side_in_one_layer(viewer, open_panel, client, plane):
    tiles = plane[:64, :96], plane[64:128, 96:192]
    plate = {
        "rows": [{"name": "C"}, {"name": "D"}],
        "columns": [{"name": "3"}, {"name": "4"}],
        "wells": [{"path": "C/3"}, {"path": "D/4"}],
    }
    viewer.add_image(plane[:128, :192], metadata={"plate": plate})
    user = open_panel()
    user.tabulate()
    found = {well.name: score for well, score in user.table.plate.values.items()}
    assert found == {"C3": client.score(tiles[0]).score, "D4": client.score(tiles[1]).score}
    click_well(user, "D4")
    assert viewer.scene.camera.center[1:] == pytest.approx((95.5, 143.5))


def test_layers_that_are_named_after_wells(viewer, open_panel, plane):
    for name in ("run_B02_dapi", "run_H12_dapi", "figure A1"):
        viewer.add_image(plane[:64, :64], name=name)
    user = open_panel()
    user.tabulate()
    assert [(well.row, well.column) for well in user.table.plate.values] == [(1, 1), (7, 11)]
    assert user.table.plates.count() == 1


def test_a_cancelled_table_cannot_pass_for_a_whole_one(viewer, open_panel, gated, plane, export):
    viewer.add_image(plane[None], name="first")
    slow = gated(np.stack([plane] * 5))
    viewer.add_image(slow, name="slow")
    user = open_panel()
    user.result()
    slow.gate.clear()
    user.table.run_button.click()
    user.wait(lambda: "Scored 1 of 2" in user.table.status.text())
    user.table.run_button.click()
    slow.gate.set()
    assert user.table.status.text() == "Stopped after 1 of 2."
    assert [row["error"] for row in export(user.table)] == ["", "not scored"]
