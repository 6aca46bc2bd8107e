"""The rules of the layout that import-linter cannot see."""

import ast
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {
    "iqa_core": "client",
    "iqa_client": "client",
    "iqa_triton": "triton_models",
    "iqa_training": "training",
    "napari_iqa": "napari_plugin",
}


def imported_names(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", PACKAGES)
def test_no_package_imports_anothers_underscored_name(package):
    files = list((ROOT / PACKAGES[package] / package).rglob("*.py"))
    others = PACKAGES.keys() - {package}
    assert files
    assert not [
        f"{file.relative_to(ROOT)}: {name}"
        for file in files
        for name in imported_names(file.read_bytes())
        if name.partition(".")[0] in others and "._" in name
    ]


@pytest.mark.parametrize("package", PACKAGES)
def test_no_folder_has_more_than_16_modules(package):
    folders = Counter(file.parent for file in (ROOT / PACKAGES[package] / package).rglob("*.py"))
    assert max(folders.values()) <= 16, folders.most_common(1)
