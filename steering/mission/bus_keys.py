"""The `[bus]` table of a mission file."""

from steering.mission.keys import Section


class Bus(Section, frozen=True, kw_only=True):
    pass
