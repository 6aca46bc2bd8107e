"""Flags that several commands take, and groups of flags that reach a command as one value."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take dataclasses, whose fields Typer then sees as flags of the command.

    Args:
        command: A function whose parameters are Typer's, or are annotated with such a dataclass.

    Returns:
        The function to register with Typer.
    """
    groups: dict[str, Any] = {}
    flags: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        kind = parameter.annotation
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            groups[name] = kind
            flags += inspect.signature(kind).parameters.values()
        else:
            flags.append(parameter)

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        gathered = {
            name: kind(**{field.name: given.pop(field.name) for field in dataclasses.fields(kind)})
            for name, kind in groups.items()
        }
        command(**gathered, **given)

    signature = inspect.Signature([flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags])
    gather.__signature__ = signature  # type: ignore[attr-defined]
    gather.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return gather


def threshold(text: str) -> Any:
    return typer.Option(help=text, metavar="N", callback=_on_the_scale)


def _on_the_scale(value: float | None) -> float | None:
    if value is not None and not value >= 0:  # NaN would pass every image
        raise typer.BadParameter("scores run from 0 to 100")
    return value
