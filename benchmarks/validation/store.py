"""What is kept of each flight and inversion: one file of JSON, in a folder for its kind."""

import subprocess
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

import steering
from benchmarks.validation.cases import Case
from benchmarks.validation.corpus import PROJECT
from steering.mission.offline.cache import digest
from steering.simulation.grading import Answer, Grade, Leak, grade

FORMAT = 1


class Run(msgspec.Struct, frozen=True, omit_defaults=True):
    """Some true leaks, and what was said about them."""

    name: str
    leaks: list[Leak]
    final: Answer
    in_flight: list[Answer] = []
    kinds: list[str] = []  # of the leaks, such as "roof" or "raised"
    summary: dict[str, Any] = {}  # as in a run folder
    true_goals: dict[str, float] = {}
    note: str = ""  # whatever the columns of the table have no place for

    @property
    def grade(self) -> Grade:
        return grade(self.leaks, self.final, self.in_flight)


class Stored(msgspec.Struct, frozen=True, kw_only=True):
    """One job. Only a flight through a recording has a case, readings and winds."""

    format: int = FORMAT
    code: str = ""  # a hash of the package that made it
    commit: str = ""
    cpu_s: float = 0.0
    runs: list[Run]
    case: Case | None = None
    readings: list[steering.Reading] = []  # these hold the track too
    winds: list[steering.Wind] = []


def path_of(out: Path, kind: str, name: str, overrides: tuple[str, ...]) -> Path:
    """Return where a job is kept. Each set of overrides has its own folders."""
    suffix = f"-{digest(overrides)[:8]}" if overrides else ""
    return out / f"{kind}{suffix}" / f"{name}.json"


def save(path: Path, stored: Stored) -> None:
    part = path.with_suffix(".part")
    part.write_bytes(msgspec.json.encode(stored))
    part.replace(path)


def load(path: Path) -> Stored:
    try:
        stored = msgspec.json.decode(path.read_bytes(), type=Stored)
    except (OSError, msgspec.DecodeError) as error:
        raise steering.InputError(f"{path}: not a stored result: {error}") from None
    if stored.format != FORMAT:
        raise steering.InputError(f"{path}: has format {stored.format}, and not {FORMAT}")
    return stored


def files_in(paths: list[Path]) -> list[Path]:
    """Return the given files, and those in the given folders."""
    found = [file for path in paths for file in sorted(path.rglob("*.json")) or [path]]
    return list(dict.fromkeys(found))


@cache
def code_version() -> str:
    """Return a hash of the package and of this harness, which a change to the docs leaves alone."""
    folders = Path(steering.__file__).parent, Path(__file__).parent
    return digest(path for folder in folders for path in sorted(folder.rglob("*.py")))


@cache
def commit() -> str:
    command = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    try:
        return subprocess.run(command, cwd=PROJECT, capture_output=True, text=True).stdout.strip()
    except FileNotFoundError:
        return ""
