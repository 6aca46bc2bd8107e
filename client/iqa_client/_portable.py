"""A transport that follows its client into other processes, by pickle or by fork."""

import functools
import os
import threading
import weakref
from collections.abc import Callable

from iqa_client._transports import Transport
from iqa_client._transports.settings import Settings
from iqa_core.bundles.bundle import MANIFEST_FILE, shipped_names

_Model = str | os.PathLike[str]

_in_use: "weakref.WeakSet[PortableTransport]" = weakref.WeakSet()
# Their threads stayed in the parent, so they can be neither used nor freed safely.
_inherited: list[Transport | None] = []


class PortableTransport:
    """Makes the transport once in each process that uses it. `settings` is None for a local one."""

    def __init__(self, settings: Settings | None, model: _Model) -> None:
        self._settings, self._model = settings, _from_anywhere(model)
        self._identity = os.urandom(16)
        self._is_shared = False
        self._made: Transport | None = None
        self._lock = threading.Lock()
        _in_use.add(self)

    def get(self) -> Transport:
        with self._lock:
            if self._made is None:
                self._made = _make(self._settings, self._model)
            return self._made

    def close(self) -> None:
        if self._made is not None and not self._is_shared:
            self._made.close()

    def __reduce__(self) -> tuple[Callable[..., "PortableTransport"], tuple[object, ...]]:
        return _unpickle, (self._settings, self._model, self._identity)


@functools.lru_cache(maxsize=4)
def _unpickle(settings: Settings | None, model: _Model, identity: bytes) -> PortableTransport:
    """A pool sends the client with every task. Its copies share, so the model is loaded once."""
    transport = PortableTransport(settings, model)
    transport._identity, transport._is_shared = identity, True
    return transport


def _make(settings: Settings | None, model: _Model) -> Transport:
    if settings is None:
        from iqa_client._transports.local import LocalTransport

        return LocalTransport(model)
    from iqa_client._transports.remote import RemoteTransport

    return RemoteTransport(settings, model)


def _from_anywhere(model: _Model) -> _Model:
    """A bundle's folder by its absolute path, as a worker may have another directory."""
    is_bundle = os.path.isfile(os.path.join(model, MANIFEST_FILE))
    if not is_bundle or (isinstance(model, str) and model.partition("@")[0] in shipped_names()):
        return model
    return os.path.abspath(model)


def _forget_the_parents() -> None:
    for transport in _in_use:
        _inherited.append(transport._made)
        transport._made, transport._lock = None, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents)
