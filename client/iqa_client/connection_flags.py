"""The flags that lead to a `Client`. `iqa-server check` shares them; they are not for users."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iqa_core.base.limits import TIMEOUT_S

if TYPE_CHECKING:
    from iqa_client._client import Client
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
Timeout = Annotated[float, typer.Option(metavar="SECONDS", help="The deadline for each request.")]
UseTls = Annotated[bool, typer.Option("--tls", help="Use TLS. The other --tls options imply it.")]
TlsCa = Annotated[Path | None, _pem("Trust this authority in place of the public ones.")]
TlsCert = Annotated[Path | None, _pem("Your certificate, for mutual TLS.")]
TlsKey = Annotated[Path | None, _pem("Its key.")]


@dataclass(frozen=True)
class Connection:
    """Where to score: in this process, or on a server."""

    server: Server = None
    timeout: Timeout = TIMEOUT_S
    tls: UseTls = False
    tls_ca: TlsCa = None
    tls_cert: TlsCert = None
    tls_key: TlsKey = None

    def open(self, model: str | None = None, fusion: "FusionRule | None" = None) -> "Client":
        """A client for `model`, or with None for a command that scores nothing."""
        from iqa_client import Client, Tls

        tls = Tls(ca=self.tls_ca, cert=self.tls_cert, key=self.tls_key)
        open_client = functools.partial(
            Client,
            self.server,
            fusion=fusion,
            timeout_s=self.timeout,
            tls=tls if self.tls or tls.ca or tls.cert or tls.key else None,
            token=os.environ.get(TOKEN_VARIABLE, "").strip() or None,
        )
        if model is None:
            return open_client()
        if self.server:
            # One run keeps to one version, though a newer one may go live meanwhile.
            with open_client(model=model) as probe:
                return open_client(model=str(probe.model_info()))
        return open_client(model=model)
