"""Take the screenshots of docs/napari.md, in a real window of a small laptop's size.

python tools/napari_screenshots.py     # with no display: xvfb-run -a -s "-screen 0 1366x768x24" ...
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PIL import Image
from qtpy.QtCore import QEventLoop, QSettings, QTimer

ROOT = Path(__file__).parents[1]
WINDOW_SIZE = 1366, 728
TIMEOUT_S = 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=ROOT / "docs/images")
    out = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_CONFIG"] = str(Path(folder, "napari.yaml"))
        QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)
        import napari  # now that it will not touch the user's settings

        plate = Path(folder, "plate")
        subprocess.run([sys.executable, ROOT / "examples/make_plate.py", plate], check=True)
        viewer = napari.Viewer()
        viewer.window.resize(*WINDOW_SIZE)
        _, panel = viewer.window.add_plugin_dock_widget("iqa-toolkit", "Image quality")
        show_debris(viewer, panel, plate)
        save(viewer, panel, out / "napari-plate.png")
        viewer.layers.clear()
        show_score(viewer, panel)
        save(viewer, panel, out / "napari.png")
        viewer.close()


def show_debris(viewer: Any, panel: Any, plate: Path) -> None:
    """Open the plate, and step to the field with a fibre across it."""
    viewer.open(plate, plugin="iqa-toolkit")
    wait(panel._qc.next_button.isEnabled)
    wait(lambda: "Debris" in panel._qc.verdict.causes.text() or panel._qc.next_button.click())


def show_score(viewer: Any, panel: Any) -> None:
    """Open the sample, and score its best plane."""
    viewer.open_sample("iqa-toolkit", "focus_series")
    panel._tabs.setCurrentWidget(panel._score_tab)
    wait(panel._planes.export_button.isEnabled)
    panel._planes.best_button.click()
    wait(lambda: panel._live.scored and not panel._live.message)


def save(viewer: Any, panel: Any, path: Path) -> None:
    viewer.reset_view()
    pause(1)
    panel.window().grab().save(str(path))
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1)
    small.save(path, optimize=True)


def wait(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + TIMEOUT_S
    pause(0.1)
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"the panel was not ready in {TIMEOUT_S} s")
        pause(0.1)


def pause(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


if __name__ == "__main__":
    main()
