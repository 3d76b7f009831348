"""Says `leak`, `clear` or `inconclusive`. An all-clear must be earned."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from steering.inference.unseen import WINDOW
from steering.records import Fault, VerdictKind

_NAMED = 3  # faults in a reason. The rest are counted.
_WORDS = {
    "silent": "is silent",
    "stuck": "is stuck",
    "zero": "reads zero",
    "step": "has stepped",
    "drift": "has drifted",
    "saturated": "is saturated",
    "clock": "has a wrong clock",
}


class Verdict(NamedTuple):
    kind: VerdictKind
    reason: str | None  # why it is inconclusive, or why a leak is not trusted

    @property
    def trusted(self) -> bool:
        return self.reason is None


class Standard(NamedTuple):
    """What an all-clear takes."""

    most_unseen: float  # of the site's area
    # A leak may begin at any time, so a sensor that is silent or has only just recovered is a gap.
    # For one steady release, what a sensor has seen stays seen.
    is_continuous: bool

    def gaps(self, faults: Mapping[str, Sequence[Fault]], now: float) -> list[str]:
        """Return, in words, the faults that stand in the way of an all-clear at the time `now`."""
        found = []
        for name, own in faults.items():
            if not self.is_continuous:
                own = [fault for fault in own if fault.end is None and fault.kind != "silent"]
            if lasting := [fault for fault in own if fault.end is None]:
                found.append(f"{name} {_WORDS[lasting[-1].kind]}")
            elif any(fault.end is not None and fault.end > now - WINDOW for fault in own):
                found.append(f"{name} has only just recovered")
        return found

    def long_gaps(self, faults: Mapping[str, Sequence[Fault]]) -> list[str]:
        """Return, in words, the past faults in which a whole leak could have come and gone."""
        found = []
        for name, own in faults.items() if self.is_continuous else ():
            longest = max((f.end - f.start for f in own if f.end is not None), default=0.0)
            if longest >= WINDOW:
                found.append(f"{name} was out for {longest:,.0f} s")
        return found


def judge(
    standard: Standard, has_source: bool, doubt: str | None, gaps: list[str], unseen: float
) -> Verdict:
    """Return the verdict. Without a source, it is `clear` only if nothing stands in the way.

    `doubt` is any reason to distrust the answer, `gaps` names the instruments' faults, and `unseen`
    is the share of the site on which a leak could hide.
    """
    if has_source:
        return Verdict("leak", doubt)
    reasons = gaps[:_NAMED]
    if len(gaps) > _NAMED:
        reasons.append(f"{len(gaps) - _NAMED} more instruments have faults")
    if doubt:
        reasons.append(doubt)
    if unseen > standard.most_unseen and not doubt:
        reasons.append(f"a leak could hide on {100 * unseen:.0f} % of the site")
    return Verdict("inconclusive", "; ".join(reasons)) if reasons else Verdict("clear", None)
