"""An MkDocs hook: fills in the Python reference and the command reference from the code."""

import html
import re
from collections.abc import Iterator
from typing import Any

import typer

import iqa_client
from iqa_client._cli.program import app as client_app
from iqa_training.cli import app as training_app
from iqa_triton.cli import app as server_app

PROGRAMS = {"iqa-client": client_app, "iqa-server": server_app, "iqa-train": training_app}

# The mark, and the paragraph above it, which is for those who read the page's source.
_MARK = re.compile(r"`make docs`[^\n]*\n\n<!-- generated: (\w+) -->")


def on_page_markdown(markdown: str, **_: Any) -> str:
    writers = {"api": _api, "commands": _commands}
    return _MARK.sub(lambda match: "\n\n".join(writers[match[1]]()), markdown)


def _api() -> Iterator[str]:
    for name in sorted(
        iqa_client.__all__, key=lambda name: (name.endswith("Error"), name != "Client")
    ):
        yield f"::: iqa_client.{name}"


def _commands() -> Iterator[str]:
    for program, app in PROGRAMS.items():
        group: Any = typer.main.get_command(app)
        parent = group.context_class(group, info_name=program)
        yield f"## {program}\n\n{_text(group.help)}"
        for name, command in group.commands.items():
            context = command.context_class(command, info_name=name, parent=parent)
            usage = " ".join([program, name, *command.collect_usage_pieces(context)])
            yield f"### {program} {name}\n\n{_text(command.help)}\n\n```text\n{usage}\n```"
            records = filter(None, (p.get_help_record(context) for p in command.params))
            rows = [f"| <code>{_text(flags)}</code> | {_text(words)} |" for flags, words in records]
            if rows:
                yield "\n".join(["| Argument or option | Meaning |", "|---|---|", *rows])


def _text(words: str) -> str:
    """Help is plain text, in which Markdown must find nothing."""
    escaped = html.escape(" ".join(words.split()), quote=False)
    return re.sub(r"[|*_\[\]\\]", lambda match: f"&#{ord(match[0])};", escaped)
