"""A launched process's tie to its launcher.

Standard input brings one line of instructions and then stays open. Its end means "stop", and the
kernel ends it however the launcher dies. Standard output carries the cause of a failure that no
restart can cure.
"""

import os
import select
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import msgspec

from steering.errors import InputError, SteeringError

LIFELINE = 0  # the descriptor that turns readable when it is time to stop
FATAL, BAD_INPUT = 3, 4  # the exit statuses that ask for no restart

_Instructions = TypeVar("_Instructions")


def read_instructions(kind: type[_Instructions]) -> _Instructions:
    line = sys.stdin.buffer.readline()
    if not line:
        sys.exit(0)
    return msgspec.json.decode(line, type=kind)


def divert_output() -> int:
    """Send what a node prints to standard error. Returns the descriptor for a fatal error."""
    error_pipe = os.dup(1)
    os.dup2(2, 1)
    return error_pipe


@contextmanager
def tied_to_launcher(error_pipe: int, grace: float) -> Iterator[None]:
    """Report a fatal error, and exit `grace` seconds after the lifeline ends at the latest.

    The instructions must have been read: they would look like the lifeline's end.
    """
    threading.Thread(target=_exit_when_cut, args=(grace,), daemon=True).start()
    status = 0
    try:
        yield
    except SteeringError as error:
        os.write(error_pipe, str(error).encode(errors="replace")[:4000])
        status = BAD_INPUT if isinstance(error, InputError) else FATAL
    sys.stdout.flush()
    os._exit(status)  # taking down numba and SciPy in order would only delay the end


def _exit_when_cut(grace: float) -> None:
    select.select([LIFELINE], [], [])
    time.sleep(grace)
    os._exit(1)
