"""How quickly the napari panel follows a slider, and how much memory a huge pyramid takes.

    python benchmarks/napari_latency.py          # with no display: xvfb-run -a python ...

The window is real, so the times include drawing, which under Xvfb is done in software. The main
thread's stalls are therefore also measured without the panel, and without drawing.
"""

import argparse
import itertools
import os
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from qtpy.QtCore import QEventLoop, QSettings, Qt, QTimer

from napari_iqa.sample import focus_series

SIDE, PYRAMID_SIDE, PYRAMID_LEVELS = 1024, 50_000, 7
PATIENCE_S = 120


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--moves", type=int, default=30, help="how many slider moves to time")
    moves = parser.parse_args().moves
    if moves < 1:
        parser.error("--moves must be at least 1")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_CONFIG"] = str(Path(folder, "napari.yaml"))
        QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)
        import napari  # now that it will not touch the user's settings

        viewer = napari.Viewer()
        viewer.window.resize(1280, 900)
        series = np.tile(focus_series()[0][0], (1, 2, 2))[:, :SIDE, :SIDE]
        # Memory comes first, since a process has only one peak.
        measure_memory(viewer, write_pyramid(Path(folder), series[8]))
        measure_latency(viewer, series[np.arange(moves + 2) % len(series)])
        viewer.close()


def measure_memory(viewer: Any, levels: list[Any]) -> None:
    layer = viewer.add_image(levels, multiscale=True, contrast_limits=(0, 4095))
    pause(0.5)
    before = peak_megabytes()
    maps, judged = MapWatch(viewer), []
    panel = open_panel(viewer)
    maps.wait()
    camera, random = viewer.scene.camera, np.random.default_rng(0)
    for zoom in (0.04, 0.08, 0.16, 0.3, 0.6, 1, 1, 1, 1, 1):
        camera.center, camera.zoom = random.uniform(5000, PYRAMID_SIDE - 5000, 2), zoom
        maps.wait()
        judged.append(layer.data_level)
    print(f"Zarr pyramid, {PYRAMID_SIDE:,} x {PYRAMID_SIDE:,}, 16 bits, at levels {judged}")
    print(f"  peak memory    {peak_megabytes():.0f} MB ({before:.0f} MB before the panel opened)")
    viewer.window.remove_dock_widget(panel)
    viewer.layers.clear()


def measure_latency(viewer: Any, stack: NDArray[np.uint16]) -> None:
    viewer.add_image(stack)
    viewer.dims.set_current_step(0, 0)
    pause(0.5)
    planes = range(1, len(stack) - 1)
    _, stalls_alone = zip(*(time_move(viewer, z, lambda: pause(0.2)) for z in planes), strict=True)

    viewer.dims.set_current_step(0, len(stack) - 1)
    maps = MapWatch(viewer)
    panel = open_panel(viewer)
    maps.wait()
    pause(0.5)
    fresh, stalls = zip(*(time_move(viewer, z, maps.wait) for z in planes), strict=True)
    back = [len(stack) - 1, *planes]
    cached, stalls_cached = zip(*(time_move(viewer, z, maps.wait) for z in back), strict=True)

    viewer.layers[0].data = stack.copy()  # so that every plane is scored again
    pause(1)
    panel.window().setUpdatesEnabled(False)
    _, stalls_undrawn = zip(*(time_move(viewer, z, lambda: pause(0.3)) for z in back), strict=True)
    print(f"Stack of {SIDE:,} x {SIDE:,} planes, 16 bits, {len(planes)} moves")
    for name, seconds in {
        "slider to map on the screen": fresh,
        "the same, for a plane seen before": cached,
        "longest stall of a move": stalls + stalls_cached,
        "the same, without the panel": stalls_alone,
        "with the panel, without drawing": stalls_undrawn,
    }.items():
        median, worst = 1000 * statistics.median(seconds), 1000 * max(seconds)
        print(f"  {name:35} median {median:4.0f} ms, worst {worst:4.0f} ms")


def time_move(viewer: Any, plane: int, wait: Callable[[], None]) -> tuple[float, float]:
    """How long `wait` takes after a move, and the longest that the event loop stands still."""
    beats = [time.perf_counter()]
    heart = QTimer()
    heart.setTimerType(Qt.TimerType.PreciseTimer)
    heart.timeout.connect(lambda: beats.append(time.perf_counter()))
    heart.start(1)
    viewer.dims.set_current_step(0, plane)
    wait()
    elapsed = time.perf_counter() - beats[0]
    pause(0.05)
    heart.stop()
    return elapsed, max(after - before for before, after in itertools.pairwise(beats))


class MapWatch:
    """Waits for the first frame that shows a new map."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._loop = viewer, QEventLoop()
        self._last: Any = None
        viewer.window._qt_viewer.canvas.native.frameSwapped.connect(self._on_frame)

    def wait(self) -> None:
        give_up = QTimer()
        give_up.timeout.connect(lambda: self._loop.exit(1))
        give_up.start(1000 * PATIENCE_S)
        if self._loop.exec():
            sys.exit(f"no map was drawn in {PATIENCE_S} s")

    def _on_frame(self) -> None:
        overlays = [layer for layer in self._viewer.layers if "iqa_overlay" in layer.metadata]
        if self._loop.isRunning() and overlays:
            data = overlays[0].data
            if data is not self._last and np.isfinite(data).any():
                self._last = data
                self._loop.quit()


def write_pyramid(folder: Path, tile: NDArray[np.uint16]) -> list[Any]:
    """Every chunk is a link to one file, so each is read and decoded, yet the disk is spared."""
    levels = []
    for level in range(PYRAMID_LEVELS):
        side, path = PYRAMID_SIDE >> level, folder / str(level)
        array = zarr.create_array(
            path, shape=(side, side), chunks=tile.shape, dtype=tile.dtype, zarr_format=2
        )
        array[:SIDE, :SIDE] = tile[:side, :side]
        for row, column in itertools.product(*map(range, array.cdata_shape)):
            if row or column:
                (path / f"{row}.{column}").hardlink_to(path / "0.0")
        levels.append(array)
    return levels


def open_panel(viewer: Any) -> Any:
    from napari_iqa.panel import QualityPanel

    panel = QualityPanel(viewer)
    viewer.window.add_dock_widget(panel)
    return panel


def pause(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


if __name__ == "__main__":
    main()
