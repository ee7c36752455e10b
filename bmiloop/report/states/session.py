"""The report on one session: its parts in order, and the answer that they add up to."""

from typing import Any

import numpy as np

from bmiloop.report.dataset import Dataset
from bmiloop.report.options import Options
from bmiloop.report.page import Report
from bmiloop.report.states.alignment import add_alignment
from bmiloop.report.states.differences import add_correlation_differences, add_rate_differences
from bmiloop.report.states.similarity import add_correlation_similarity, add_rate_similarity
from bmiloop.report.states.space import add_state_space

# Each with the fraction of the work that is done after it.
_PARTS = [
    ("State space", add_state_space, 0.35),
    ("Rates in each block", add_rate_differences, 0.4),
    ("Correlations in each block", add_correlation_differences, 0.5),
    ("Which state are the BMI block's rates like?", add_rate_similarity, 0.55),
    ("Which state are the BMI block's correlations like?", add_correlation_similarity, 0.75),
    ("Subspace alignment", add_alignment, 1.0),
]


def analyze(data: Dataset, options: Options, report: Report) -> None:
    """Compare the activity of every unit but the target across the session's blocks."""
    report.results.update(target=data.target, n_units=len(data.others))
    # A generator for each part, so that skipping one leaves the others' numbers as they were.
    generators = np.random.default_rng(options.seed).spawn(len(_PARTS))
    for (title, add_part, done), rng in zip(_PARTS, generators, strict=True):
        with report.section(title):
            add_part(data, options, report, rng)
        report.show_progress(done)
    report.answer = _answer(report.results)


def _answer(results: dict[str, Any]) -> list[str]:
    indices = {
        f"{what}s": found
        for what in ("rate", "correlation")
        if (found := results.get(f"{what}_similarity"))
    }
    lines = []
    if indices:
        leanings = {what: _leaning(found) for what, found in indices.items()}
        if len(set(leanings.values())) == 1:
            leanings = {" and ".join(leanings): next(iter(leanings.values()))}
        clauses = "; ".join(f"{what} are {leaning}" for what, leaning in leanings.items())
        figures = " and ".join(
            f"{found['index']:.2f} for {what} (chance {found['chance']:.2f})"
            for what, found in indices.items()
        )
        lines += [
            f"In the BMI block, the population's {clauses}.",
            f"The similarity index, from 0 for movement to 1 for observation, is {figures}. It "
            "describes this session; testing it takes a cohort.",
        ]
    counts = [
        f"{what}s differ in {sum(pair['p'] < 0.05 for pair in pairs)} of {len(pairs)}"
        for what in ("rate", "correlation")
        if (pairs := [p for p in results.get(f"{what}_differences", []) if np.isfinite(p["p"])])
    ]
    if counts:
        lines.append(f"Among the pairs of blocks, {' and '.join(counts)} (p < 0.05).")
    if (difference := results.get("alignment", {}).get("difference")) is not None:
        lines.append(
            "The BMI block's subspace alignment with observation, less that with movement, is "
            f"{difference:+.3f}."
        )
    return lines


def _leaning(found: dict[str, float]) -> str:
    """An index leans to the end that it is more than halfway to, from chance."""
    if found["index"] > (1 + found["chance"]) / 2:
        return "closer to observation than to movement"
    if found["index"] < found["chance"] / 2:
        return "closer to movement than to observation"
    return "not clearly closer to observation or to movement"
