"""Blind image quality: how good an image is, what is wrong with it, and where.

>>> from iqa_client import Client
>>> result = Client().score("photo.jpg")
>>> result.score, result.distortion, result.quality_map
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from iqa_client._errors import ImageError, IqaError, ModelError, ServerError

if TYPE_CHECKING:
    from iqa_client._async_client import AsyncClient
    from iqa_client._client import Client
    from iqa_client._reading import intensity_range
    from iqa_client._result import ModelInfo, Result
    from iqa_client._transports.settings import Tls

__all__ = [
    "AsyncClient",
    "Client",
    "ImageError",
    "IqaError",
    "ModelError",
    "ModelInfo",
    "Result",
    "ServerError",
    "Tls",
    "intensity_range",
]

# ONNX Runtime would otherwise keep a device identifier, and report its use to Microsoft.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

# Imported on first use, so that `iqa-client --help` does not wait for NumPy.
_HOMES = {
    "AsyncClient": "_async_client",
    "Client": "_client",
    "ModelInfo": "_result",
    "Result": "_result",
    "Tls": "_transports.settings",
    "intensity_range": "_reading",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
