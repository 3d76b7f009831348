"""Runs a `steering` command inside the tests' own process.

A new process spends two or three seconds on loading libraries and kernels. Use one only to test
what belongs to a process: signals, limits, its environment, or the time that it takes to start.
"""

import io
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib.metadata import entry_points
from subprocess import CompletedProcess
from unittest import mock


def run_steering(*arguments, cwd="."):
    """Return what `subprocess.run` would. An error that would print a traceback is raised."""
    (script,) = entry_points(group="console_scripts", name="steering")
    command = ["steering", *map(str, arguments)]
    status = 0
    with (
        chdir(cwd),
        mock.patch.object(sys, "argv", command),
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(io.StringIO()) as errors,
    ):
        try:
            script.load()()
        except SystemExit as ending:
            status = ending.code or 0
    return CompletedProcess(command, status, output.getvalue(), errors.getvalue())
