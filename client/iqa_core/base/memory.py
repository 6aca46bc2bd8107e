"""Returning freed memory to the system."""

import contextlib
import ctypes
import sys


def give_back_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, even one that will never need it."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # musl lacks it
            ctypes.CDLL(None).malloc_trim(0)
