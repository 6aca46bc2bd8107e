"""SCHED_BATCH for members, whose longer time slices keep caches warm."""

import ctypes
import os
import platform
import struct

# The C library has no function for this call before glibc 2.41.
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_ATTRIBUTES = struct.Struct("IIQiIQQQ")
_SLICE_NS = 60_000_000


def set_batch_scheduling() -> None:
    """Apply SCHED_BATCH to this thread and those that it starts, if the system allows it.

    There are more busy members than cores, and each switch between them empties the core's cache
    of a network's weights. As batch work they do not interrupt each other on waking, and from
    Linux 6.12 they also get a time slice as long as a request. Their CPU share is unchanged.
    """
    call = _SCHED_SETATTR.get(platform.machine())
    if call and os.sched_getscheduler(0) == os.SCHED_OTHER:  # another is the operator's choice
        values = (_ATTRIBUTES.size, os.SCHED_BATCH, 0, os.nice(0), 0, _SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, _ATTRIBUTES.pack(*values), 0)
