"""Large-eddy simulation of a site's air and leaks: the truth that the inference is judged by.

It shares no closure, profile or particle model with the inference. docs/record.md has the method.
"""

from steering.simulation.les.missions import setup_from_mission
from steering.simulation.les.recording import record
from steering.simulation.les.setup import Building, Leak, Setup, Weather

__all__ = ["Building", "Leak", "Setup", "Weather", "record", "setup_from_mission"]
