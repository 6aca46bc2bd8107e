"""Version numbers for bundles whose maker named none."""

import hashlib
from collections.abc import Iterable
from datetime import UTC, datetime


def own_version(graphs: Iterable[bytes]) -> int:
    """The time as yymmddHHMM, so that a server takes the newer of two, and then four digits of the
    graphs' checksum, so that runs which end together differ too."""
    checksum = int(hashlib.sha256(b"".join(graphs)).hexdigest(), 16)
    return int(f"{datetime.now(UTC):%y%m%d%H%M}{checksum % 10_000:04}")
