"""Where a plane is judged: in this process, or on a Triton server."""

from iqa_client._transports.base import Answer, Request, Transport

__all__ = ["Answer", "Request", "Transport"]
