"""The client in use, in this process or on a server, and whether it can be reached."""

import dataclasses
import functools
from collections.abc import Iterator

from qtpy.QtCore import QObject, QTimer

from iqa_client import Client, ModelInfo
from napari_iqa.state.settings import Settings
from napari_iqa.state.worker import Signal, Worker

_CHECK_EVERY_MS = 2000
_CHECK_TIMEOUT_S = 5


class Connection(QObject):
    """Keeps asking a server, to notice when it goes and when it is back. It never falls back."""

    changed = Signal()

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings = settings
        self.client: Client | None = None
        """None while connecting, and while there is a `problem`."""
        self.problem: str | None = None
        self.model: ModelInfo | None = None
        """The last that answered under these settings."""
        self.device = ""
        """What it runs on, in words."""
        self.models: list[ModelInfo] = []
        self._worker = Worker()
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._check)
        self._check()

    def choose(self, settings: Settings) -> None:
        self.close()
        self.settings, self.problem, self.model = settings, None, None
        dataclasses.replace(settings, pattern=Settings.load().pattern).save()
        self._worker = Worker()  # the last one may still be waiting for a silent server
        self._check()
        self.changed.emit()

    def close(self) -> None:
        self._timer.stop()
        self._worker.cancel()
        self._drop_client()

    def _check(self) -> None:
        connect = functools.partial(_connect, self.settings, self.client)
        self._worker.start(connect, self._on_found, self._on_checked)

    def _on_found(self, found: list[ModelInfo] | tuple[Client, ModelInfo, str]) -> None:
        before = self.models, self.client, self.model
        if isinstance(found, list):
            self.models = found
        else:
            (self.client, self.model, self.device), self.problem = found, None
        if before != (self.models, self.client, self.model):
            self.changed.emit()

    def _on_checked(self, problem: str | None) -> None:
        if self.settings.use_server:
            self._timer.start(_CHECK_EVERY_MS)
        if problem and problem != self.problem:
            self.problem = problem
            self._drop_client()
            self.changed.emit()

    def _drop_client(self) -> None:
        client, self.client = self.client, None
        if client:
            client.close()


def _connect(
    settings: Settings, client: Client | None
) -> Iterator[list[ModelInfo] | tuple[Client, ModelInfo, str]]:
    """Yield the available models, so that one can be chosen if this one fails, then the client."""
    open_client = functools.partial(Client)
    if settings.use_server:
        open_client = functools.partial(
            Client,
            settings.server,
            tls=settings.tls(),
            token=settings.token or None,
            allow_insecure_token=settings.allow_insecure_token,
        )
    # A new client fails at once, where one that has had an answer would wait for a restart.
    with open_client(timeout_s=_CHECK_TIMEOUT_S, retries=0) as probe:
        yield probe.models()
    device = "auto" if settings.use_server else settings.device
    client = client or open_client(model=settings.model, device=device)
    yield client, client.model_info(), client.device_info()
