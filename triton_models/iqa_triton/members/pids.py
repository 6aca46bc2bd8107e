"""The members' process ids. Triton does not restart a dead one, so the launcher must."""

import contextlib
import os
from pathlib import Path

FOLDER_VARIABLE = "IQA_MEMBER_PIDS"


def register(name: str) -> None:
    """Record this process as the member `name`. Does nothing under a stock tritonserver."""
    if entry := _own_entry():
        entry.write_text(name)


def unregister() -> None:
    """Record that this process is about to end on purpose."""
    if entry := _own_entry():
        entry.unlink(missing_ok=True)


def find_dead(folder: Path) -> str | None:
    """Return the name of a member whose process ended without unregistering, if there is one."""
    for entry in folder.iterdir():
        if not _is_running(entry.name):
            with contextlib.suppress(FileNotFoundError):  # it unregistered meanwhile
                return entry.read_text()
    return None


def _own_entry() -> Path | None:
    folder = os.environ.get(FOLDER_VARIABLE)
    return Path(folder, str(os.getpid())) if folder else None


def _is_running(pid: str) -> bool:
    try:
        status = Path("/proc", pid, "stat").read_bytes()
    except (FileNotFoundError, ProcessLookupError):
        return False
    return status.rpartition(b")")[2].split()[0] != b"Z"  # Triton leaves it as a zombie
