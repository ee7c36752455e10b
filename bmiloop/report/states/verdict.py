"""The headline of a session or a cohort, which is worded from its claims alone."""

from collections.abc import Mapping

from bmiloop.report.page import format_p
from bmiloop.results.numbers import Claims
from bmiloop.results.states.claims import MEASURES, STATES, Closeness

NO_CONTROL = (
    "This is the paper's statistic, and it has no control for drift: a block that is nearer in "
    "time is more alike. The answer does not rest on it."
)


def headline(claims: Claims, of: str) -> str:
    """State the claims. `of` says what they rest on, as in "this session"."""
    if claims["closer_to_observation"] is None:
        return f"From {of} we cannot tell which state the BMI block is closer to."
    clauses = []
    for state in STATES:
        if measures := [each for each in MEASURES if claims[f"{each}_closer_to_{state}"]]:
            clauses.append(f"closer to {state} in its {_listed(measures)}")
    if not clauses:
        return f"In {of}, the BMI block is not shown to be closer to either state."
    return f"In {of}, the BMI block is {', but '.join(clauses)}."


def explain(reason: str) -> str:
    """Make a sentence of the reason why the test was not done."""
    return reason[0].upper() + reason[1:]


def list_scores(tests: Mapping[str, Closeness]) -> str:
    """Write each measure's z and p."""
    scores = [
        f"{test.z:+.2f} for {measure} ({format_p(test.p)})" for measure, test in tests.items()
    ]
    return (
        f"{_listed(scores)}. Above 0 is towards observation, and p allows for the three measures."
    )


def quote_paper(statistics: list[str]) -> list[str]:
    """Give the paper's statistics, if any, in a sentence that makes no finding of them."""
    if not statistics:
        return []
    return [f"The paper's statistics, which drift alone can raise: {'; '.join(statistics)}."]


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
