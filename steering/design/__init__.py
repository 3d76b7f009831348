"""Where to put sensors, and which paths to fly: see docs/design.md.

Each name is imported when it is first used, so that a policy loads only the parts that it needs.
"""

from typing import TYPE_CHECKING

from steering._lazy import lazy_attributes

if TYPE_CHECKING:
    from steering.design.composite import composite_basis
    from steering.design.correlation import Correlation
    from steering.design.curves import Bezier, Fourier
    from steering.design.dynamics import (
        Noisy,
        Profiled,
        Sensors,
        Snapshots,
        Stepped,
        transport_model,
    )
    from steering.design.experiment import Experiment
    from steering.design.limits import Limits
    from steering.design.monitoring import monitor, monitored
    from steering.design.paths import PathProblem
    from steering.design.problem import Problem
    from steering.design.selection import choose
    from steering.design.survey import Obscured, Survey
    from steering.design.variation import total_variation
    from steering.inference.field.posterior import Posterior
    from steering.sensors.noise import Noise
    from steering.site.lines import line_weights
    from steering.site.mesh import Mesh

__all__ = [
    "Bezier", "Correlation", "Experiment", "Fourier", "Limits", "Mesh", "Noise", "Noisy",
    "Obscured", "PathProblem", "Posterior", "Problem", "Profiled", "Sensors", "Snapshots",
    "Stepped", "Survey", "choose", "composite_basis", "line_weights", "monitor", "monitored",
    "total_variation", "transport_model",
]  # fmt: skip

_MODULES = {
    "design.composite": ("composite_basis",),
    "design.correlation": ("Correlation",),
    "design.curves": ("Bezier", "Fourier"),
    "design.dynamics": ("Noisy", "Profiled", "Sensors", "Snapshots", "Stepped", "transport_model"),
    "design.experiment": ("Experiment",),
    "design.limits": ("Limits",),
    "design.monitoring": ("monitor", "monitored"),
    "design.paths": ("PathProblem",),
    "design.problem": ("Problem",),
    "design.selection": ("choose",),
    "design.survey": ("Obscured", "Survey"),
    "design.variation": ("total_variation",),
    "inference.field.posterior": ("Posterior",),
    "sensors.noise": ("Noise",),
    "site.lines": ("line_weights",),
    "site.mesh": ("Mesh",),
}

__getattr__ = lazy_attributes(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
