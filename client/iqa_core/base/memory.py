"""Returning freed memory to the system."""

import contextlib
import ctypes
import sys


def trim_heap() -> None:
    """Return free memory to the system. glibc otherwise keeps it for the thread that freed it."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # musl lacks it
            ctypes.CDLL(None).malloc_trim(0)
