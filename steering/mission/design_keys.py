"""The `[design]` table of a mission file."""

from steering.mission.keys import Section


class Design(Section, frozen=True, kw_only=True):
    pass
