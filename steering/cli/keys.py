"""`steering keys`: CURVE keys for nodes on other hosts."""

from pathlib import Path
from typing import Annotated

import typer

from steering.cli._common import JsonOption, emit


def command(
    name: Annotated[str, typer.Argument(help="Who the key is for, such as a host's name.")],
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("keys"),
    as_json: JsonOption = False,
) -> None:
    """Make a key pair, for nodes on other hosts.

    Hand out NAME.key, and keep NAME.key_secret.

    \b
    Example: make one for the launcher's host and one for each other host,
      steering keys base
      steering keys van
    and admit every .key file in the folder with this in the mission file:
      [bus]
      listen = "0.0.0.0"
      port = 7400
      key = "keys/base.key_secret"
      allow = "keys"
    """
    from steering.bus.keys import write_key_pair

    public, secret = write_key_pair(out, name)
    text = f"public: {public}\nsecret: {secret} (keep it on the host that uses it)"
    emit({"public": str(public), "secret": str(secret)}, text, as_json)
