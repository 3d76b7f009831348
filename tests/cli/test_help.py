import json
import subprocess
import sys

import pytest
import typer

import steering
from steering.cli import _application


def _steering(*arguments, flags=()):
    command = [sys.executable, *flags, "-m", "steering", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def _commands(group):
    for name, command in group.commands.items():
        yield from _commands(command) if hasattr(command, "commands") else [(name, command)]


def test_help_lists_the_missions_and_loads_no_numerics():
    done = _steering("--help", flags=["-X", "importtime"])
    assert "campus, hil, leak" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "zmq", "matplotlib"}


def test_every_command_has_an_example():
    commands = list(_commands(typer.main.get_command(_application())))
    assert len(commands) > 12
    assert [name for name, command in commands if "Example" not in command.help] == []


def test_version():
    assert _steering("--version").stdout.startswith("steering 0.")


def test_bad_input_is_one_line_and_status_2():
    done = _steering("build", "campus", "--set", "wind.sped=3", "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("\n") == 1
    assert "did you mean `speed`" in done.stderr


def test_a_speed_that_is_not_a_number_is_refused():
    done = _steering("bench", "latency", "absent.toml", "--speed", "nan")
    assert done.returncode == 2
    assert "--speed" in done.stderr


def test_build_fills_the_cache_and_clear_empties_it(tiny_mission, tmp_path, monkeypatch):
    def run(*arguments):
        return json.loads(_steering(*arguments, "--json").stdout)

    monkeypatch.setenv("STEERING_CACHE", str(tmp_path))
    arguments = "build", tiny_mission, "--set", "release.kind=steady"
    first, second = run(*arguments), run(*arguments)
    assert (first["cached"], second["cached"]) == (False, True)
    assert first["buildings"] == 2
    assert first["building_area"] == pytest.approx(800, rel=1e-3)
    assert run("cache")["bytes"] == run("cache", "clear")["bytes"] > 0
    assert run("cache")["bytes"] == 0


def test_every_public_name_is_there_and_documented():
    assert all(getattr(steering, name).__doc__ for name in steering.__all__)
