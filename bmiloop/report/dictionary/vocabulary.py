"""What words there are, and whether units fire together more than by chance: Figure 2."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.surrogates import shuffle_intervals
from bmiloop.analysis.dictionary.words import active_units, binary_words, unique_to_epoch
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.report.dictionary.design import duration_s
from bmiloop.report.dictionary.study import BIN_SIZES_MS, MANY_RARE, ROLE_COLOURS, Study
from bmiloop.report.page import Report
from bmiloop.report.style import INK, label_log_axis


def describe(study: Study, report: Report) -> None:
    labels = study.main_labels()
    # Other epochs may hold these ones, as a task holds its trials, and would hide what is unique.
    main_counts = np.array([study.counts(label) for label in labels])
    unique = dict(zip(labels, unique_to_epoch(main_counts), strict=True))
    found = {}
    for label, epoch in study.epochs.items():
        counts = study.counts(label)
        found[label] = {
            "seconds": duration_s(epoch.spans),
            "bins": counts.sum(),
            "coactive_bins": counts[study.coactive].sum(),
            "distinct": np.count_nonzero(counts),
            "seen_once": np.count_nonzero(counts == 1),
            "unique": unique.get(label),
        }
    report.results |= {"bin_ms": study.bin_ms, "units": len(study.units), "words": found}
    report.say(
        f"A word says which of the {len(study.units)} units fired in a bin of {study.bin_ms:g} ms. "
        "A co-activation is a word with two or more. Unique words occur in just one of "
        f"{', '.join(labels)}."
    )
    if study.empty:
        report.say(f"Left out, because they hold no spikes: {', '.join(study.empty)}.")
    report.table(
        "words",
        ["epoch", "seconds", "bins", "co-activations", "distinct words", "seen once", "unique"],
        ([n, round(row["seconds"]), *list(row.values())[1:]] for n, row in found.items()),
    )


def explain_rarity(whole: Study, tested: Study, report: Report) -> None:
    report.results["tested_units"] = tested.units
    if whole.rarity() <= MANY_RARE:
        return
    text = (
        f"Many words are rare: with {len(whole.units)} units, up to {whole.rarity():.0%} of an "
        "epoch's bins hold a word that comes only once, so even identical activity gives large "
        "distances. "
    )
    if tested is whole:
        text += "Read each against its chance value, or give a shorter --bin-ms or fewer --units."
    else:
        text += (
            f"The tests therefore use {len(tested.units)} units, which brings that to "
            f"{tested.rarity():.0%}: the target, if there is one, and others at random. A trace in "
            "the remaining units is missed; --seed draws others, and --units chooses them."
        )
        report.say(f"From here on, words are of these units only: {', '.join(tested.units)}.")
    report.answer.append(text)


def draw_coactivation(study: Study, report: Report) -> None:
    if not study.coactive.any():
        raise NotEnoughData("no two units ever fire in the same bin.")
    sizes_ms, n = sorted({*BIN_SIZES_MS, study.bin_ms}), study.repeats(0.02)
    figure, found = Figure((9, 3.2)), {}
    left, right = figure.subplots(1, 2)
    for label, colour in zip(study.main_labels(), ROLE_COLOURS, strict=False):
        spans = study.epochs[label].spans
        share = _coactive_shares(study.trains, spans, sizes_ms)
        surrogates = (shuffle_intervals(study.trains, spans, study.rng) for _ in range(n))
        null = np.array([_coactive_shares(trains, spans, sizes_ms) for trains in surrogates])
        chance = np.where(null.any(axis=0), null.mean(axis=0), np.nan)
        found[label] = {"share": share, "shuffled": chance, "shuffled_sd": null.std(0, ddof=1)}
        left.plot(sizes_ms, 100 * share, "o-", color=colour, markersize=3, label=label)
        left.plot(sizes_ms, 100 * chance, "--", color=colour, linewidth=0.8)
        right.plot(sizes_ms, share / chance, "o-", color=colour, markersize=3)
        low, high = (null.min(axis=0) / chance, null.max(axis=0) / chance)
        right.fill_between(sizes_ms, low, high, color=colour, alpha=0.12, linewidth=0)
    report.results["coactivation"] = {"bin_ms": sizes_ms, "epochs": found}
    left.set_ylabel("Co-activations (% of bins)")
    if 0 < min(part["share"].min() for part in found.values()) < 0.05:
        left.set_yscale("log")
        label_log_axis(left.yaxis)
    at = sizes_ms.index(study.bin_ms)
    ratios = (f"{f['share'][at] / f['shuffled'][at]:.2f} in {label}" for label, f in found.items())
    report.say(
        f"Co-activations at {study.bin_ms:g} ms, as a ratio to those of independent units: "
        f"{', '.join(ratios)}. It is lowered if units of one electrode hide each other."
    )
    left.legend()
    right.axhline(1, color=INK, linewidth=0.8)
    right.set_ylabel("Data / shuffled (ratio)")
    for axes in (left, right):
        label_bin_sizes(axes)
    method = f"Dashed and shaded: the mean and range of {n} shuffles of each unit's intervals."
    report.figure("coactivation", figure, method)


def label_bin_sizes(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="Bin (ms)")
    axes.set_xticks(BIN_SIZES_MS, [str(size) for size in BIN_SIZES_MS])


def _coactive_shares(trains: list[Int64s], spans: Spans, sizes_ms: list[float]) -> Float64s:
    words = (binary_words(trains, spans, round(size * NS_PER_MS)) for size in sizes_ms)
    return np.array([np.mean(active_units(each) >= 2) for each in words])
