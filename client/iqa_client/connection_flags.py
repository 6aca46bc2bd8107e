"""The flags that lead to a `Client`. `iqa-server check` shares them; they are not for users."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iqa_core.base.devices import Device
from iqa_core.base.limits import RETRIES, TIMEOUT_S

if TYPE_CHECKING:
    from iqa_client._client import Client
    from iqa_client._scorer import Scorer
    from iqa_client._transports.settings import Target, Tls
    from iqa_core.bundles.manifest import FusionRule

TOKEN_VARIABLE = "IQA_TOKEN"  # no flag: a command line shows in `ps` and in shell history


def _pem(text: str) -> Any:
    return typer.Option(help=text, metavar="PEM")


Server = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        envvar="IQA_SERVER",
        help=f"Score on Triton; separate several with commas. {TOKEN_VARIABLE} may hold a token.",
    ),
]
DeviceFlag = Annotated[
    Device, typer.Option(help="Where to score without --server. auto takes a usable NVIDIA GPU.")
]
Timeout = Annotated[float, typer.Option(metavar="SECONDS", help="The deadline for each request.")]
UseTls = Annotated[bool, typer.Option("--tls", help="Use TLS. The other --tls options imply it.")]
TlsCa = Annotated[Path | None, _pem("Trust this authority in place of the public ones.")]
TlsCert = Annotated[Path | None, _pem("Your certificate, for mutual TLS.")]
TlsKey = Annotated[Path | None, _pem("Its key.")]
InsecureToken = Annotated[
    bool,
    typer.Option("--allow-insecure-token", help="Send the token to another machine without TLS."),
]


@dataclass(frozen=True)
class Connection:
    """Where to score: in this process, or on a server."""

    server: Server = None
    device: DeviceFlag = Device.AUTO
    timeout: Timeout = TIMEOUT_S
    tls: UseTls = False
    tls_ca: TlsCa = None
    tls_cert: TlsCert = None
    tls_key: TlsKey = None
    allow_insecure_token: InsecureToken = False

    def client(self, model: str) -> "Client":
        """A `Client` for `model`."""
        from iqa_client._client import Client

        return Client(
            self.server,
            model=self._pinned(model),
            device=self.device,
            timeout_s=self.timeout,
            tls=self._tls(),
            token=_token(),
            allow_insecure_token=self.allow_insecure_token,
        )

    def scorer(self, model: str | None = None, rule: "FusionRule | None" = None) -> "Scorer":
        """A scorer for `model`, or with None for a command that scores nothing."""
        from iqa_client._scorer import Scorer

        return Scorer(self._target(), "default" if model is None else self._pinned(model), rule)

    def _pinned(self, model: str) -> str:
        """`model` with its version: a run keeps to one, though a newer may go live meanwhile."""
        if not self.server:
            return model
        from iqa_client._scorer import Scorer

        with Scorer(self._target(), model) as probe:
            return str(probe.model_info())

    def _target(self) -> "Target":
        from iqa_client._transports.settings import find_target

        return find_target(
            self.server,
            self.device,
            self.timeout,
            RETRIES,
            self._tls(),
            _token(),
            self.allow_insecure_token,
        )

    def _tls(self) -> "Tls | None":
        from iqa_client._transports.settings import Tls

        tls = Tls(ca=self.tls_ca, cert=self.tls_cert, key=self.tls_key)
        return tls if self.tls or tls.ca or tls.cert or tls.key else None


def _token() -> str | None:
    return os.environ.get(TOKEN_VARIABLE, "").strip() or None
