"""Units of one session or of many as one population.

A pooled window joins one window from each session, drawn at random from the same bin. Units that
were recorded together stay together, and so keep their correlations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bmiloop.analysis import _checks as check
from bmiloop.analysis.decoding.bayes import accuracy, held_out_log_likelihoods, shifted
from bmiloop.analysis.decoding.dropping import ranked_curves
from bmiloop.analysis.decoding.ensembles import WINDOWS_PER_BIN, Evidence, weigh_evidence
from bmiloop.analysis.decoding.tuning import quality
from bmiloop.arrays import Float64s, Int64s


class Binned(NamedTuple):
    """One session's windows. Sessions to be pooled need the same number of bins: see `common_bins`.

    Attributes
    ----------
    counts
        (window, unit) spike counts, in order of time.
    rates_hz
        (window, unit) rates in Hz, from `smoothed_rates`. They give the quality scores.
    labels
        Each window's bin, numbered from 0.
    """

    counts: Int64s
    rates_hz: Float64s
    labels: Int64s


def pool_evidence(
    sessions: Sequence[Binned], rng: np.random.Generator, half: int | None = None
) -> Evidence:
    """Join the units of several sessions into one population, as if they were recorded together.

    Parameters
    ----------
    sessions
        The sessions, each with the same number of bins.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.
    half
        0 or 1, to test only that half of each bin's windows. By default all may be tested.

    Returns
    -------
    Evidence
        For all the units, in the order of their sessions.

    Examples
    --------
    >>> counts = np.array([[1], [1], [8], [9]])
    >>> session = Binned(counts, 4.0 * counts, np.array([0, 0, 1, 1]))
    >>> pool_evidence([session, session], np.random.default_rng(0)).n_units
    2
    """
    sessions = _check_sessions(sessions)
    if half not in (None, 0, 1):
        check.refuse("half", f"is {half}", "Give 0, 1 or None.")
    parts = [weigh_evidence(s.counts, s.labels, _draw(s.labels, rng, half)) for s in sessions]
    return Evidence(np.concatenate([part.log_odds for part in parts]), parts[0].weights)


def pooled_shifted_accuracies(
    sessions: Sequence[Binned], n_shifts: int, rng: np.random.Generator
) -> Float64s:
    """Find the accuracy of all the pooled units by chance, by shifting each session's behaviour.

    Parameters
    ----------
    sessions
        The sessions, each with the same number of bins. Each is shifted by its own amount.
    n_shifts
        The number of random shifts.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    ndarray
        The accuracy for each shift.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> labels = rng.integers(2, size=200)
    >>> counts = rng.poisson(1 + 5 * labels[:, None])
    >>> by_chance = pooled_shifted_accuracies([Binned(counts, 4.0 * counts, labels)] * 2, 5, rng)
    >>> float(by_chance.mean().round(1))
    0.5
    """
    sessions, n_shifts = _check_sessions(sessions), check.whole_number("n_shifts", n_shifts)
    found = np.empty(n_shifts)
    for shift in range(n_shifts):
        total = np.zeros(())
        for counts, _, labels in sessions:
            moved = shifted(labels, rng)
            tested = _draw(moved, rng)
            total = total + held_out_log_likelihoods(counts, moved)[tested]
        found[shift] = accuracy(softmax(total, axis=1), moved[tested])
    return found


def cross_ranked_curves(
    sessions: Sequence[Binned], rng: np.random.Generator
) -> tuple[Float64s, Float64s]:
    """Find how accuracy grows with the best units first and with the worst, without favouring luck.

    Units are ranked by `quality` on each half of the windows and tested on the other. If they were
    ranked on the windows that then test them, the luckiest of equal units would pass for experts.

    Parameters
    ----------
    sessions
        One session or more, each with the same number of bins.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    best_first, worst_first : ndarray
        The accuracy of one unit, of two, and so on.

    Examples
    --------
    >>> labels = np.arange(80) % 2
    >>> silent_and_tuned = np.column_stack([0 * labels, 1 + 20 * labels])
    >>> session = Binned(silent_and_tuned, 4.0 * silent_and_tuned, labels)
    >>> np.round(cross_ranked_curves([session], np.random.default_rng(0)), 2).tolist()
    [[1.0, 1.0], [0.5, 1.0]]
    """
    sessions = _check_sessions(sessions)
    for n, session in enumerate(sessions):
        name = f"sessions[{n}].rates_hz"
        rates_hz, _ = check.labelled(name, session.rates_hz, session.labels, signed=True)
        sessions[n] = session._replace(rates_hz=rates_hz)
    curves = []
    for half in (0, 1):
        ranking = ((s, _halves(s.labels) != half) for s in sessions)
        scores = np.concatenate([quality(s.rates_hz[own], s.labels[own]) for s, own in ranking])
        curves.append(ranked_curves(pool_evidence(sessions, rng, half), scores))
    best_first, worst_first = np.mean(curves, axis=0)
    return best_first, worst_first


def _check_sessions(sessions: Sequence[Binned]) -> list[Binned]:
    checked = []
    for n, session in enumerate(check.items("sessions", sessions, "Binned")):
        if not (isinstance(session, tuple) and len(session) == len(Binned._fields)):
            check.refuse(f"sessions[{n}]", "is not a Binned", "Give a list of them: [session].")
        counts, labels = check.labelled(f"sessions[{n}].counts", session[0], session[2])
        checked.append(Binned(counts, session[1], labels))
    check.not_empty("sessions", checked, "session")
    bins = {f"sessions[{n}]": check.occupancy(each.labels) for n, each in enumerate(checked)}
    check.same_length("bin", bins)
    return checked


def _halves(labels: Int64s) -> Int64s:
    """0 for the first and third quarters of each bin's windows, and 1 for the others."""
    half = np.empty_like(labels)
    for label, n in enumerate(np.bincount(labels)):
        half[labels == label] = np.arange(n) * 4 // n % 2
    return half


def _draw(labels: Int64s, rng: np.random.Generator, half: int | None = None) -> Int64s:
    """Draw 400 windows from each bin in turn, repeating none until all of its bin's are used."""
    allowed = True if half is None else _halves(labels) == half
    bins = (np.flatnonzero(allowed & (labels == label)) for label in range(labels.max() + 1))
    drawn = (np.resize(rng.permutation(windows), WINDOWS_PER_BIN) for windows in bins)
    return np.concatenate([rng.permutation(windows) for windows in drawn])
