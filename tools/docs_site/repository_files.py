"""An MkDocs hook: brings in the README and what else the pages link to outside `docs/`.

Links are written to work in the repository; here they are made to work on the site.
"""

import logging
import os
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_log = logging.getLogger("mkdocs.hooks")
_LINK = re.compile(r"(!?\[([^\]\[]*)\])\((?!\w+:)([^)#\s]+)(#[^)\s]*)?\)")


def on_config(config: MkDocsConfig) -> None:
    """Pages that the navigation does not name come last."""
    assert config.nav is not None
    named = set(re.findall(r"[\w-]+\.md", str(config.nav)))
    config.nav += [name for name in _pages(config).values() if name not in named]


def on_files(files: Files, config: MkDocsConfig) -> None:
    docs, pages = Path(config.docs_dir), _pages(config)

    def add(name: str, **source: Any) -> None:
        if present := files.get_file_from_path(name):
            files.remove(present)
        files.append(File.generated(config, name, **source))

    def relink(page: Path, link: re.Match[str]) -> str:
        target = Path(os.path.normpath(page.parent / link[3]))
        if not target.exists():
            _log.warning("%s links to %s, which does not exist", page.name, link[3])
        if not target.is_file():
            return link[2]
        if target in pages:
            name = pages[target]
        elif target.is_relative_to(docs):
            name = target.relative_to(docs).as_posix()
        else:  # browsers show a .txt file, and would download most others
            suffix = "" if target.suffix in (".png", ".jpg") else ".txt"
            name = f"repository/{target.relative_to(docs.parent).as_posix().lstrip('.')}{suffix}"
            add(name, abs_src_path=str(target))
        return f"{link[1]}({name}{link[4] or ''})"

    for page, name in pages.items():
        parts = re.split(r"(^```.*?^```)", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
        parts[::2] = [_LINK.sub(lambda m, page=page: relink(page, m), text) for text in parts[::2]]
        add(name, content="".join(parts))


def _pages(config: MkDocsConfig) -> dict[Path, str]:
    """Each Markdown file of `docs/` and of the root -> its name on the site."""
    docs = Path(config.docs_dir)
    found = sorted([*docs.glob("*.md"), *docs.parent.glob("*.md")])
    return {path: path.name.lower().replace("readme", "index") for path in found}
