"""A real napari window, on a display of its own if there is none.

Qt is imported inside fixtures only, so that the other tests run where its libraries are missing.
"""

import csv
import gc
import os
import subprocess
import sys
import threading
import time
from importlib.resources import files

import numpy as np
import pytest

TIMEOUT_S = 60
TRY_QT = """
import sys
from qtpy.QtWidgets import QApplication
application = QApplication([])
print("connected")
sys.stdin.read()
"""


@pytest.fixture(scope="session")
def display(program, tmp_path_factory):
    """Also keeps napari's settings, and the panel's, out of the user's own."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NAPARI_CONFIG", str(home / "napari.yaml"))
        for name in ("CONFIG", "DATA", "STATE"):  # not the cache, where Triton is unpacked
            patch.setenv(f"XDG_{name}_HOME", str(home / name.lower()))
        xvfb = None
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            xvfb, number = start_xvfb(program("Xvfb"))
            patch.setenv("DISPLAY", f":{number}")
            patch.setenv("QT_QPA_PLATFORM", "xcb")
        # Qt aborts if it lacks a library, so another process tries first. It stays connected
        # until this one is, or Xvfb would end.
        line = [sys.executable, "-uc", TRY_QT]
        with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as trial:
            if not trial.stdout.readline():
                if xvfb:
                    xvfb.terminate()
                reason = "Qt cannot open a window; run tools/system-packages.sh as root"
                (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
            from napari.settings import get_settings

            get_settings(home / "napari.yaml")  # raises if the user's are already in use
            from napari.qt import get_qapp

            application = get_qapp()
        yield application


def start_xvfb(path):
    """It ends by itself with its last client. Stopped any sooner, it would take Qt down with it."""
    options = ["-displayfd", "1", "-screen", "0", "1400x1000x24", "-nolisten", "tcp", "-terminate"]
    server = subprocess.Popen([path, *options], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    threading.Thread(target=server.wait, daemon=True).start()
    with server.stdout:
        return server, int(server.stdout.readline())


@pytest.fixture(scope="session")
def manifest():
    import npe2

    return npe2.PluginManifest.from_file(str(files("napari_iqa") / "napari.yaml"))


@pytest.fixture(scope="session")
def window(display, manifest):
    """One viewer for all tests, since each takes seconds to open."""
    import napari
    import npe2

    viewer = napari.Viewer()
    if manifest.name not in npe2.PluginManager.instance():  # in a checkout that is not installed
        npe2.PluginManager.instance().register(manifest)
    viewer.window.resize(1000, 640)
    gc.freeze()  # napari collects garbage for each layer removed; leave it less to look through
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def settings_file(display, tmp_path):
    from qtpy.QtCore import QSettings

    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path))
    return tmp_path / "iqa-toolkit" / "napari.ini"


@pytest.fixture
def viewer(window, settings_file, monkeypatch):
    """Empty at the start. Any exception in a slot or a thread fails the test."""
    escaped = []
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: escaped.append(error))
    monkeypatch.setattr(threading, "excepthook", lambda hook: escaped.append(hook.exc_value))
    yield window
    window.window.remove_dock_widget("all")
    window.layers.select_all()
    window.layers.remove_selected()  # in one batch
    window.dims.ndisplay = 2
    window.dims.axis_labels = ("-2", "-1")
    spin()
    if escaped:
        raise escaped[0]


def spin(seconds=0.01):
    from qtpy.QtCore import QEventLoop, QTimer

    loop = QEventLoop()
    QTimer.singleShot(round(seconds * 1000), loop.quit)
    loop.exec()


class User:
    """Works the panel through its controls, and reads what it shows."""

    def __init__(self, viewer, tab):
        self.viewer = viewer
        _, self.panel = viewer.window.add_plugin_dock_widget("iqa-toolkit", "Image quality")
        self.summary, self.maps = self.panel._summary, self.panel._maps
        self.planes, self.regions = self.panel._planes, self.panel._regions
        self.model, self.table = self.panel._model, self.panel._table
        self.findings, self.qc = self.panel._findings, self.panel._qc
        if tab:
            self.open_tab(tab)

    def open_tab(self, title):
        tabs = self.panel._tabs
        number = [tabs.tabText(n) for n in range(tabs.count())].index(title)
        tabs.setCurrentIndex(number)
        tabs.currentChanged.emit(number)

    pause = staticmethod(spin)

    def wait(self, condition):
        deadline = time.monotonic() + TIMEOUT_S
        while spin() or not (value := condition()):
            assert time.monotonic() < deadline, f"the panel says: {self.details}"
        return value

    def result(self):
        """Waits for the score of what is in view."""
        live = self.panel._live
        return self.wait(lambda: not live.message and live.scored).result

    def read(self, words):
        self.wait(lambda: words in self.details)

    def pick(self, choice, text):
        place = choice.findText(text)
        assert place >= 0, f"no {text!r} to choose"
        choice.setCurrentIndex(place)
        choice.activated.emit(place)
        spin()

    def connect(self, address):
        self.model.address.setText(address)
        self.pick(self.model.places, "On a Triton server")

    def score_all(self):
        self.result()
        self.planes.run_button.click()
        self.wait(self.planes.export_button.isEnabled)
        return self.planes.profile.scores

    def tabulate(self):
        self.panel._tabs.setCurrentWidget(self.table)
        self.wait(self.table.run_button.isEnabled)
        self.table.run_button.click()
        self.wait(self.table.export_button.isEnabled)
        return self.table.entries

    def close_panel(self):
        self.viewer.window.remove_dock_widget(self.panel)
        spin()

    @property
    def details(self):
        return self.summary.details.text()

    @property
    def state(self):
        return self.panel._state.text()

    @property
    def overlay(self):
        return next((x for x in self.viewer.layers if "iqa_overlay" in x.metadata), None)

    def marks(self, kind):
        return next((x for x in self.viewer.layers if f"iqa_{kind}" in x.metadata), None)

    @property
    def layer_names(self):
        """Without the findings' boxes and the hatching, which depend on the model's weights."""
        marks = self.marks("findings"), self.marks("not_judged")
        return [layer.name for layer in self.viewer.layers if layer not in marks]

    @property
    def shows_a_map(self):
        if self.overlay is None or self.overlay._slice.empty:  # as on another plane
            return False
        return bool(np.isfinite(self.overlay.data).any())


@pytest.fixture
def open_panel(viewer):
    return lambda tab="Score": User(viewer, tab)


@pytest.fixture
def export(tmp_path, monkeypatch):
    """Presses a tab's export button, answers the dialog, and gives the file's rows."""
    from qtpy.QtWidgets import QFileDialog

    def press(tab, path=tmp_path / "scores.csv"):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
        tab.export_button.click()
        return list(csv.DictReader(path.read_text().splitlines())) if path.is_file() else None

    return press


@pytest.fixture(scope="session")
def series():
    """The sample image, in 12 bits."""
    from napari_iqa.sample import focus_series

    data = focus_series()[0][0]
    data.flags.writeable = False
    return data


@pytest.fixture
def stack(series):
    """Five small planes, across the edge of the smudge. The middle one is in focus."""
    return series[4::2, 128:288, 224:448].copy()


@pytest.fixture
def plane(stack):
    return (stack[2] >> 4).astype(np.uint8)


class Gated:
    """A lazy array that notes what the plugin reads, and can keep it waiting or fail it."""

    def __init__(self, array):
        self._array, self.reads, self.broken = array, [], set()
        self.shape, self.dtype = array.shape, array.dtype
        self.ndim, self.size = array.ndim, array.size
        self.gate = threading.Event()
        self.gate.set()
        self.held = set(range(array.shape[0]))

    def __array__(self, *_, **__):
        return np.asarray(self[:,])

    def __getitem__(self, key):
        if threading.current_thread() is not threading.main_thread():  # napari reads on that one
            self.reads.append(key)
            if isinstance(key[0], int) and key[0] in self.held:
                assert self.gate.wait(TIMEOUT_S)
            if isinstance(key[0], int) and key[0] in self.broken:
                raise OSError("the disk is gone")
        return self._array[key]


@pytest.fixture
def gated():
    made = []
    yield lambda array: made.append(Gated(array)) or made[-1]
    for array in made:
        array.gate.set()


@pytest.fixture
def gated_stack(viewer, gated, stack):
    """In the viewer, at its middle plane. In 8 bits, so that no plane is read for its range."""
    array = gated((stack >> 4).astype(np.uint8))
    viewer.add_image(array, name="lazy")
    return array
