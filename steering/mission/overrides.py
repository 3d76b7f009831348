"""`--set section.key=value`, applied to the tables of a mission file before they are checked."""

import tomllib
from pathlib import Path
from typing import Any

from steering.errors import InputError

# These may also name a file from the working folder, and not only from the mission's.
_FILES = "site.map", "site.mesh", "wind.file", "truth.recording", "truth.wind"


def apply_override(tables: dict[str, Any], override: str) -> None:
    """In a list of tables, `drone.uav1.speed` or `drone.0.speed` sets one and `drone.speed` all."""
    key, equals, text = (part.strip() for part in override.partition("="))
    names = key.replace("[", ".").replace("]", "").split(".")
    if not equals or not all(names):
        raise InputError(f"--set {override}: write it as section.key=value")
    value = _parse_value(text)
    if key in _FILES and Path(str(value)).is_file():
        value = str(Path(str(value)).resolve())  # as the shell completed it
    try:
        _assign(tables, names, value)
    except LookupError as error:
        raise InputError(f"--set {override}: {error.args[0]}") from None


def _parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text  # a bare word, since the shell has eaten the quotes


def _assign(target: Any, names: list[str], value: Any) -> None:
    name, rest = names[0], names[1:]
    if isinstance(target, dict):
        if rest:
            _assign(target.setdefault(name, {}), rest, value)
        else:
            target[name] = value
    elif not isinstance(target, list):
        raise LookupError(f"{target!r} is a value, and has no key `{name}`")
    elif (index := _index(target, name)) is not None:
        if rest:
            _assign(target[index], rest, value)
        else:
            target[index] = value
    elif rest or name.isdigit() or not target:
        raise LookupError(f"none of the {len(target)} entries is `{name}`")
    else:
        for entry in target:
            _assign(entry, names, value)


def _index(entries: list[Any], name: str) -> int | None:
    for index, entry in enumerate(entries):
        if name == str(index) or (isinstance(entry, dict) and entry.get("name") == name):
            return index
    return None
