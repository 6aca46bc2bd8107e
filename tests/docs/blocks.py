"""The code blocks of a page, and the comments above them that steer their tests."""

import re
import shlex
import textwrap
from dataclasses import dataclass

import typer

from iqa_client._cli.program import app as client_app
from iqa_training.cli import app as training_app
from iqa_triton.cli import app as server_app

PROGRAMS = {
    name: typer.main.get_command(app)
    for name, app in (
        ("iqa-client", client_app),
        ("iqa-server", server_app),
        ("iqa-train", training_app),
    )
}

_BLOCK = re.compile(
    r"((?:^ *<!--.*-->\n+)*)^ *```(sh|bash|console|python)\n((?s:.*?))^ *```", re.MULTILINE
)
_DIRECTIVE = re.compile(r"<!-- (test \w+|not run)\b:? *(.*?) *-->")


@dataclass(frozen=True)
class Block:
    line: int
    language: str
    text: str
    directives: dict[str, str]

    def commands(self):
        """Of a shell block: each command with its continuation lines, and with no comment."""
        lines = self.text.replace("\\\n", " ").splitlines()
        if self.language == "console":
            lines = [line[2:] for line in lines if line.startswith("$ ")]
        return [bare for line in lines if (bare := re.sub(r"(^|\s)#( .*)?$", "", line).strip())]


def blocks_of(page):
    text, found = page.read_text("utf-8"), []
    for match in _BLOCK.finditer(text):
        line, directives = text.count("\n", 0, match.start(2)) + 1, {}
        for key, value in _DIRECTIVE.findall(match[1]):
            known = key in ("test setup", "test adds", "test status", "not run")
            assert known, f"{page.name}, line {line}: no directive is called {key!r}"
            assert value, f"{page.name}, line {line}: {key!r} needs a value or a reason"
            directives[key] = f"{directives[key]} && {value}" if key in directives else value
        found.append(Block(line, match[2], textwrap.dedent(match[3]), directives))
    return found


def unknown_words(command):
    """The commands and flags that a shell line gives to our programs, and that they lack."""
    lexer = shlex.shlex(command, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    unknown, current = [], None
    for word in lexer:
        if word in PROGRAMS:
            current = PROGRAMS[word]
        elif current is None or set(word) <= set("|&;<>()") or word == "--":
            current = None
        elif re.match(r"-\D|-0$", word):
            flags = {flag for p in current.params for flag in (*p.opts, *p.secondary_opts)}
            if word.partition("=")[0] not in {*flags, "-h", "--help"}:
                unknown.append(word)
        elif hasattr(current, "commands") and (current := current.commands.get(word)) is None:
            unknown.append(word)
    return unknown
