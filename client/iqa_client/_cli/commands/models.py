"""`iqa-client models`."""

import sys

from iqa_client.connection_flags import Connection
from iqa_core.base.devices import Device
from iqa_core.base.text import printable


def models(
    *,
    connection: Connection,
) -> None:
    """List the shipped models and the device that runs them, or a server's models."""
    with connection.scorer() as scorer:
        for model in scorer.models():
            print(printable(f"{model!s:<14}{model.description}"))
            if model.labels:
                print(printable(f"{'':<14}labels: {', '.join(model.labels)}"))
        if scorer.is_local:
            _print_device(scorer.transport.device_description(), connection.device)
            _print_plain_names()


def _print_plain_names() -> None:
    from iqa_core.bundles.bundle import find_bundle

    meanings = (
        f"{name} means {find_bundle(name).manifest.identity}" for name in ("default", "fast")
    )
    print(f"Without a version, {' and '.join(meanings)}.", file=sys.stderr)


def _print_device(description: str, device: Device) -> None:
    from iqa_core.pipeline.gpu.selection import CPU, unused_card_advice

    print(f"Device: {printable(description)}", file=sys.stderr)
    if description == CPU and device == Device.AUTO and (advice := unused_card_advice()):
        print(printable(advice), file=sys.stderr)
