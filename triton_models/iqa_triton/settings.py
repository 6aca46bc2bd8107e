"""An operator's choices, and the names that a repository and its members agree on."""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from iqa_core.base.limits import Limits

PREPROCESS, FUSION = "preprocess", "fusion"
ENGINE = "engine"
"""Ends the name of a graph on a GPU where a Python member has the stage's own name."""
AFTER, DONE = "AFTER", "DONE"
"""Tensors with no content, which make Python members run one after another."""
NOTES = "PLANE_NOTES"
"""What preprocessing learnt of a file, as JSON, for fusion."""
DEVICE_VARIABLE = "IQA_MEMBER_DEVICE"
"""Gives Python members their `Device`. Without it they stay on the CPU."""
LOG_PREFIX = "iqa: "
"""Starts a member's lines in Triton's log, which the launcher passes on."""
CONFIG_FILE = "config.pbtxt"
GRAPH_FILE, PLAN_FILE, PROFILE_FILE = "model.onnx", "model.plan", "profile.json"


class Backend(StrEnum):
    """What runs the graphs. Preprocessing and fusion are always Python."""

    TENSORRT = "tensorrt"
    ONNXRUNTIME = "onnxruntime"
    PYTHON = "python"


@dataclass(frozen=True)
class Serving:
    """What a repository is built with."""

    backend: Backend
    limits: Limits = field(default_factory=Limits)
    instances: int = 1
    decoders: int = 1
    on_gpu: bool = False
    """Whether Python members run the networks on a GPU. `instances` is then for the heads."""
    batch_size: int = 1
    """How many requests such a network takes at once."""
    warm_up: bool = True
    """Whether such a network is loaded at the start, or by its first request."""


@dataclass(frozen=True)
class Endpoint:
    """Where a server listens. Raises `ValueError` for half a TLS set-up."""

    host: str
    grpc_port: int
    http_port: int
    metrics_port: int
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None

    def __post_init__(self) -> None:
        if bool(self.tls_cert) != bool(self.tls_key) or (self.tls_client_ca and not self.tls_cert):
            raise ValueError("TLS needs both --tls-cert and --tls-key")

    @property
    def ports(self) -> dict[str, int]:
        """The open ports, by name. With TLS there is no HTTP, which Triton cannot encrypt."""
        ports = {"grpc": self.grpc_port, "http": self.http_port, "metrics": self.metrics_port}
        return {name: port for name, port in ports.items() if name != "http" or not self.tls_cert}
