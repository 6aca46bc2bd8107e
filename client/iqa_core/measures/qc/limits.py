"""The limits that fields are held to, and their file."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec

from iqa_core.base.outputs import OutputFile, claim_output, records_kind

FORMAT = 1
ALL_CHANNELS = "*"
UPPER_LIMITS = ("blur", "well_blur", "saturated", "blob", "fibre", "shading", "gradient")
SHARES = ("saturated", "shading", "gradient")
"""The measures that run from 0 to 1."""
LOWER_LIMITS = ("signal", "snr", "structure")
LIMITS_FILE = records_kind("a file of QC limits", ("qc_limits_format",))
_MAX_FILE_BYTES = 1 << 20

LimitValues: TypeAlias = dict[str, float | None]
"""By name. None turns a check off."""


@dataclass(frozen=True)
class Reference:
    """A channel's typical field, against which shading and debris are measured."""

    signal: Annotated[float, msgspec.Meta(ge=0)]
    is_dark_specimen: bool
    tilt: tuple[float, float]
    backgrounds: tuple[
        tuple[float, float, float, float, float, float],
        tuple[float, float, float, float, float, float],
    ]


@dataclass(frozen=True)
class QcLimits:
    """Limits for each channel. Those that are left out are taken from the plate that is judged."""

    channels: dict[str, LimitValues] = field(default_factory=dict)
    """By the channel's name, or `*` for all: a limit for each measure, or None for no check."""
    references: dict[str, Reference] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for values in self.channels.values():
            for name, value in values.items():
                if name not in UPPER_LIMITS + LOWER_LIMITS:
                    names = ", ".join(UPPER_LIMITS + LOWER_LIMITS)
                    raise ValueError(f"no limit is called {name!r}; there are {names}")
                if value is not None and not 0 <= value < math.inf:
                    raise ValueError(f"the limit of {name} must be 0 or more, not {value}")
                if name in SHARES and value and value > 1:
                    raise ValueError(f"the limit of {name} is a share from 0 to 1, not {value:g}")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "QcLimits":
        """Read a file of limits.

        Raises:
            ValueError: It is no such file, or is from a later release.
            OSError: It cannot be opened.
        """
        with open(path, "rb") as file:
            data = file.read(_MAX_FILE_BYTES)
        try:
            stored = json.loads(data)
            version = stored.pop("qc_limits_format", None) if isinstance(stored, dict) else None
            if not isinstance(version, int):
                raise ValueError("it has no qc_limits_format")
            if version > FORMAT:
                raise ValueError(f"its format is {version}; upgrade iqa-toolkit to read it")
            if unknown := stored.keys() - {"channels", "references"}:
                raise ValueError(f"it has the unknown key {min(unknown)!r}")
            return msgspec.convert(stored, cls)
        except (ValueError, RecursionError, msgspec.ValidationError) as error:
            raise ValueError(f"{os.fspath(path)}: cannot be read as QC limits: {error}") from error

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the limits as JSON. An existing file is replaced only if it holds limits."""
        with claim_output(Path(path), LIMITS_FILE) as output:
            self.write(output)

    def write(self, output: OutputFile) -> None:
        """As `save`, to an output that is already claimed."""
        with output.open_text() as stream:
            print(json.dumps({"qc_limits_format": FORMAT} | asdict(self), indent=2), file=stream)

    def of_channel(self, channel: str) -> LimitValues:
        """The limits that are set for one channel."""
        return self.channels.get(ALL_CHANNELS, {}) | self.channels.get(channel, {})

    def overridden_by(self, changes: Mapping[str, Any]) -> "QcLimits":
        """A copy with other limits, such as `{"blur": 3}` or `{"DAPI": {"blur": 3}}`."""
        shared = {key: value for key, value in changes.items() if not isinstance(value, Mapping)}
        channels = {name: dict(values) for name, values in self.channels.items()}
        updates = [(name, shared) for name in (*channels, ALL_CHANNELS) if shared]
        updates += [(str(key), value) for key, value in changes.items() if key not in shared]
        for name, values in updates:
            exception = {"well_blur": values["blur"]} if "blur" in values else {}
            channels[name] = channels.get(name, {}) | exception | dict(values)
        return QcLimits(channels, self.references)
