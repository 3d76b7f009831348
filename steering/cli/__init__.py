"""The `steering` command. Each command imports its work lazily, so that help is instant."""

import atexit
import gc
import importlib
import io
import sys
from typing import Annotated, Any, TextIO

import typer

from steering._text import printable
from steering.errors import InputError, SteeringError
from steering.mission.bundled import bundled_names

# Each is a module here with a function `command`, or with a `typer.Typer` named `app`.
_COMMANDS = (
    "init", "build", "launch", "invert", "design", "compare", "record", "replay", "bench", "node",
    "topic", "check", "export", "vehicle", "keys", "cache",
)  # fmt: skip


class _Printable:
    """A stream that lets no escape code through, whichever name or message holds one."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def main() -> None:
    """Run a command. Exit with 2 for bad input and with 1 for any other failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal that lacks ± must not lose a result
        sys.stdout.reconfigure(errors="replace")
    sys.stdout = _Printable(sys.stdout)
    sys.stderr = _Printable(sys.stderr)
    atexit.register(gc.freeze)  # a last collection, of numba and SciPy, would take 0.3 s
    try:
        _application()(prog_name="steering")
    except (SteeringError, OSError) as error:
        print(f"steering: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _application() -> typer.Typer:
    app = typer.Typer(
        help="Flies gas sensors to where they learn the most.",
        epilog=f"Bundled missions: {', '.join(bundled_names())}. Try: steering launch campus",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in _COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"steering {version('steering')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass
