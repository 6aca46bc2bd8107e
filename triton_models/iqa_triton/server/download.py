"""Downloading one wheel from the user's package index, with pip or without."""

import base64
import html
import http.client
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

from iqa_core.base.errors import ServerError, one_line

_INDEX_VARIABLES = ("UV_DEFAULT_INDEX", "UV_INDEX_URL", "PIP_INDEX_URL")
_PYPI = "https://pypi.org/simple"
_TIMEOUT_S = 120


def download_wheel(project: str, version: str, folder: Path) -> Path:
    """Fetch a release's x86-64 wheel into the empty `folder`. The caller checks its hash.

    Raises:
        ServerError: The index cannot be reached, or has no such wheel.
    """
    if importlib.util.find_spec("pip"):  # it knows the user's mirrors and credentials best
        return _with_pip(f"{project}=={version}", folder)
    index = next(filter(None, map(os.environ.get, _INDEX_VARIABLES)), _PYPI)
    try:
        return _from_index(index, project, version, folder)
    except (OSError, ValueError, http.client.HTTPException) as error:
        host = urlsplit(index).netloc.rpartition("@")[2]
        raise ServerError(
            f"cannot download {project} {version} from {host}: {one_line(error)}; "
            "PIP_INDEX_URL may name another index"
        ) from None


def _with_pip(requirement: str, folder: Path) -> Path:
    pip = [sys.executable, "-m", "pip", "download", "--disable-pip-version-check", "--quiet"]
    options = ["--no-deps", "--only-binary=:all:", "--dest", str(folder)]
    done = subprocess.run([*pip, *options, requirement], capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise ServerError(f"pip cannot download {requirement}: {cause}")
    return next(folder.glob("*.whl"))


def _from_index(index: str, project: str, version: str, folder: Path) -> Path:
    """By the simple repository API of PEP 503."""
    parts = urlsplit(index)
    login, _, host = parts.netloc.rpartition("@")

    def request(url: str) -> urllib.request.Request:
        made = urllib.request.Request(url, headers={"Accept": "text/html, */*;q=0.1"})
        if login and urlsplit(url).netloc == host:
            secret = base64.b64encode(unquote(login).encode()).decode()
            made.add_unredirected_header("Authorization", f"Basic {secret}")
        return made

    listing = f"{parts._replace(netloc=host).geturl().rstrip('/')}/{project}/"
    with urllib.request.urlopen(request(listing), timeout=_TIMEOUT_S) as page:
        name = re.escape(f"{project.replace('-', '_')}-{version}-")
        link = re.search(rf"href=\"([^\"]*{name}[^\"]*x86_64\.whl[^\"]*)", page.read().decode())
        if not link:
            raise ValueError("it lists no such wheel")
        url = urljoin(page.url, html.unescape(link[1]))
    wheel = folder / f"{project}-{version}.whl"
    with urllib.request.urlopen(request(url), timeout=_TIMEOUT_S) as body, wheel.open("wb") as file:
        shutil.copyfileobj(body, file)
    return wheel
