"""The `iqa-client` command."""

from iqa_client._cli.program import app, main

__all__ = ["app", "main"]
