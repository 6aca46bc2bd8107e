"""The user's cache folder."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """Return the folder for files that can be downloaded or built again. It may not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "iqa-toolkit")
