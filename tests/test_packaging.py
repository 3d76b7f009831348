"""An editable install finds every file, so only this shows what a wheel would lack."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_wheel_holds_every_file():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    patterns = ["*.py", *setup["package-data"]["*"]]
    for package, folder in setup["package-dir"].items():
        for file in (ROOT / folder).rglob("*.*"):
            parents = file.relative_to(ROOT / folder).parts[:-1]
            if "__pycache__" not in parents:
                assert ".".join([package, *parents]) in setup["packages"], file
                assert any(map(file.match, patterns)), file
