"""Where to put sensors, and which paths to fly. Each name is imported when it is first used."""

from importlib import import_module
from typing import Any

_MODULES = {
    "experiment": ("Experiment", "Forward"),
    "correlation": ("Correlation",),
    "problem": ("Problem",),
    "selection": ("Design", "choose"),
    "dynamics": ("Dynamics", "Noisy", "Profiled", "Sensors", "Snapshots", "Stepped"),
    "composite": ("composite_basis",),
    "monitoring": ("monitor", "monitored"),
    "variation": ("total_variation",),
    "curves": ("Bezier", "Fourier"),
    "limits": ("Limits",),
    "survey": ("Obscured", "Survey"),
    "paths": ("Flight", "PathProblem"),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
