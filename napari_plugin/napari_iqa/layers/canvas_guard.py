"""A way round a crash in napari 0.9, which an overlay that comes and goes would often meet.

On removing a layer, napari frees its textures in whichever OpenGL context is current. After a
widget has been repainted that is Qt's own, and a later draw can then bring the process down.
"""

from typing import Any

from qtpy.QtCore import QObject


class _Guard(QObject):
    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas)  # to last as long as the canvas does
        self._canvas = canvas

    def make_current(self) -> None:
        self._canvas.makeCurrent()


def guard_canvas(viewer: Any) -> None:
    try:
        canvas = viewer.window._qt_viewer.canvas.native  # napari has no public way to it
    except AttributeError:
        return
    if canvas.findChild(_Guard) is None:
        viewer.layers.events.removing.connect(_Guard(canvas).make_current)
