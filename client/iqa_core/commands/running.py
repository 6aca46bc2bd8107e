"""Making and running a program: exit statuses, and errors as one line."""

import os
import sys
from enum import IntEnum

import typer

from iqa_core.base.errors import ImageError, IqaError, ServerError, one_line
from iqa_core.base.text import printable


class Status(IntEnum):
    """The highest that applies is the exit status."""

    FINE = 0
    UNDER_THRESHOLD = 1
    USAGE = 2
    UNREADABLE = 3
    SERVER_FAILED = 4
    INTERRUPTED = 130
    PIPE_CLOSED = 141


def new_app(summary: str) -> typer.Typer:
    app = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,  # they would print local variables, such as a token
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def options(
        version: bool = typer.Option(
            False, "--version", callback=_print_version, help="Show the version."
        ),
    ) -> None:
        pass

    return app


def run(app: typer.Typer, also_expected: tuple[type[Exception], ...] = ()) -> None:
    """Run `app`, and turn an expected error into one line on stderr and an exit status."""
    expected: tuple[type[Exception], ...] = (IqaError, OSError, *also_expected)
    try:
        app()
    except expected as error:
        names_file = isinstance(error, OSError) and error.filename is not None
        complain(
            f"{getattr(error, 'filename', '')}: {one_line(error)}" if names_file else str(error)
        )
        status = {ImageError: Status.UNREADABLE, ServerError: Status.SERVER_FAILED}
        sys.exit(next((s for kind, s in status.items() if isinstance(error, kind)), Status.USAGE))
    except ImportError as error:  # what Ctrl-C becomes while a compiled module starts
        if not isinstance(error.__cause__, KeyboardInterrupt):
            raise
        sys.exit(Status.INTERRUPTED)


def complain(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)


def leave_closed_pipe() -> typer.Exit:
    """Return the exit to raise, and discard stdout so that flushing it at exit does not fail."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return typer.Exit(Status.PIPE_CLOSED)


def _print_version(requested: bool) -> None:
    if requested:
        from importlib.metadata import version

        print(version("iqa-toolkit"))
        raise typer.Exit
