"""The `[columns]` table of a mission file."""

from steering.mission.keys import Section


class Columns(Section, frozen=True, kw_only=True):
    pass
