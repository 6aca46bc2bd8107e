"""`iqa-client models`."""

from iqa_client.connection_flags import Connection
from iqa_core.base.text import printable


def models(
    *,
    connection: Connection,
) -> None:
    """List the shipped models, or a server's."""
    with connection.open() as client:
        found = client.models()
    for model in found:
        print(printable(f"{model!s:<14}{model.description}"))
        if model.labels:
            print(printable(f"{'':<14}labels: {', '.join(model.labels)}"))
