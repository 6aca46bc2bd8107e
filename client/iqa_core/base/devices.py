"""The names of the devices, kept apart so that `--help` shows them with no heavy import."""

from enum import StrEnum

from iqa_core.base.errors import ModelError


class Device(StrEnum):
    """Where the graphs run. `AUTO` takes a GPU that passes its check, and otherwise the CPU."""

    AUTO = "auto"
    CPU = "cpu"
    CUDA = "cuda"


class DeviceError(ModelError):
    """The GPU is absent, does not start, or disagrees with the CPU."""


def parse_device(name: str) -> Device:
    """Return the device called `name`. Raises `ValueError` if there is none."""
    if name not in list(Device):
        raise ValueError(f"device must be one of {', '.join(Device)}, not {name!r}")
    return Device(name)
