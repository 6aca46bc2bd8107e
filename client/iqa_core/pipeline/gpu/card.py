"""Asking NVIDIA's driver which card there is, and which packages it needs."""

import ctypes
import sys
from dataclasses import dataclass

from iqa_core.base.devices import DeviceError

INSTALL_RTX = 'pip install "iqa-toolkit[gpu]"'
# The two packages share one folder, so both must go before either is installed.
INSTALL_CUDA = (
    'pip uninstall -y onnxruntime onnxruntime-gpu && pip install "onnxruntime-gpu[cuda,cudnn]"'
)

_DRIVER_LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_CAPABILITY_ATTRIBUTES = (75, 76)  # CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR and _MINOR
_CAUSES = {
    3: "CUDA does not start in a process forked after its parent used it; spawn the workers",
    34: "no NVIDIA driver is installed",
    100: "no NVIDIA GPU is visible",
}
# What the current wheels on PyPI are built for.
_MIN_CUDA_VERSION, _MIN_CAPABILITY = 13, (7, 5)


@dataclass(frozen=True)
class Card:
    """An NVIDIA GPU."""

    name: str
    capability: tuple[int, int]
    cuda_version: int
    """The newest major version of CUDA that the driver supports."""

    @property
    def is_rtx(self) -> bool:
        """Whether TensorRT for RTX supports it, as it does not an A100, an H100 or a B200."""
        return self.capability in ((8, 6), (8, 9)) or self.capability >= (12, 0)

    def install_advice(self) -> str:
        """Return a sentence with the command that lets this card be used."""
        if self.capability < _MIN_CAPABILITY:
            return f"The {self.name} is too old for CUDA {_MIN_CUDA_VERSION}."
        is_driver_old = self.cuda_version < _MIN_CUDA_VERSION
        driver = "update its driver to release 580 or later, and " if is_driver_old else ""
        return (
            f"To use the {self.name}, {driver}run: {INSTALL_RTX if self.is_rtx else INSTALL_CUDA}"
        )


def find_card() -> Card:
    """Return the first card that `CUDA_VISIBLE_DEVICES` allows, or raise `DeviceError`.

    This initialises CUDA, after which a forked child cannot use it.
    """
    try:
        driver = ctypes.CDLL(_DRIVER_LIBRARY)
    except OSError:
        raise DeviceError(_CAUSES[34]) from None

    def call(function: str, *arguments: object) -> None:
        if status := getattr(driver, function)(*arguments):
            raise DeviceError(_CAUSES.get(status, f"{function} failed with CUDA error {status}"))

    def query(function: str, *arguments: int) -> int:
        value = ctypes.c_int()
        call(function, ctypes.byref(value), *arguments)
        return value.value

    call("cuInit", 0)
    handle, name = query("cuDeviceGet", 0), ctypes.create_string_buffer(256)
    call("cuDeviceGetName", name, len(name), handle)
    major, minor = (query("cuDeviceGetAttribute", key, handle) for key in _CAPABILITY_ATTRIBUTES)
    return Card(name.value.decode(), (major, minor), query("cuDriverGetVersion") // 1000)
