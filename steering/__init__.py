"""Flies gas sensors to where they learn the most.

The names here and in `steering.design` are the public ones: see docs/python.md. Each is imported
when it is first used, so that commands and nodes start quickly.
"""

from typing import TYPE_CHECKING

from steering._lazy import lazy_attributes

if TYPE_CHECKING:
    from steering.errors import InputError, SteeringError
    from steering.mission.estimator import Estimator
    from steering.mission.load import load_mission
    from steering.mission.schema import Mission
    from steering.planning.policies.base import Policy, Setting, Situation
    from steering.records import Estimate, Reading, Waypoint, Wind
    from steering.results.inversion import invert
    from steering.results.pages.design import write_proposal
    from steering.results.pages.folder import write_run
    from steering.results.proposals.designer import propose
    from steering.results.result import Result
    from steering.runtime.compare import compare
    from steering.runtime.inprocess import fly, simulate
    from steering.runtime.node import Node
    from steering.simulation.scenario import Scenario, build

__all__ = [
    "Estimate", "Estimator", "InputError", "Mission", "Node", "Policy", "Reading", "Result",
    "Scenario", "Setting", "Situation", "SteeringError", "Waypoint", "Wind", "build", "compare",
    "fly", "invert", "load_mission", "propose", "simulate", "write_proposal", "write_run",
]  # fmt: skip

_MODULES = {
    "runtime.node": ("Node",),
    "errors": ("InputError", "SteeringError"),
    "results.proposals.designer": ("propose",),
    "mission.estimator": ("Estimator",),
    "results.inversion": ("invert",),
    "records": ("Estimate", "Reading", "Waypoint", "Wind"),
    "results.result": ("Result",),
    "mission.load": ("load_mission",),
    "simulation.scenario": ("Scenario", "build"),
    "mission.schema": ("Mission",),
    "planning.policies.base": ("Policy", "Setting", "Situation"),
    "results.pages.design": ("write_proposal",),
    "results.pages.folder": ("write_run",),
    "runtime.compare": ("compare",),
    "runtime.inprocess": ("fly", "simulate"),
}

__getattr__ = lazy_attributes(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
