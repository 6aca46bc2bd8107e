import gc
import subprocess
import sys
import tomllib
import weakref
from importlib.resources import files
from pathlib import Path


def test_npe2_accepts_the_manifest_and_can_import_what_it_names(display, manifest):
    manifest.validate_imports()
    assert [widget.display_name for widget in manifest.contributions.widgets] == ["Image quality"]


def test_the_entry_point_leads_to_the_manifest(manifest):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    package, name = project["entry-points"]["napari.manifest"][manifest.name].split(":")
    assert manifest.name == project["name"]  # npe2 refuses any other
    assert (files(package) / name).is_file()


def test_the_logic_needs_neither_qt_nor_napari():
    modules = ", ".join(f"napari_iqa.{name}" for name in ("scoring.export", "sample"))
    script = f"import sys, {modules}; print(*{{'qtpy', 'napari'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_what_stops_a_panel_outlives_it(display):
    """Qt may call it after the garbage collector has taken the panel apart."""
    from napari_iqa.panel import _once_before_exit

    steps = []
    stop = weakref.ref(_once_before_exit(lambda: steps.append("closed")))
    stop()()
    gc.collect()
    stop()()
    assert steps == ["closed"]
