"""What the panel remembers from one run to the next."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from qtpy.QtCore import QSettings

from iqa_client import Tls

_FORMAT = "1"
_STRINGS = ("model", "server", "tls_ca", "tls_cert", "tls_key", "device", "pattern")
_BOOLEANS = ("use_server", "use_tls", "allow_insecure_token")


def _token_from_environment() -> str:
    return os.environ.get("IQA_TOKEN", "").strip()


@dataclass(frozen=True)
class Settings:
    model: str = "default"
    server: str = "localhost:8001"
    use_server: bool = False
    use_tls: bool = False
    tls_ca: str = ""
    tls_cert: str = ""
    tls_key: str = ""
    allow_insecure_token: bool = False
    device: str = "auto"
    pattern: str = ""
    """For the file names of plates that are not recognised."""
    token: str = field(default_factory=_token_from_environment, repr=False)
    """Never saved."""

    def tls(self) -> Tls | None:
        """Raises `ValueError` for a certificate without its key."""
        if not self.use_tls:
            return None
        paths = (self.tls_ca, self.tls_cert, self.tls_key)
        ca, cert, key = (os.path.expanduser(path) or None for path in paths)
        return Tls(ca=ca, cert=cert, key=key)

    @classmethod
    def load(cls) -> Self:
        """Return the saved settings. Defaults stand in for any that cannot be used."""
        store = _open()
        if store.value("format") != _FORMAT:
            return cls()
        found: dict[str, Any] = {key: store.value(key) for key in _STRINGS}
        found = {key: text for key, text in found.items() if isinstance(text, str) and text}
        return cls(**found, **{key: store.value(key) == "true" for key in _BOOLEANS})

    def save(self) -> None:
        store = _open()
        store.setValue("format", _FORMAT)
        for key in _STRINGS:
            store.setValue(key, getattr(self, key))
        for key in _BOOLEANS:
            store.setValue(key, "true" if getattr(self, key) else "false")
        store.sync()


def decisions_path() -> Path:
    """Return the file of QC decisions, which lies beside the settings."""
    return Path(_open().fileName()).with_name("decisions.sqlite")


def _open() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "iqa-toolkit", "napari")
