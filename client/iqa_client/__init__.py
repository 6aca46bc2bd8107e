"""Blind image quality: how good an image is, what is wrong with it, and where.

>>> from iqa_client import Client
>>> result = Client().score("photo.jpg")
>>> result.score, result.distortion, result.quality_map
"""

import iqa_core as _core  # noqa: F401 (it turns ONNX Runtime's telemetry off)

# `typing` is left out: the command cannot catch Ctrl-C until this module is imported.
TYPE_CHECKING = False

if TYPE_CHECKING:
    from iqa_client._async_client import AsyncClient
    from iqa_client._client import Client
    from iqa_client._datasets import write_parquet
    from iqa_client._focus import focus
    from iqa_client._qc import qc
    from iqa_client._result import Result
    from iqa_client._transports.settings import Tls
    from iqa_core.base.errors import ImageError, IqaError, ModelError, ServerError
    from iqa_core.measures.qc.limits import QcLimits
    from iqa_core.measures.qc.records import FieldQc, QcFinding, QcRun, WellQc
    from iqa_core.measures.series import Focus
    from iqa_core.pipeline.findings import Finding
    from iqa_core.pipeline.result import ModelInfo
    from iqa_core.reading import intensity_range

    __version__: str

__all__ = [
    "AsyncClient",
    "Client",
    "FieldQc",
    "Finding",
    "Focus",
    "ImageError",
    "IqaError",
    "ModelError",
    "ModelInfo",
    "QcFinding",
    "QcLimits",
    "QcRun",
    "Result",
    "ServerError",
    "Tls",
    "WellQc",
    "focus",
    "intensity_range",
    "qc",
    "write_parquet",
]

# Imported on first use, so that `iqa-client --help` does not wait for NumPy.
_HOMES = {
    "AsyncClient": "iqa_client._async_client",
    "Client": "iqa_client._client",
    "FieldQc": "iqa_core.measures.qc.records",
    "Finding": "iqa_core.pipeline.findings",
    "Focus": "iqa_core.measures.series",
    "ImageError": "iqa_core.base.errors",
    "IqaError": "iqa_core.base.errors",
    "ModelError": "iqa_core.base.errors",
    "ModelInfo": "iqa_core.pipeline.result",
    "QcFinding": "iqa_core.measures.qc.records",
    "QcLimits": "iqa_core.measures.qc.limits",
    "QcRun": "iqa_core.measures.qc.records",
    "Result": "iqa_client._result",
    "ServerError": "iqa_core.base.errors",
    "Tls": "iqa_client._transports.settings",
    "WellQc": "iqa_core.measures.qc.records",
    "focus": "iqa_client._focus",
    "intensity_range": "iqa_core.reading",
    "qc": "iqa_client._qc",
    "write_parquet": "iqa_client._datasets",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        import importlib

        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("iqa-toolkit")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
