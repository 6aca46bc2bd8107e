"""`iqa-client models`."""

import sys

from iqa_client.connection_flags import Connection
from iqa_core.base.text import printable


def models(
    *,
    connection: Connection,
) -> None:
    """List the shipped models and the device that runs them, or a server's models."""
    with connection.scorer() as scorer:
        found = scorer.models()
    for model in found:
        print(printable(f"{model!s:<14}{model.description}"))
        if model.labels:
            print(printable(f"{'':<14}labels: {', '.join(model.labels)}"))
    if not connection.server:
        from iqa_core.pipeline.devices import device

        print(f"Device: {printable(device())}", file=sys.stderr)
