"""`--set section.key=value`, applied to the tables of a mission file before they are checked."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from steering.errors import InputError

# These may also name a file from the working folder, and not only from the mission's.
_FILES = "site.map", "site.mesh", "wind.file", "truth.recording", "truth.wind"


class Override(NamedTuple):
    key: str  # names with dots between them
    value: Any
    text: str  # how messages show it


def parse_overrides(overrides: Iterable[str] | Mapping[str, Any]) -> list[Override]:
    """A dict within a dict changes the keys that it has, and leaves the rest of its table."""
    if isinstance(overrides, Mapping):
        return list(_leaves(overrides, ""))
    parsed = []
    for text in overrides:
        key, equals, value = (part.strip() for part in text.partition("="))
        parsed.append(Override(key if equals else "", _parse_value(value), text))
    return parsed


def apply_override(tables: dict[str, Any], override: Override) -> None:
    """In a list of tables, `drone.uav1.speed` or `drone.0.speed` sets one and `drone.speed` all."""
    key, value, text = override
    names = key.replace("[", ".").replace("]", "").split(".")
    if not all(names):
        raise InputError(f"--set {text}: write it as section.key=value")
    if key in _FILES and Path(str(value)).is_file():
        value = str(Path(str(value)).resolve())  # as the shell completed it
    try:
        _assign(tables, names, value)
    except LookupError as error:
        raise InputError(f"--set {text}: {error.args[0]}") from None


def _leaves(table: Mapping[str, Any], prefix: str) -> Iterator[Override]:
    for name, value in table.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and value:
            yield from _leaves(value, f"{key}.")
        else:
            yield Override(key, _plain(value), f"{key}={value!r}")


def _plain(value: Any) -> Any:
    """Return a copy in TOML's types, of a value that may hold tuples, arrays or paths."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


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
