"""What the installed steering offers its users, as plain data. It asks only what a user could."""

import inspect
import json
import re
import subprocess
import sys
from importlib.metadata import entry_points

import msgspec
from commands import run_steering

import steering
import steering.design

STEERING = [sys.executable, "-P", "-m", "steering"]


def steering_command(*arguments, cwd=None):
    command = [*STEERING, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def command_in_process(*arguments):
    done = run_steering(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def python_names():
    """For each public function, class and method, its parameters as [name, kind, required]."""
    found = {}
    for package in (steering, steering.design):
        for name in package.__all__:
            thing = getattr(package, name)
            found[f"{package.__name__}.{name}"] = _parameters(thing)
            for member in _members(thing):
                found[f"{package.__name__}.{name}.{member}"] = _parameters(getattr(thing, member))
    return found


def commands(path=()):
    """Each command's flags, from its help."""
    text = command_in_process(*path, "--help")
    options, _, listed = text.partition("\nOptions:\n")[2].partition("\nCommands:\n")
    found = {" ".join(path): sorted(set(re.findall(r"(?m)(?:^  |, )(--?[a-z][\w-]*)", options)))}
    names = re.findall(r"(?m)^  (\w+)", listed.partition("\n\n")[0])
    for name in names:
        found |= commands((*path, name))
    return found


def mission_keys():
    """Each key, with the words that it takes."""
    return dict(_keys(msgspec.inspect.type_info(steering.Mission), ""))


def topics(names):
    def describe(name):
        facts = json.loads(command_in_process("topic", "info", name, "--json"))
        return {key: facts[key] for key in ("delivery", "key", "recorded")} | {
            "fields": sorted(facts["fields"])
        }

    return {name: describe(name) for name in names}


def plug_ins():
    groups = "steering.nodes", "steering.policies"
    return {group: sorted(entry_points(group=group).names) for group in groups}


def json_keys(value, path=""):
    """The dotted path of every key in a JSON document."""
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, path)}
    if not isinstance(value, dict):
        return set()
    below = (json_keys(item, f"{path}{key}.") for key, item in value.items())
    return {path + key for key in value}.union(*below)


def _members(thing):
    if not inspect.isclass(thing) or issubclass(thing, BaseException):
        return []
    own = (base for base in thing.__mro__ if base.__module__.startswith("steering"))
    return sorted({name for base in own for name in vars(base) if not name.startswith("_")})


def _parameters(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, p.default is p.empty and "VAR" not in p.kind.name] for p in parameters
    ]


def _keys(kind, path):
    for field in getattr(kind, "fields", ()):
        options = getattr(field.type, "types", [field.type])
        words = [word for option in options for word in getattr(option, "values", ())]
        yield path + field.encode_name, sorted(words)
        yield from _keys(field.type, f"{path}{field.encode_name}.")
    for inner in (*getattr(kind, "types", ()), *filter(None, [getattr(kind, "item_type", None)])):
        yield from _keys(inner, path)
