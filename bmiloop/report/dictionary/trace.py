"""Did the words change from rest to rest, and towards the task's? Figures 3, 6 and 7A."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis.dictionary.distance import (
    bootstrap_distances,
    convergence_percent,
    exchanged_counts,
    hellinger,
    kl_bits,
)
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Float64s, Int64s
from bmiloop.report.dictionary.design import TRIALS
from bmiloop.report.dictionary.study import (
    BIN_SIZES_MS,
    MOSTLY_RARE,
    ROLE_COLOURS,
    Study,
    count_words,
)
from bmiloop.report.dictionary.vocabulary import label_bin_sizes
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import GREY, INK, RED

_KL_WORDS = 1e6  # over all bootstraps of an epoch: about a second's work
_MOST_KL_EPOCHS = 8  # pairs grow as the square


def list_distances(study: Study, report: Report) -> None:
    labels = list(study.epochs)
    distances = {a: {b: _hellinger(study, a, b) for b in labels} for a in labels}
    report.results["hellinger"] = distances
    report.say("Hellinger distance: 0 is the same, and 1 is no word in common.")
    report.table("hellinger", ["epoch", *labels], ([a, *distances[a].values()] for a in labels))
    if study.rarity() <= MOSTLY_RARE:  # beyond that, the estimate is all prior
        labels = labels if len(labels) <= _MOST_KL_EPOCHS else study.main_labels()
        divergences = {a: {b: _kl(study, a, b) for b in labels if b != a} for a in labels}
        report.results["kl_bits_per_s"] = divergences
        report.say(
            "KL divergence of the row from the column, in bits/s. It is an extrapolation, and can "
            "fall below 0 for epochs that are alike or overlap."
        )
        rows = ([a, *map(divergences[a].get, labels)] for a in labels)
        report.table("kl_bits_per_s", ["epoch", *labels], rows)
    report.answer = [  # until `judge` has a better one
        "These data cannot say whether the task left a trace."
        if study.rests
        else "No trace can be looked for without epochs before and after a task."
    ]


def judge(study: Study, report: Report) -> None:
    before, task, after = study.roles()
    apart = _hellinger(study, before, after)
    null_change, null_score = _exchange_rests(study)
    change = {
        "hellinger": apart,
        "chance": null_change.mean(),
        "p": share_as_large(apart, null_change),
        "kl_bits_per_s": _kl(study, before, after),
        "bootstrap": {label: _bootstrap(study, label) for label in (before, after)},
    }
    scores = {
        label: {
            name: float(convergence_percent(of(study, before, label), of(study, after, label)))
            for name, of in (("hellinger", _hellinger), ("kl", _kl))
        }
        for label in (task, TRIALS)
        if label in study.epochs
    }
    score = scores[task]["hellinger"]
    tails = share_as_large(score, null_score), share_as_large(-score, -null_score)
    convergence = scores[task] | {"chance": null_score.mean(), "p": np.minimum(2 * min(tails), 1)}
    report.results |= {
        "roles": {"before": before, "task": task, "after": after},
        "change": change,
        "convergence": convergence | {"all_trials": scores.get(TRIALS)},
    }
    report.answer[:1] = _in_words(study, change, convergence)
    report.say(
        f"Convergence is how much nearer the words of {task} are to {after} than to "
        f"{before}, as a share of the larger distance. The longer of the two tends to be nearer "
        "whatever happened, so chance need not be 0. By the KL divergence it is "
        + (f"{convergence['kl']:z.1f}%." if np.isfinite(convergence["kl"]) else "not defined.")
    )
    figure = Figure((9, 3.1))
    scatter, middle, right = figure.subplots(1, 3)
    _draw_words(scatter, study, before, after)
    draw_against_null(middle, change["hellinger"], null_change, "Exchanges")
    middle.set(xlabel="Before to after (Hellinger)", title=f"Change: {format_p(change['p'])}")
    draw_against_null(right, score, null_score, "Exchanges")
    right.set(xlabel="Convergence (%)", title=f"Direction: {format_p(convergence['p'])}")
    right.legend(loc="best")
    method = (
        "Left: a dot for each word that both epochs have. Chance: stretches of the two, dealt out "
        f"between them at random {len(null_score):,} times."
    )
    report.figure("trace", figure, method)
    report.say(
        "The paper's baseline is the distance between two resamples of one epoch's words. It takes "
        "bins for independent and never meets a new word, so unchanged activity can exceed it."
    )
    report.table(
        "baselines",
        ["measure", "before to after", "baseline of", "mean", "2.5%", "97.5%", "resamples"],
        (
            [name, change[key], label, *baselines[key].values()]
            for key, name in (("hellinger", "Hellinger"), ("kl_bits_per_s", "KL (bits/s)"))
            for label, baselines in change["bootstrap"].items()
        ),
    )


def draw_bin_sizes(study: Study, report: Report) -> None:
    before, task, after = study.roles()
    tasks = [label for label in dict.fromkeys((task, TRIALS)) if label in study.epochs]
    spans = [study.epochs[label].spans for label in (before, after, *tasks)]
    found: dict[str, Any] = {label: {before: [], after: []} for label in tasks}
    for size_ms in BIN_SIZES_MS:
        old, new, *others = count_words(study.trains, spans, size_ms).counts
        for label, counts in zip(tasks, others, strict=True):
            found[label][before].append(hellinger(counts, old))
            found[label][after].append(hellinger(counts, new))
    report.results["by_bin"] = {"bin_ms": BIN_SIZES_MS, "hellinger": found}
    figure = Figure((9, 3))
    left, right = figure.subplots(1, 2)
    for label, colour in zip((before, after), ROLE_COLOURS[::2], strict=True):
        left.plot(BIN_SIZES_MS, found[task][label], "o-", color=colour, markersize=3, label=label)
    for label, colour in zip(tasks, (RED, GREY), strict=False):
        scores = convergence_percent(found[label][before], found[label][after])
        right.plot(BIN_SIZES_MS, scores, "o-", color=colour, markersize=3, label=label)
    left.set(ylabel="Distance (Hellinger)", ylim=(0, 1.03), title=f"From {task}")
    right.axhline(0, color=INK, linewidth=0.8)
    right.set_ylabel("Convergence (%)")
    for axes in (left, right):
        label_bin_sizes(axes)
        axes.legend()
    method = "As distances near 1, hardly a word repeats, and convergence says nothing."
    report.figure("bin_sizes", figure, method)


def draw_against_null(axes: Axes, value: float, null: Float64s, what: str) -> None:
    finite = null[np.isfinite(null)]
    spread = len(finite) and np.ptp(finite) > 1e-9
    axes.hist(
        finite if spread else finite.round(6), 25 if spread else 1, color=GREY, label="chance"
    )
    axes.axvline(value, color=RED, label="data")
    axes.set_ylabel(what)
    axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(axis="x", useOffset=False)


def _hellinger(study: Study, a: str, b: str) -> float:
    return hellinger(study.counts(a), study.counts(b))


def _kl(study: Study, a: str, b: str) -> float:
    """Seeded afresh, so that a pair has one value wherever the report gives it."""
    rng = np.random.default_rng(study.options.seed)
    return _kl_bits_per_s(study.counts(a), study.counts(b), study.bin_ms, rng)


def _kl_bits_per_s(p: Int64s, q: Int64s, bin_ms: float, rng: np.random.Generator) -> float:
    return kl_bits(p, q, rng) * 1000 / bin_ms


def _exchange_rests(study: Study) -> tuple[Float64s, Float64s]:
    """By chance: the distance between the rests, and their convergence on the task."""
    before, task, after = study.roles()
    # Words that neither rest has can share one cell, which spares most of the work.
    at_rest = study.counts(before) + study.counts(after) > 0
    cell = np.cumsum(at_rest, dtype=np.int32) - 1
    in_task = np.append(study.counts(task)[at_rest], study.counts(task)[~at_rest].sum())
    first, second = cell[study.indices(before)], cell[study.indices(after)]
    deals = exchanged_counts(first, second, len(in_task), study.repeats(1), study.rng)
    change, old, new = np.transpose(
        [(hellinger(a, b), hellinger(in_task, a), hellinger(in_task, b)) for a, b in deals]
    )
    return change, convergence_percent(old, new)


def _bootstrap(study: Study, label: str) -> dict[str, dict[str, Any]]:
    counts, found = study.counts(label), {}
    n = study.repeats(0.1, _KL_WORDS / np.count_nonzero(counts))
    for key, measure in (
        ("hellinger", hellinger),
        ("kl_bits_per_s", partial(_kl_bits_per_s, bin_ms=study.bin_ms, rng=study.rng)),
    ):
        values = bootstrap_distances(counts, measure, n, study.rng)
        low, high = np.percentile(values, (2.5, 97.5))
        found[key] = {"mean": values.mean(), "low": low, "high": high, "resamples": n}
    return found


def _in_words(study: Study, change: dict[str, Any], convergence: dict[str, Any]) -> list[str]:
    before, task, after = study.roles()
    resting = study.epochs[before].kind == study.epochs[after].kind == "rest"
    subject = "Rest activity" if resting else f"From {before} to {after}, activity"
    if change["p"] < 0.05 and convergence["p"] < 0.05:
        way = "towards" if convergence["hellinger"] > convergence["chance"] else "away from"
        headline = f"{subject} moved {way} that of the task."
    elif change["p"] < 0.05:
        headline = f"{subject} changed, but not clearly towards that of the task."
    elif study.rarity() > MOSTLY_RARE:
        headline = "Too few words repeat to tell whether the task left a trace."
    else:
        headline = f"{subject} shows no clear trace of the task."
    return [
        headline,
        f"The words of {before} and {after} are {change['hellinger']:.3f} apart (Hellinger "
        f"distance), against {change['chance']:.3f} by chance ({format_p(change['p'])}).",
        f"Their convergence on {task} is {convergence['hellinger']:z.1f}%, against "
        f"{convergence['chance']:z.1f}% by chance ({format_p(convergence['p'])}).",
        "One session cannot tell learning from drift or a change of state; a cohort can."
        + ("" if resting else " These epochs are not both rest, so their own tasks shape them."),
    ]


def _draw_words(axes: Axes, study: Study, before: str, after: str) -> None:
    counts = np.array([study.counts(before), study.counts(after)])
    for chosen, colour, name in (
        (study.coactive, RED, "2 or more"),
        (~study.coactive, INK, "0 or 1"),
    ):
        # Equal dots are drawn once.
        pairs = np.unique(counts[:, chosen & counts.all(axis=0)], axis=1)
        shares = pairs / counts.sum(axis=1, keepdims=True)
        axes.plot(*np.log10(shares), ".", color=colour, markersize=3, label=name, rasterized=True)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
    axes.set(xlabel=f"In {before} (log10 share)", ylabel=f"In {after} (log10 share)")
    axes.legend(title="Active units", loc="upper left", handletextpad=0, markerscale=2)
