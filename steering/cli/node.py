"""`steering node`: the processes of a running mission."""

import os
from pathlib import Path
from typing import Annotated

import typer

from steering.cli._bus import (
    PATIENCE,
    ConnectOption,
    HubKeyOption,
    KeyOption,
    RunOption,
    locate,
    open_bus,
    table,
)
from steering.cli._common import JsonOption, emit
from steering.errors import InputError

app = typer.Typer(
    help="List the nodes of a running mission, or run one.\n\n\b\nExample:\n  steering node list",
    no_args_is_help=True,
)


@app.command("list")
def list_nodes(
    run: RunOption = None,
    connect: ConnectOption = None,
    key: KeyOption = None,
    hub_key: HubKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show each node's kind, process and health.

    \b
    Example:
      steering node list --run runs/first
    """
    from msgspec import to_builtins

    from steering.runtime.inspection import node_health

    with open_bus(locate(run, connect, key, hub_key), "node-list") as bus:
        nodes = node_health(bus)
    rows = [[n.name, n.kind, str(n.pid or "-"), n.state, str(n.restarts), n.note] for n in nodes]
    head = ["NAME", "KIND", "PID", "STATE", "RESTARTS", "NOTE"]
    emit({"nodes": to_builtins(nodes)}, table([head, *rows]), as_json)


@app.command("run")
def run_node(
    name: Annotated[
        str, typer.Argument(help="A node listed in bus.remote, a kind of node, or a Python file.")
    ],
    run: RunOption = None,
    connect: ConnectOption = None,
    key: KeyOption = None,
    hub_key: HubKeyOption = None,
    site: Annotated[
        Path | None, typer.Option(help="This host's copy of the mission's map or mesh.")
    ] = None,
) -> None:
    """Run a node here, until the mission ends.

    \b
    Examples:
      steering node run dashboard
      steering node run examples/alarm_node.py
      steering node run planner --connect tcp://base:7400 \\
        --key keys/van.key_secret --hub-key keys/base.key
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads: nodes share the cores
    from steering.runtime.guest import run_guest

    if site and not site.is_file():
        raise InputError(f"--site {site}: no such file")
    run_guest(locate(run, connect, key, hub_key), name, PATIENCE, site)
