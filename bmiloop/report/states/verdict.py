"""The answer for a session or a cohort. Its headline is worded from the claims alone."""

from collections.abc import Mapping

from bmiloop.report.page import format_p
from bmiloop.results.numbers import Claims, Results
from bmiloop.results.parts import Skipped, parts_in
from bmiloop.results.states.claims import MEASURES, STATES, Closeness

NO_CONTROL = (
    "This is the paper's statistic, and it has no control for drift: a block that is nearer in "
    "time is more alike. The answer does not rest on it."
)


def answer(results: Results, of: str, scores: str | Skipped, papers: list[str]) -> list[str]:
    """State the claims, then our test's scores or why it was skipped, then the paper's statistics.

    `of` says what they rest on, as in "this session".
    """
    if not any(part.found for part in parts_in(results)):
        return []
    lines = [_headline(results.claims(), of)]
    if isinstance(scores, Skipped):
        lines.append(scores.reason[0].upper() + scores.reason[1:])
    else:
        lines.append(f"At matched distances in time, {scores}")
    if papers:
        lines.append(f"The paper's statistics, which drift alone can raise: {'; '.join(papers)}.")
    return lines


def list_scores(tests: Mapping[str, Closeness]) -> str:
    """Write each measure's z and p."""
    scores = [
        f"{test.z:+.2f} for {measure} ({format_p(test.p)})" for measure, test in tests.items()
    ]
    return (
        f"{_listed(scores)}. Above 0 is towards observation, and p allows for the three measures."
    )


def _headline(claims: Claims, of: str) -> str:
    if claims["closer_to_observation"] is None:
        return f"From {of} we cannot tell which state the BMI block is closer to."
    clauses = []
    for state in STATES:
        if measures := [each for each in MEASURES if claims[f"{each}_closer_to_{state}"]]:
            clauses.append(f"closer to {state} in its {_listed(measures)}")
    if not clauses:
        return f"In {of}, the BMI block is not shown to be closer to either state."
    return f"In {of}, the BMI block is {', but '.join(clauses)}."


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
