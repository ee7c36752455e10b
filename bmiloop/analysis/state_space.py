"""Each trial as a point in three dimensions, by Elephant's Gaussian-process factor analysis."""

import io
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis import _checks as check
from bmiloop.analysis import _unchecked as unchecked
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS

BIN_NS = 50 * NS_PER_MS
# Elephant trains on 20 bins at a time. It would cut anything longer with NumPy's global generator.
PIECE_NS = 20 * BIN_NS
MAX_FITTED_PIECES = 400
MAX_ITERATIONS = 100
_DIMENSIONS = 3


def trial_states(trains: Sequence[Int64s], spans_ns: Int64s, rng: np.random.Generator) -> Float64s:
    """Place each trial in three dimensions: the mean of its orthonormalized GPFA trajectory.

    Each trial is covered by pieces of one second, counted back from its stop, and by one piece at
    least. Pieces of one length share one matrix inversion, where whole trials would each need their
    own. The model is fitted to a random sample of 400 pieces, and then applied to all.

    Parameters
    ----------
    trains
        One array for each unit, of its spike times in nanoseconds, sorted.
    spans_ns
        (trial, 2) starts and stops, in nanoseconds.
    rng
        The source of random numbers, such as `np.random.default_rng(0)`.

    Returns
    -------
    ndarray
        (trial, 3) coordinates, in units of the square root of a spike count.

    Raises
    ------
    NotEnoughData
        If fewer than four units fire, or no model fits.

    Examples
    --------
    >>> rng, S = np.random.default_rng(0), 10**9
    >>> trains = np.sort(rng.integers(0, 2 * S, (5, 100)))
    >>> trial_states(trains, [(0, S), (S, 2 * S)], rng).shape
    (2, 3)
    """
    trains, spans_ns = check.trains(trains), check.spans("spans_ns", spans_ns)
    check.not_empty("spans_ns", spans_ns, "trial")
    check.same_time_unit(trains, {"spans_ns": spans_ns}, needs_ns=PIECE_NS)

    # Elephant takes seconds to import. Its core takes counts, which spares making a neo object for
    # every unit in every piece.
    from elephant.gpfa import gpfa_core

    n_pieces = np.maximum((spans_ns[:, 1] - spans_ns[:, 0]) // PIECE_NS, 1)
    roots = [
        np.sqrt(unchecked.bin_counts(trains, start_ns, start_ns + PIECE_NS, BIN_NS).T)
        for stop_ns, n in zip(spans_ns[:, 1].tolist(), n_pieces.tolist(), strict=True)
        for start_ns in range(stop_ns - n * PIECE_NS, stop_ns, PIECE_NS)
    ]
    fitted = np.sort(rng.permutation(len(roots))[:MAX_FITTED_PIECES])
    varies = np.ptp(np.hstack([roots[piece] for piece in fitted]), axis=1) > 0
    if varies.sum() <= _DIMENSIONS:
        raise NotEnoughData(f"GPFA needs {_DIMENSIONS + 1} units that fire, not {varies.sum()}.")
    pieces = np.empty(len(roots), [("T", int), ("y", object)])
    for place, root in enumerate(roots):
        pieces[place] = root.shape[1], root[varies]

    with redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Private variance floor|FactorAnalysis did not converge")
        try:
            model, _ = gpfa_core.fit(
                pieces[fitted], _DIMENSIONS, BIN_NS / NS_PER_MS, em_max_iters=MAX_ITERATIONS
            )
            inferred, _ = gpfa_core.exact_inference_with_ll(pieces, model, get_ll=False)
        except np.linalg.LinAlgError as error:
            raise NotEnoughData(f"GPFA found no fit to these spikes ({error}).") from error
    _, inferred = gpfa_core.orthonormalize(model, inferred)
    means = np.array([path.mean(axis=1) for path in inferred["latent_variable_orth"]])
    return np.array([trial.mean(axis=0) for trial in np.split(means, np.cumsum(n_pieces)[:-1])])
