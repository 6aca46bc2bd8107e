"""A plate's way from files to verdicts, a person's decisions, and their CSV."""

import contextlib
import shutil
import sqlite3

import numpy as np
import pytest
import tifffile

from iqa_client import QcLimits, qc

SATURATED, EMPTY = "B03, field 2, time 1, channel 1", "B04, field 1, time 1, channel 2"


@pytest.fixture
def plate(series, tmp_path):
    """Three wells of two fields, two channels and three planes, as an Opera Phenix names them."""
    (folder := tmp_path / "plate").mkdir()
    for column, field, channel in np.ndindex(3, 2, 2):
        top, left = 384 + 128 * field, 128 * column + 64 * channel
        planes = series[[4, 8, 12], top : top + 128, left : left + 128].copy()
        if (column, field, channel) == (1, 1, 0):
            planes[:, 40:70, 50:90] = 4095
        if (column, field, channel) == (2, 0, 1):
            planes[:] = np.random.default_rng(0).normal(100, 5, planes.shape)
        for z, plane in enumerate(planes):
            name = f"r02c0{column + 2}f0{field + 1}p0{z + 1}-ch{channel + 1}sk1fk1fl1.tiff"
            tifffile.imwrite(folder / name, plane)
    return folder


def review(user):
    return user.wait(lambda: user.qc.export_button.isEnabled() and user.qc.checks.review)


def press(user, keys):
    from qtpy.QtTest import QTest

    window = user.panel.window()
    window.activateWindow()
    user.wait(window.isActiveWindow)
    QTest.keyClicks(window, keys)


def choose(user, option):
    next(
        each for each in user.qc.options_button.menu().actions() if each.text() == option
    ).trigger()


def step_to(user, name):
    seen = []
    for _ in review(user).flagged:
        press(user, "n")
        seen.append(user.qc.verdict.name.text())
        if seen[-1].startswith(name):
            return
    pytest.fail(f"{name} is not among {seen}")


def test_a_plate_is_reviewed_by_keyboard_and_its_decisions_last(
    viewer, open_panel, plate, export, tmp_path
):
    layers = viewer.open(plate, plugin="iqa-toolkit")
    assert [layer.name for layer in layers] == ["channel 1 plate", "channel 2 plate"]
    assert layers[0].axis_labels == ("well", "field", "Z", "Y", "X")
    assert layers[0].data.shape == (3, 2, 3, 128, 128)
    user, expected = open_panel(None), qc(plate)
    assert list(review(user).run) == list(expected)
    assert user.overlay is None

    step_to(user, SATURATED)
    assert (viewer.layers.selection.active, viewer.dims.current_step[:3]) == (layers[0], (1, 1, 1))
    assert user.qc.verdict.status.text() == "Fail"
    assert "Saturated (" in user.qc.verdict.causes.text()
    marks = user.wait(lambda: (layer := user.marks("saturated")) and layer.data.any() and layer)
    np.testing.assert_array_equal(marks.data[0, 0, 0], layers[0].data[1, 1, 1] == 4095)
    press(user, "p")
    assert user.qc.verdict.status.text() == "Pass"
    step_to(user, EMPTY)
    assert [layer.visible for layer in layers] == [False, True]
    press(user, "pu")
    assert user.qc.verdict.status.text() == "Fail"
    user.open_tab("Score")
    assert user.result().score is not None
    assert user.marks("saturated") is None

    user.close_panel()
    viewer.layers.clear()
    viewer.open(shutil.move(plate, tmp_path / "moved"), plugin="iqa-toolkit")
    user = open_panel(None)
    review(user)
    rows = export(user.qc)
    assert [row["automatic_status"] for row in rows] == [record.status for record in expected]
    (row,) = (row for row in rows if row["decision"])
    assert [row[key] for key in ("well", "field", "channel", "status")] == ["B03", "2", "1", "pass"]

    notes = tmp_path / "notes.csv"
    notes.write_text("well,dose\n")
    export(user.qc, notes)
    assert notes.read_text() == "well,dose\n"
    assert "will not be overwritten" in user.qc.status.text()


def test_a_decision_is_not_applied_to_another_plate_with_the_same_names(plate, tmp_path):
    from napari_iqa.layers.layouts import lay_out
    from napari_iqa.scoring.decisions import DecisionStore
    from napari_iqa.scoring.review import Dataset, check

    def checked():
        (layout,), _ = lay_out([str(plate)], None)
        dataset = Dataset(tuple(origin for _, origin in layout.channels))
        return next(check(dataset, "", store, lambda *_: None))

    store = DecisionStore(tmp_path / "decisions.sqlite")
    first = checked()
    for number in (0, 1):
        first.decide(number, "fail")
    tifffile.imwrite(first.run[0].path, tifffile.imread(first.run[0].path)[::-1])
    assert checked().decisions == {1: "fail"}

    store.save(
        first.locations[2].origin.planes[(*first.locations[2].position[:2], 0)].slice, "pass"
    )
    assert first.run[2].best != 0
    assert checked().decisions == {1: "fail", 2: "pass"}
    checked().decide(2, None)
    assert checked().decisions == {1: "fail"}

    with contextlib.closing(sqlite3.connect(store.path)) as database:
        database.execute("PRAGMA user_version = 2")
    assert "upgrade" in checked().problem


def test_an_unreadable_field_is_listed_and_the_others_go_on(viewer, open_panel, plate):
    for path in plate.glob("r02c02f02*"):
        path.write_bytes(b"")
    viewer.open(plate, plugin="iqa-toolkit")
    user = open_panel(None)
    assert [record.error for record in review(user).run] == [record.error for record in qc(plate)]
    assert "2 unreadable" in user.qc.summary.text()
    user.qc.table.setCurrentItem(
        next(item for item in user.qc._items.values() if "file is empty" in item.text(1))
    )
    assert user.qc.status.text().startswith("B02, field 2, time 1, channel 1: ")
    assert not user.qc.pass_button.isEnabled()


def test_files_opened_one_by_one_are_judged_together(viewer, open_panel, plate):
    paths = sorted(plate.glob("*f01p02-ch1*"))
    viewer.open(paths, plugin="napari")
    user = open_panel(None)
    assert list(review(user).run) == list(qc(paths))
    user.qc.plate.picked.emit(next(iter(user.qc.plate.fields)))
    assert viewer.layers.selection.active is viewer.layers[0]


def test_names_by_a_pattern(viewer, open_panel, plate, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QInputDialog

    from napari_iqa.reader import read_layers

    def type_pattern(pattern):
        monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: (pattern, True))
        choose(user, "Pattern for file names…")

    (folder := tmp_path / "own").mkdir()
    for well, path in zip(("c7", "c10"), plate.iterdir(), strict=False):
        shutil.copy(path, folder / f"{well}.site1.tif")
    user = open_panel("QC")
    viewer.open(folder, plugin="iqa-toolkit")
    review(user)
    assert not user.qc.has_plate
    for pattern, message in (("(", "no regular expression"), ("(?P<well>x)", "is not used")):
        type_pattern(pattern)
        assert message in user.qc.status.text()
    type_pattern(r"(?P<well>c\d+)")
    user.wait(lambda: user.qc.has_plate)
    assert sorted(well.name for well in user.qc.plate.fields) == ["C07", "C10"]
    assert [layer.axis_labels[0] for layer in user.panel._live.images()] == ["well"]

    # It is remembered, but does not spoil a plate whose names it happens to match.
    assert viewer.open(folder, plugin="iqa-toolkit")[0].axis_labels[0] == "well"
    assert read_layers(str(plate))[0][0].shape == (3, 2, 3, 128, 128)


def test_a_field_that_was_imaged_twice_has_two_steps(settings_file, stack, tmp_path):
    from napari_iqa.reader import read_layers

    for plane, name in zip(stack, ["A01_s1_w1", "A01_s01_w1", "A02_s1_w1"], strict=False):
        tifffile.imwrite(tmp_path / f"run_{name}.tif", plane)
    ((array, _, _),) = read_layers(str(tmp_path))
    assert sorted(array.sum(axis=(2, 3)).compute().flat) == sorted([0, *stack[:3].sum(axis=(1, 2))])


def test_limits_are_saved_and_used(viewer, open_panel, plate, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    path = tmp_path / "limits.json"
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
    viewer.open(plate, plugin="iqa-toolkit")
    user = open_panel(None)
    own = review(user).run.limits
    choose(user, "Save the limits…")
    assert QcLimits.load(path) == own

    own.overridden_by({"blur": 0.01}).save(path)
    choose(user, "Use saved limits…")
    user.wait(lambda: user.qc.summary.text() == "12 of 12 images fail.")
    path.write_text("well,dose\n")
    choose(user, "Save the limits…")
    assert "will not be overwritten" in user.qc.status.text()
    choose(user, "Use saved limits…")
    user.wait(lambda: "cannot be read as QC limits" in user.qc.verdict.causes.text())


def test_an_array_has_its_verdict_its_box_and_its_curve_at_once(
    viewer, open_panel, series, export, tmp_path
):
    fields = np.stack([series[4::4, 384:, 64 * n : 64 * n + 256] // 4 for n in range(7)])
    fields[5, :, 100:150, 60:110] = np.random.default_rng(0).normal(3500, 30, (50, 50))
    axes = {"axis_labels": ("P", "Z", "Y", "X"), "units": ("pixel", "nm", "um", "um")}
    viewer.add_image(fields, scale=(1, 400, 1, 1), **axes)
    user, expected = open_panel(None), qc(fields, axes="PZYX")
    assert list(review(user).run) == list(expected)
    step_to(user, "P=5")
    left, top, _, _ = next(f.box for f in expected[5].findings if f.label == "debris")
    assert tuple(user.wait(lambda: user.marks("faults")).data[0][0, -2:]) == (top, left)

    user.wait(user.planes.export_button.isEnabled)
    rows = export(user.planes)
    assert [(row["plane_um"], row["best"]) for row in rows] == [
        ("0.0", "0"),
        ("0.4", "1"),
        ("0.8", "0"),
    ]
