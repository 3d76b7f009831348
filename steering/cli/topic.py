"""`steering topic`: the messages of a running mission."""

import itertools
import json
import os
import time
from contextlib import suppress
from typing import Annotated, Any

import typer

from steering.cli._bus import (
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
    help="Read and write the topics of a running mission.\n\n"
    "\b\nExample:\n  steering topic echo readings",
    no_args_is_help=True,
)

_CLIENT = f"topic-{os.getpid()}"
_OPEN = "readings", "wind", "waypoints"  # the topics that a user may publish on
_Topic = Annotated[str, typer.Argument(help="A name from `steering topic list`.")]
_Only = Annotated[str | None, typer.Option(metavar="NAME", help="One sensor, drone or node.")]
_Count = Annotated[
    int | None, typer.Option("--count", "-n", min=1, help="Stop after this many messages.")
]
_Seconds = Annotated[float | None, typer.Option(min=0, help="Stop after this long.")]


@app.command("list")
def list_topics(
    run: RunOption = None,
    connect: ConnectOption = None,
    key: KeyOption = None,
    hub_key: HubKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show each topic's type and delivery.

    \b
    Example:
      steering topic list
    """
    from steering.runtime.inspection import topic_names

    with open_bus(locate(run, connect, key, hub_key), _CLIENT) as bus:
        topics = [_facts(name) for name in topic_names(bus)]
    cells = [[value or "" for value in topic.values()] for topic in topics]
    emit({"topics": topics}, table([["NAME", "TYPE", "DELIVERY", "KEY"], *cells]), as_json)


@app.command()
def info(topic: _Topic, as_json: JsonOption = False) -> None:
    """Show a topic's delivery and the fields of its messages. No mission need be running.

    \b
    Example:
      steering topic info readings
    """
    from steering.runtime.inspection import field_types
    from steering.runtime.topics import TOPICS

    row = TOPICS[name := _name(topic)]
    facts, fields = _facts(name), field_types(row.type)
    rows = [[label, value or "-"] for label, value in facts.items()]
    rows += [[f"  .{field}", kind] for field, kind in fields.items()]
    emit(facts | {"recorded": row.recorded, "fields": fields}, table(rows), as_json)


@app.command()
def echo(
    topic: _Topic,
    count: _Count = None,
    once: Annotated[bool, typer.Option("--once", help="The same as --count 1.")] = False,
    seconds: _Seconds = None,
    only: _Only = None,
    history: Annotated[bool, typer.Option("--history", help="From the mission's start.")] = False,
    run: RunOption = None,
    connect: ConnectOption = None,
    key: KeyOption = None,
    hub_key: HubKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print a topic's messages, one JSON object a line.

    \b
    Example:
      steering topic echo readings --only uav1 --count 5
    """
    import msgspec

    from steering.runtime.inspection import follow

    bodies = []
    with open_bus(locate(run, connect, key, hub_key), _CLIENT) as bus, suppress(KeyboardInterrupt):
        messages = follow(bus, _name(topic), only, history, seconds)
        for message in itertools.islice(messages, 1 if once else count):
            line = msgspec.json.encode(message.body).decode()
            if as_json:
                bodies.append(json.loads(line))
            else:
                print(line, flush=True)
    if as_json:
        emit({"topic": _name(topic), "messages": bodies}, "", as_json)


@app.command()
def hz(
    topic: _Topic,
    count: _Count = None,
    seconds: _Seconds = 3.0,
    only: _Only = None,
    run: RunOption = None,
    connect: ConnectOption = None,
    key: KeyOption = None,
    hub_key: HubKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure a topic's rate, by the times at which its messages reach the hub.

    \b
    Example:
      steering topic hz estimates --seconds 5
    """
    from steering.runtime.inspection import Rate, follow

    rate = Rate()
    with open_bus(locate(run, connect, key, hub_key), _CLIENT) as bus, suppress(KeyboardInterrupt):
        for message in itertools.islice(follow(bus, _name(topic), only, False, seconds), count):
            rate.add(message)
    result = {"topic": _name(topic), "messages": rate.count, "hz": rate.hz}
    text = f"{rate.hz:.2f} Hz over {rate.count} messages; the longest gap was {rate.gap:.3f} s"
    emit(result | {"longest_gap_s": rate.gap}, text, as_json)


@app.command()
def pub(
    topic: _Topic,
    message: Annotated[str, typer.Argument(help="The message, as a JSON object.")],
    count: Annotated[
        int, typer.Option("--count", "-n", min=1, help="How often. A `seq` counts up.")
    ] = 1,
    rate: Annotated[float, typer.Option(min=0.001, help="Messages a second.")] = 1.0,
    run: RunOption = None,
    connect: ConnectOption = None,
    key: KeyOption = None,
    hub_key: HubKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Publish a message, and wait until the hub has it.

    \b
    Example:
      steering topic pub readings \\
        '{"sensor": "van", "seq": 0, "time": 5, "x": 60, "y": 0, "value": 0.02}'
    """
    topic, body = _name(topic), _parse(message)
    if topic not in _OPEN and not topic.startswith("user/"):
        choices = f"{', '.join(_OPEN)} or user/ANYTHING"
        raise InputError(f"{topic} is for the mission's own nodes: publish on {choices}")
    with open_bus(locate(run, connect, key, hub_key), _CLIENT) as bus:
        bus.sync()
        start = time.monotonic()
        for number in range(count):
            while (early := start + number / rate - time.monotonic()) > 0:
                bus.receive(early)
            counted = {"seq": body["seq"] + number} if type(body.get("seq")) is int else {}
            bus.publish(topic, body | counted)
        bus.sync()
        if bus.refused:
            raise InputError(f"the hub dropped the message: {bus.refused[0]}")
    emit({"topic": topic, "published": count}, f"published {count} on {topic}", as_json)


def _facts(name: str) -> dict[str, Any]:
    from steering.runtime.topics import TOPICS

    row = TOPICS[name]
    return {"name": name, "type": row.type.__name__, "delivery": row.delivery, "key": row.key}


def _name(topic: str) -> str:
    from steering.runtime.topics import TOPICS

    name = topic.removeprefix("/")  # as ROS writes them
    TOPICS[name]  # refuses an unknown one
    return name


def _parse(text: str) -> dict[str, Any]:
    try:
        body = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the message is not JSON: {error}") from None
    if not isinstance(body, dict):
        raise InputError("the message must be a JSON object")
    return body
