"""The errors that reach a user as one message, with no traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class SteeringError(Exception):
    """A failure whose message says what went wrong. Commands exit with status 1."""


class InputError(SteeringError, ValueError):
    """Bad input. The message names the file, the place in it and the cause. Exit status 2."""


class MissingExtraError(InputError):
    """An optional dependency is not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the `{extra}` extra. "
            f"In a clone of steering, run: pip install '.[{extra}]'"
        )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write, such as a full disk, into one message that names the file."""
    try:
        yield
    except OSError as error:
        raise SteeringError(f"cannot write {path}: {error.strerror}") from None
