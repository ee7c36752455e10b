"""What words each epoch has, and how far apart the epochs are."""

from bmiloop.report.page import Report
from bmiloop.results.dictionary.vocabulary import Vocabulary
from bmiloop.wording import counted


def show_words(report: Report, found: Vocabulary) -> None:
    """List each epoch's counts of words, and the distances between the epochs."""
    report.say(
        f"A word says which of the {found.units} units fired in a bin of {found.bin_ms:g} ms. "
        "A co-activation is a word with two or more. Unique words occur in just one of "
        f"{', '.join(found.main_labels)}."
    )
    if found.empty:
        report.say(f"Left out, because they hold no spikes: {', '.join(found.empty)}.")
    report.table(
        "words",
        {
            "epoch": "Epoch",
            "seconds": "Length (s)",
            "bins": "Bins",
            "co-activations": "Co-activations",
            "distinct words": "Distinct words",
            "seen once": "Words seen once",
            "unique": "Unique words",
        },
        (
            [label, round(n.seconds), n.bins, n.coactive_bins, n.distinct, n.seen_once, n.unique]
            for label, n in found.words.items()
        ),
    )
    report.say("Hellinger distance: 0 is the same, and 1 is no word in common.")
    _list_distances(report, "hellinger", found.hellinger)
    if found.kl_bits_per_s is not None:
        report.say(
            "KL divergence of the row from the column, in bits/s. It is an extrapolation, and can "
            "fall below 0 for epochs that are alike or overlap."
        )
        _list_distances(report, "kl_bits_per_s", found.kl_bits_per_s)
    if len(found.tested_units) < found.units:
        report.say(f"From here on, words are of these units only: {', '.join(found.tested_units)}.")


def _list_distances(report: Report, name: str, distances: dict[str, dict[str, float]]) -> None:
    rows = ([label, *map(row.get, distances)] for label, row in distances.items())
    report.table(name, ["epoch", *distances], rows)


def describe_rarity(found: Vocabulary) -> str:
    """Warn that many words come only once, and say what was done about it or can be."""
    text = (
        f"Many words are rare: with {found.units} units, up to {found.rarity:.0%} of an "
        "epoch's bins hold a word that comes only once, so even identical activity gives large "
        "distances. "
    )
    if len(found.tested_units) == found.units:
        text += "Read each against its chance value, or give a shorter --bin-ms or fewer --units."
    else:
        text += (
            f"The tests therefore use {counted(len(found.tested_units), 'unit')}, which brings "
            f"that to {found.tested_rarity:.0%}: the target, if there is one, and others at "
            "random. A trace in the remaining units is missed; --seed draws others, and --units "
            "chooses them."
        )
    return text
