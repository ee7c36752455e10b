"""The controls across a cohort: changes of contingency, and sessions against their yoked ones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bmiloop.analysis.change import signed_rank_p
from bmiloop.results.conditioning.contingencies import CLAIMS
from bmiloop.results.member import Member
from bmiloop.results.numbers import Detail, Numbers
from bmiloop.results.significance import POOLED_ALPHA, stouffer_combined_p

CONTROLS = *CLAIMS.values(), "partner_exceeds_yoked"
_FEWEST_PAIRS = 6  # with fewer, a signed-rank test cannot be significant


@dataclass(frozen=True)
class Tally:
    """One control, over the sessions that had it."""

    sessions: int
    shown: int  # of them, in which it held
    drift_p: float  # one-sided; NaN if drift could not be controlled for
    holds: Detail[bool | None]


def tally_controls(members: Mapping[str, Member]) -> dict[str, Tally]:
    """Pool each control's tests, under the name of its claim."""
    sessions = [member.numbers for member in members.values()]
    tallies = {}
    for claim in CLAIMS.values():
        own = ([s for s in each.get("switches", []) if s["claim"] == claim] for each in sessions)
        if firsts := [switches[0] for switches in own if switches]:
            ways = [(s["after_hz"] > s["before_hz"]) == (s["side"] == "up") for s in firsts]
            p = stouffer_combined_p([switch["drift_p"] for switch in firsts])
            tallies[claim] = _tally([switch["follows"] for switch in firsts], p, ways)
    # Several sessions may be yoked to one partner, which must count once.
    pairs = {each["yoked"]["partner"]: each["yoked"] for each in sessions[::-1] if "yoked" in each}
    if pairs:
        tallies["partner_exceeds_yoked"] = _tally_pairs(list(pairs.values()))
    return tallies


def _tally_pairs(pairs: list[Numbers]) -> Tally:
    earned = np.array([pair["partner_change"] for pair in pairs])
    p = stouffer_combined_p([pair["drift_p"] for pair in pairs])
    if np.isnan(p) and len(pairs) >= _FEWEST_PAIRS:
        # Drift is as likely to favour either of a pair, so enough pairs need no placebos.
        leads = earned - [pair["yoked_change"] for pair in pairs]
        p = signed_rank_p(leads) / 2
        p = p if np.median(leads) > 0 else 1 - p
    return _tally([pair["partner_exceeds"] for pair in pairs], p, (earned > 0).tolist())


def _tally(outcomes: list[bool | None], p: float, went_right_way: list[bool]) -> Tally:
    holds = None if np.isnan(p) else p < POOLED_ALPHA and 2 * sum(went_right_way) > len(outcomes)
    return Tally(
        len(outcomes), outcomes.count(True), p, holds if len(outcomes) > 1 else outcomes[0]
    )
