"""How trials count towards a success rate, alike in the console and in an animal's record."""

from collections.abc import Mapping

from bmiloop.messages import CUT_SHORT, WON, Outcome


def count_successes(outcomes: Mapping[Outcome, int]) -> tuple[int, int]:
    """From the number of trials with each outcome: those won, and all that were not cut short."""
    n_trials = sum(n for outcome, n in outcomes.items() if outcome not in CUT_SHORT)
    return sum(outcomes.get(outcome, 0) for outcome in WON), n_trials
