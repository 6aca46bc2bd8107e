"""Shapes as regions."""

import numpy as np
import pytest

from iqa_client import Result
from napari_iqa.scoring.regions import read_shape

CELLS = np.array([[10, 20, 30], [40, 50, 90]], np.float32)
RESULT = Result(path=None, model="m@1", width=80, height=64, quality_map=CELLS, cell_size=32)


@pytest.mark.parametrize(
    ("kind", "vertices", "mean"),
    [
        ("rectangle", [(0, 0), (0, 32), (32, 32), (32, 0)], 10),
        ("rectangle", [(0, 16), (0, 64), (32, 64), (32, 16)], (10 + 2 * 20) / 3),
        ("rectangle", [(32, 32), (32, 900), (900, 900), (900, 32)], (2 * 50 + 90) / 3),
        ("polygon", [(0, 0), (0, 64), (64, 0)], (2 * 10 + 20 + 40) / 4),
        # Of a circle's area, the part beyond half its radius is 0.1955.
        ("ellipse", [(0, 8), (0, 40), (32, 40), (32, 8)], 10 + 10 * 0.1955),
        ("line", [(40, 0), (40, 64)], 45),
        ("rectangle", [(40, 70)] * 4, 90),
    ],
)
def test_cells_count_by_the_area_covered(kind, vertices, mean):
    found = read_shape(RESULT, kind, np.array(vertices, float))
    # A shape is drawn with 16 samples along a cell, so its edge may be off by one of them.
    assert found.score == pytest.approx(mean, abs=1)


@pytest.mark.parametrize("corners", [[(0, 82), (9, 90), (9, 82)], [(-30, 9), (9, -30), (-30, -30)]])
def test_a_shape_outside_has_no_reading(corners):
    assert read_shape(RESULT, "polygon", np.array(corners, float)) is None


def table_of(user):
    table = user.regions.table
    items = map(table.topLevelItem, range(table.topLevelItemCount()))
    return {item.text(0): item.text(1) for item in items}


def test_the_table_follows_shapes_and_planes(viewer, open_panel, stack, export):
    viewer.add_image(stack, scale=(2, 0.5, 0.25), units="um")
    user = open_panel()
    user.panel._tabs.setCurrentWidget(user.regions)
    cells = user.result().quality_map
    user.regions.draw_button.click()
    drawn = viewer.layers.selection.active
    assert drawn.mode == "add_rectangle"
    drawn.add_rectangles([[[31.5, 127.5], [95.5, 223.5]], [[500, 500], [600, 600]]])
    on_one_plane = [[[z, 0, 0], [z, 0, 7], [z, 15, 7], [z, 15, 0]] for z in (4, 6)]
    viewer.add_shapes(on_one_plane, name="@deep", units="um")
    expected = {
        "regions 0": f"{cells[1:3, 4:].mean():.1f}",
        "regions 1": "\N{EN DASH}",
        "@deep 0": f"{cells[0, 0]:.1f}",
    }
    user.wait(lambda: table_of(user) == expected)

    assert drawn.text.values.tolist() == ["0", "1"]
    named = viewer.add_shapes([[[0, 0], [9, 9]]], units="um", text={"string": ["mine"]})
    user.wait(lambda: len(table_of(user)) == 4)
    assert named.text.values.tolist() == ["mine"]
    viewer.layers.remove(named)
    user.wait(lambda: table_of(user) == expected)

    rows = export(user.regions)
    assert [row["region"] for row in rows] == ["regions 0", "regions 1", "'@deep 0"]
    assert float(rows[0]["score"]) == pytest.approx(cells[1:3, 4:].mean(), abs=0.001)
    assert rows[1]["error"] == "outside the view"

    user.regions.table.itemClicked.emit(user.regions.table.topLevelItem(1), 0)
    assert (viewer.layers.selection.active, set(drawn.selected_data)) == (drawn, {1})
    drawn.remove_selected()
    viewer.dims.set_point(0, 6)
    cells = user.result().quality_map
    expected = {"regions 0": f"{cells[1:3, 4:].mean():.1f}", "@deep 1": f"{cells[0, 0]:.1f}"}
    user.wait(lambda: table_of(user) == expected)
    assert drawn.text.values.tolist() == ["0"]
    user.open_tab("Score")
    user.wait(lambda: not np.ravel(drawn.text.values)[0])
