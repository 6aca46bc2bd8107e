"""The exception tree."""


class IqaError(Exception):
    """Anything that this package refuses or fails to do. The message is one line, for people."""


class ImageError(IqaError):
    """An image cannot be read, or is over a limit."""


class ModelError(IqaError):
    """There is no such model, or its bundle is damaged."""


class ServerError(IqaError):
    """The server cannot be reached, failed, or missed the deadline."""


class OutputError(IqaError):
    """An output cannot be written, or would replace something that must stay."""


def one_line(error: BaseException) -> str:
    """Return a third party's error as a clause for one of our messages."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split()) or type(error).__name__
