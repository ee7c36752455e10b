"""The findings that `analyze states` can state. They are the same for a session and a cohort."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from bmiloop.analysis.resampling import above_zero
from bmiloop.results.numbers import Claims
from bmiloop.results.options import ALPHA
from bmiloop.results.significance import bonferroni_p

State = Literal["observation", "movement"]
STATES: tuple[State, ...] = get_args(State)
MEASURES = "rates", "correlations", "subspace"
MATCHED_TITLE = "Which state is the BMI block closer to, at matched distances in time?"


@dataclass(frozen=True)
class Closeness:
    """Which state the BMI block is closer to by one measure, with drift controlled for."""

    z: float  # above 0 for observation, and below for movement; for a cohort, the sessions' mean
    p: float  # two-sided, and corrected for the three measures

    @property
    def closer_to(self) -> State | None:
        """The state that the BMI block is significantly closer to, if either."""
        if self.p >= ALPHA:
            return None
        return "observation" if self.z > 0 else "movement"


def corrected_p(one_sided_p: float) -> float:
    """Allow for both directions and all the measures (Bonferroni), so that all claims share 5%."""
    return float(above_zero(bonferroni_p(one_sided_p, 2 * len(MEASURES))))


def state_claims(tests: Mapping[str, Closeness] | None) -> Claims:
    """Give the claims that follow from each measure's test, or from there being none."""
    found = {measure: test.closer_to for measure, test in (tests or {}).items()}
    # Measures that point opposite ways make their own claims, but none for the whole.
    agreed = set(found.values()) - {None}
    claims = {f"closer_to_{state}": agreed == {state} for state in STATES}
    for measure in MEASURES:
        claims |= {f"{measure}_closer_to_{state}": found.get(measure) == state for state in STATES}
    return {key: claim if tests else None for key, claim in claims.items()}
