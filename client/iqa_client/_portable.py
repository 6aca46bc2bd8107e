"""A transport that follows its client into other processes, by pickle or by fork."""

import functools
import os
import threading
import weakref
from collections.abc import Callable

from iqa_client._transports import Transport
from iqa_client._transports.settings import Settings, Target
from iqa_core.bundles.bundle import MANIFEST_FILE, shipped_names

_Model = str | os.PathLike[str]

_in_use: "weakref.WeakSet[PortableTransport]" = weakref.WeakSet()
# Their threads stayed in the parent, so they can be neither used nor freed safely.
_inherited: list[Transport | None] = []


class PortableTransport:
    """Makes the transport once in each process that uses it."""

    def __init__(self, target: Target, model: _Model) -> None:
        self._target, self._model = target, _absolute(model)
        self._identity = os.urandom(16)
        self._is_shared = False
        self._transport: Transport | None = None
        self._lock = threading.Lock()
        _in_use.add(self)

    def get(self) -> Transport:
        with self._lock:
            if self._transport is None:
                self._transport = _make(self._target, self._model)
            return self._transport

    def close(self) -> None:
        if self._transport is not None and not self._is_shared:
            self._transport.close()

    def __reduce__(self) -> tuple[Callable[..., "PortableTransport"], tuple[object, ...]]:
        return _unpickle, (self._target, self._model, self._identity)


@functools.lru_cache(maxsize=4)
def _unpickle(target: Target, model: _Model, identity: bytes) -> PortableTransport:
    """A pool sends the client with every task. Its copies share, so the model is loaded once."""
    transport = PortableTransport(target, model)
    transport._identity, transport._is_shared = identity, True
    return transport


def _make(target: Target, model: _Model) -> Transport:
    if not isinstance(target, Settings):
        from iqa_client._transports.local import LocalTransport

        return LocalTransport(model, target)
    from iqa_client._transports.remote import RemoteTransport

    return RemoteTransport(target, model)


def _absolute(model: _Model) -> _Model:
    """Return a bundle's folder as an absolute path, since a worker may change directory."""
    is_bundle = os.path.isfile(os.path.join(model, MANIFEST_FILE))
    if not is_bundle or (isinstance(model, str) and model.partition("@")[0] in shipped_names()):
        return model
    return os.path.abspath(model)


def _reset_after_fork() -> None:
    for transport in _in_use:
        _inherited.append(transport._transport)
        transport._transport, transport._lock = None, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)
