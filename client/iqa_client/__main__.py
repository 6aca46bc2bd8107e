"""The start of `iqa-client`."""

import sys

_INTERRUPTED = 130


def main() -> None:
    """Run the command. It is imported here, so that an early Ctrl-C is as quiet as a late one."""
    try:
        from iqa_client._cli import main as run

        run()
    except BaseException as error:
        # Python wraps what is raised while a class is made or a compiled module starts.
        if not isinstance(error.__cause__ or error, KeyboardInterrupt):
            raise
        sys.exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
