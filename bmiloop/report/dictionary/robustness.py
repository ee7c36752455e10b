"""One session's convergence by the paper's other estimates."""

from bmiloop.analysis.dictionary.distance import convergence_percent
from bmiloop.report.page import Report, format_count
from bmiloop.results.dictionary.robustness import Robustness


def show_robustness(report: Report, found: Robustness) -> None:
    """List the paper's checks of its convergence."""
    few = format_count(len(found.few_units), "unit")
    report.say(
        "The paper checks its convergence by repeating the estimate, which is random, and with the "
        f"units whose rates vary least between the epochs: here {few}."
    )
    rows = {
        "KL divergence, mean of the repeats": found.kl_mean,
        "KL divergence, standard deviation of the repeats": found.kl_sd,
        f"KL divergence, {few}": found.kl,
        f"KL divergence, {few}, with a prior for every possible word": found.kl_full_prior,
        f"Hellinger distance, {few}": float(convergence_percent(*found.to_task.hellinger)),
    }
    report.table("robustness", {"estimate": "Estimate", "percent": "Convergence (%)"}, rows.items())
