"""The missions that come with the package."""

from importlib.util import find_spec
from pathlib import Path


def bundled_folder() -> Path:
    spec = find_spec("steering_launch")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("steering is not installed: run `pip install .` in its folder")
    return Path(spec.origin).parent


def bundled_names() -> list[str]:
    return sorted(path.stem for path in bundled_folder().glob("*.toml"))
