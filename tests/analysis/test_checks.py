"""Bad input is refused with its name and the way out, and input that was always right still is."""

import inspect
import re

import numpy as np
import pytest

from bmiloop import InputError
from bmiloop.analysis import NotEnoughData, state_space
from bmiloop.analysis.alignment import alignment, count_dimensions, random_alignments
from bmiloop.analysis.block_difference import correlation_difference, rate_difference
from bmiloop.analysis.change import change_index, fisher_p, mean_by_sign
from bmiloop.analysis.correlation import batch_tests, peak_correlations, sliding_counts
from bmiloop.analysis.counts import align, bin_counts, count_between, rates_around
from bmiloop.analysis.decoding import bayes, dropping, ensembles, kinematics, pooling, tuning
from bmiloop.analysis.decoding.modulation import modulation, phase_rates
from bmiloop.analysis.decoding.shapes import fit_shapes
from bmiloop.analysis.dictionary import coding, criteria, distance, surrogates, words
from bmiloop.analysis.exposure import is_whole, mean_rates, recorded_ns
from bmiloop.analysis.jerk import jerk_around
from bmiloop.analysis.learning import batch_edges, compare_rates, has_learned
from bmiloop.analysis.similarity import correlation_similarity, mean_share_p, rate_similarity
from bmiloop.analysis.smoothed import correlations, smoothed_moments
from bmiloop.analysis.sync import match_pulses
from support.promises import public_names
from support.reference import MS, S

# 5 Hz for a minute, and then 20 Hz.
TRAIN = np.r_[0 : 60 * S : S // 5, 60 * S : 120 * S : S // 20]
BEFORE, AFTER = (0, 60 * S), (60 * S, 120 * S)
PTP_NS = 1_688 * 10**15  # where a clock that counts from 1970 stands

TRAINS = [TRAIN, *np.sort(np.random.default_rng(0).integers(0, 120 * S, (4, 900)))]
SPANS = np.array([[1, 3], [5, 7], [9, 11], [13, 15]]) * S
EVENTS = SPANS[:, 0]
PULSES = np.cumsum([4, 13, 7, 22, 10, 31, 16, 28, 19, 25]) * S
GAPS = [(2 * S, 4 * S)]
RATES = np.arange(12.0).reshape(4, 3) ** 2
MOMENTS = smoothed_moments(TRAINS, EVENTS, 2 * S)
COUNTS, LABELS = np.array([[1, 0], [2, 1], [8, 0], [9, 3]]), np.array([0, 0, 1, 1])
EVIDENCE = ensembles.weigh_evidence(COUNTS, LABELS)
SESSION = pooling.Binned(COUNTS, 4.0 * COUNTS, LABELS)
WORDS = np.array([[0], [5]], np.uint64)
RNG = object()  # stands for a generator that is made anew for each call

# A right call of every function that takes times. Each time is a whole number of seconds, so that
# it can be given in the wrong unit as a float and as an integer.
TIMED_CALLS = {
    align: (TRAIN, EVENTS, -S, S),
    batch_edges: (10 * S, 60 * S),
    bin_counts: (TRAINS, S, 9 * S, 2 * S),
    compare_rates: (TRAINS, BEFORE, AFTER, GAPS),
    correlation_difference: ((MOMENTS, MOMENTS), (SPANS, SPANS + 20 * S), 9, RNG),
    count_between: (TRAINS, EVENTS, EVENTS + S),
    is_whole: (EVENTS, EVENTS + 2 * S, GAPS),
    jerk_around: (EVENTS, RATES, [6 * S], [-S, S]),
    kinematics.kinematics_at: (EVENTS + S, EVENTS, RATES[:, 0], (S, 2 * S)),
    kinematics.smoothed_rates: (COUNTS, EVENTS, S),
    kinematics.window_starts: (SPANS, S, GAPS),
    match_pulses: (PULSES, PULSES + 7 * S, S),
    mean_rates: (TRAINS, EVENTS, GAPS),
    phase_rates: (TRAINS, SPANS, S),
    rate_difference: ((RATES, RATES + 1), (SPANS, SPANS + 20 * S), 9, RNG),
    rates_around: (TRAINS, EVENTS, -S, S),
    recorded_ns: (EVENTS, EVENTS + 2 * S, GAPS),
    sliding_counts: (TRAINS, S, 3 * S),
    smoothed_moments: (TRAINS, EVENTS, 2 * S),
    state_space.trial_states: (TRAINS, SPANS, RNG),
    surrogates.shuffle_intervals: (TRAINS, SPANS, RNG),
    words.bin_centres_ns: (SPANS, S),
    words.binary_words: (TRAINS, SPANS, S),
    words.bins_per_span: (SPANS, S),
}


def time_parameters(function):
    return [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if name.endswith("_ns")
        or name in ("train", "trains", "spans", "missing")
        or parameter.annotation == tuple[int, int]
    ]


def call(function, arguments):
    return function(*(np.random.default_rng(0) if each is RNG else each for each in arguments))


def call_with(function, names, convert):
    """Make the right call, but with these arguments converted."""
    arguments = inspect.signature(function).bind(*TIMED_CALLS[function]).arguments
    for name in names:
        value = arguments[name]
        is_ragged = name == "trains"
        arguments[name] = [convert(t) for t in value] if is_ragged else convert(np.array(value))
    return call(function, arguments.values())


def each_function(functions):
    return pytest.mark.parametrize("function", functions, ids=lambda function: function.__name__)


def test_every_public_function_that_takes_times_is_in_the_table():
    functions = (value for name, value in public_names() if name.startswith("bmiloop.analysis."))
    assert {f for f in functions if inspect.isfunction(f) and time_parameters(f)} == {*TIMED_CALLS}


@each_function(TIMED_CALLS)
def test_float_seconds_and_nan_are_refused_in_every_argument(function):
    for name in time_parameters(function):
        with pytest.raises(InputError, match=rf"^{name}\S* seems to be in seconds.*1e9"):
            call_with(function, [name], lambda ns: ns / S)
        with pytest.raises(InputError, match=rf"^{name}\S* holds NaN"):
            call_with(function, [name], lambda ns: ns * np.nan)


# Two tests of blocks use only the order of their spans, so any one integer unit is right for them.
@each_function([f for f in TIMED_CALLS if f not in (rate_difference, correlation_difference)])
def test_whole_seconds_beside_nanoseconds_are_refused(function):
    for name in time_parameters(function):
        # The two ends of an interval are given in one unit, right or wrong.
        pairs = [("start_ns", "stop_ns"), ("from_ns", "to_ns")]
        names = next((pair for pair in pairs if name in pair), [name])
        with pytest.raises(InputError, match=rf"^{names[0]}.* seconds.*1e9"):
            call_with(function, names, lambda ns: ns // S)


@each_function([f for f in TIMED_CALLS if {"train", "trains"} & {*time_parameters(f)}])
def test_unsorted_spikes_are_refused(function):
    with pytest.raises(InputError, match=r"^train\S* is not sorted.*index 1 .*np\.sort"):
        call_with(function, time_parameters(function)[:1], lambda ns: ns[::-1])


@each_function(TIMED_CALLS)
def test_nanoseconds_give_one_answer_as_floats_lists_and_other_integers(function, monkeypatch):
    monkeypatch.setattr(state_space, "MAX_ITERATIONS", 1)
    expected = call(function, TIMED_CALLS[function])
    for convert in (
        lambda ns: ns.astype(float),
        lambda ns: ns.tolist(),
        lambda ns: ns.astype(np.uint64 if ns.min() >= 0 else object),
        lambda ns: ns.astype("timedelta64[ns]"),
    ):
        np.testing.assert_equal(call_with(function, time_parameters(function), convert), expected)


def test_a_rise_from_5_to_20_hz_is_found_in_nanoseconds_and_refused_in_seconds():
    for train in (TRAIN, TRAIN / S * 1e9 + 0.25):  # going through seconds leaves fractions
        change = compare_rates([train], (0, 60e9), (60e9, 120e9))
        assert (change.before_hz, change.after_hz) == (5, 20)
        assert change.low < 4 < change.high
    with pytest.raises(InputError, match=r"trains\[0\] seems to be in seconds"):
        compare_rates([TRAIN / 1e9], BEFORE, AFTER)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (([[], np.empty(0), np.empty(0, object), np.empty(0, str)], 0, S), [0, 0, 0, 0]),
        (([], 0, S), []),
        (([TRAIN], [], []), []),
        (([TRAIN], 0.0, 1e9), [5]),
        (([TRAIN], 0, 0), [0]),
        (([TRAIN], 0, MS // 2), [1]),
        (([TRAIN], S, S + 1), [1]),
        (([TRAIN[:10].astype(np.int32)], 0, S), [5]),
        (([TRAIN[:10]], 0, np.iinfo(np.int64).max), [10]),
        (([TRAIN + PTP_NS], PTP_NS, PTP_NS + S), [5]),
        (([TRAIN - 60 * S], -S, 0), [5]),
        (([[1, 5, 5, 6]], 5, 10), [3]),
        (({"a": TRAIN}.values(), 0, S), [5]),
        ((np.array([TRAIN, TRAIN]), 0, S), [5, 5]),
        (([np.ma.array(TRAIN)], 0, S), [5]),
    ],
)
def test_odd_input_that_is_right_is_counted(arguments, expected):
    assert count_between(*arguments).tolist() == expected


def test_one_bare_pair_is_one_gap():
    assert recorded_ns(0, 9 * S, (2 * S, 4 * S)) == 7 * S


BAD_CALLS = [
    # Seconds and other units, however they are dressed.
    (compare_rates, ([TRAIN], (0, 60), AFTER), "before seems to be in seconds: its largest"),
    (compare_rates, ([TRAIN / S], (0, 60), (60, 120)), "trains[0] seems to be in seconds"),
    (compare_rates, ([TRAIN, TRAIN / MS], BEFORE, AFTER), "trains[1] would have 1,500 spikes"),
    (rate_difference, ((RATES, RATES), (SPANS, SPANS // S), 9, RNG), "spans_ns[1] seems to be in"),
    (compare_rates, ([TRAIN * 3 // 10**5], BEFORE, AFTER), "milliseconds or samples"),
    (compare_rates, ([(TRAIN + PTP_NS) / S], BEFORE, AFTER), "trains[0] seems to be in seconds"),
    (count_between, ([TRAIN + PTP_NS], PTP_NS // S, PTP_NS // S + 9), "stop_ns seems to be in"),
    (count_between, ([TRAIN + PTP_NS], PTP_NS / S + 0.5, PTP_NS / S + 9), "stop_ns seems to be in"),
    (count_between, ([TRAIN * 3000 / S + 0.5], 0.0, 4e5), "trains[0] seems to be in seconds"),
    (words.binary_words, (TRAINS, SPANS, 2), "bin_ns seems to be in seconds"),
    # What is no time at all.
    (count_between, (TRAINS, 0, np.inf), "stop_ns holds infinity"),
    (count_between, (TRAINS, 0, 1e19), "stop_ns holds 1e+19, too large"),
    (count_between, (TRAINS, 0, None), "stop_ns holds None. Give an array of numbers."),
    (count_between, (TRAINS, 0, "60"), "stop_ns holds '60'"),
    (count_between, ([TRAIN > S], 0, S), "trains[0] holds True and False"),
    (rates_around, (TRAINS, np.ma.masked_less(EVENTS, 2 * S), 0, S), "events_ns has masked values"),
    (rates_around, (TRAINS, np.array(["NaT"], "m8[s]"), 0, S), "events_ns holds NaT"),
    # Shapes.
    (compare_rates, (TRAIN, BEFORE, AFTER), "trains is one bare train. Give a list"),
    (compare_rates, ({"a": TRAIN}, BEFORE, AFTER), "trains is a dict"),
    (compare_rates, (None, BEFORE, AFTER), "trains is None. Give a list of spike trains."),
    (compare_rates, ([TRAIN[:, None]], BEFORE, AFTER), "trains[0] has shape (1500, 1)"),
    (compare_rates, ([TRAIN], [BEFORE, AFTER], AFTER), "before has shape (2, 2). Give one"),
    (align, ([TRAIN], EVENTS, 0, S), "train has shape (1, 1500). Give a 1-D array of (spike)."),
    (bin_counts, (TRAINS, EVENTS, 60 * S, S), "start_ns has shape (4,). Give a single number."),
    (words.bins_per_span, (SPANS.T, S), "spans has shape (2, 4). Give a list of (start, stop)"),
    (words.bins_per_span, ([(0, S), (S,)], S), "spans has rows of different lengths"),
    (words.Dictionary, (WORDS,), "epochs[0] has shape (1,)"),
    (words.active_units, (WORDS[:, :0],), "words has shape (2, 0)"),
    (count_dimensions, (RATES,), "blocks[0] has shape (3,). Give a 2-D array of (trial, unit)."),
    (peak_correlations, (RATES[:, 0], RATES), "first has shape (4,)"),
    (fit_shapes, (np.ones((3, 20, 2)),), "trial_hz has 20 phases"),
    (distance.extrapolated_kl_bits, (COUNTS.T, COUNTS.T), "p_quarters has shape (2, 4)"),
    (criteria.strategies_followed, ("LLR",), "choices has shape ()"),
    (pooling.pool_evidence, (SESSION, RNG), "sessions[0] is not a Binned"),
    (dropping.random_curve, (COUNTS, RNG), "evidence is of type ndarray. Give the Evidence from"),
    (correlations, (TRAINS,), "moments is of type list. Give the Moments from smoothed_moments."),
    (correlation_similarity, (MOMENTS, [MOMENTS], [MOMENTS], 9, RNG), "observation[0][0] is of"),
    (rate_similarity, (RATES, [RATES], [[RATES]], 9, RNG), "observation[0][0] has shape (3,)"),
    (rate_difference, ((RATES,) * 3, (SPANS,) * 3, 9, RNG), "rates_hz has 3 items"),
    (state_space.trial_states, (TRAINS, [], RNG), "spans_ns is empty"),
    # Lengths that do not match.
    (count_between, (TRAINS, EVENTS, EVENTS[1:]), "start_ns and stop_ns have shapes (4,) and (3,)"),
    (jerk_around, (EVENTS, RATES[1:], EVENTS, [0]), "acceleration_g has 3 samples, but time_ns"),
    (kinematics.kinematics_at, (EVENTS, EVENTS, [1, 2]), "position has 2 samples"),
    (kinematics.smoothed_rates, (COUNTS, EVENTS[1:], S), "starts_ns has 3 windows, but counts"),
    (rate_difference, ((RATES, RATES), (SPANS, SPANS[1:]), 9, RNG), "spans_ns[1] has 3 trials"),
    (alignment, (RATES, RATES[:, 1:], 1), "block has 2 units, but source has 3"),
    (batch_tests, (RATES, COUNTS), "after has 2 units, but before has 3"),
    (peak_correlations, (RATES, RATES[1:]), "second has 3 bins, but first has 4"),
    (change_index, ([1, 2], [1, 2, 3]), "before and after have shapes (2,) and (3,)"),
    (mean_by_sign, ([1, 2], [1, 0, -1]), "values and correlation have shapes"),
    (correlations, (MOMENTS, [[True]]), "chosen has 1 segment, but moments has 4"),
    (rate_similarity, (RATES, [[RATES, RATES[1:]]], [[RATES]], 9, RNG), "[0][1] has 3 trials"),
    (bayes.held_out_posteriors, (COUNTS.T, LABELS), "labels has 4 windows, but counts has 2"),
    (bayes.log_likelihoods, (COUNTS, RATES), "expected has 3 units, but counts has 2"),
    (tuning.joint_labels, (LABELS, [0]), "second has 1 window, but first has 4"),
    (dropping.ranked_curves, (EVIDENCE, [1]), "scores has 1 unit, but evidence has 2"),
    (dropping.experts_needed, ([0.1, 0.2], [0.1]), "worst_first has 1 unit"),
    (modulation, (np.ones((3, 50, 2)), np.ones((1, 50, 2)), 9, RNG), "between_hz has 1 trial"),
    (
        pooling.pool_evidence,
        ([SESSION, SESSION._replace(labels=0 * LABELS)], RNG),
        "sessions[1] has 1 bin, but sessions[0] has 2",
    ),
    (words.Dictionary, ([WORDS, WORDS.T],), "epochs[1] has 2 columns, but epochs[0] has 1"),
    (distance.hellinger, ([1, 2], [3]), "q has 1 word, but p has 2"),
    (coding.outcome_prediction, (RATES, [1, 0]), "correct has 2 trials, but rates has 4"),
    (coding.position_quartiles, (LABELS, [0.5], [1]), "positions has 1 bin"),
    (coding.change_with_prediction, (LABELS, LABELS, 1, [0], 9, RNG), "strata has 1 word"),
    # Time that runs backwards, or stands still.
    (compare_rates, ([TRAIN], BEFORE, AFTER[::-1]), "after would run backwards, from 120,000,"),
    (compare_rates, ([TRAIN], BEFORE, AFTER, [(2 * S, S)]), "missing would run backwards"),
    (count_between, (TRAINS, EVENTS, 6 * S), "start_ns to stop_ns would run backwards"),
    (rates_around, (TRAINS, EVENTS, 0, -S), "from_ns to to_ns would run backwards"),
    (rates_around, (TRAINS, EVENTS, S, S), "to_ns equals from_ns"),
    (words.binary_words, (TRAINS, SPANS[:, ::-1], MS), "spans would run backwards"),
    (phase_rates, (TRAINS, [(S, S)], S), "spans has one of no length"),
    (bin_counts, (TRAINS, 0, S, 0), "bin_ns is 0. Give a positive number of nanoseconds."),
    (smoothed_moments, (TRAINS, EVENTS, 20 * MS), "length_ns is 20,000,000. Give more than 25 ms"),
    (kinematics.kinematics_at, (EVENTS, EVENTS, LABELS, (0, S)), "smoothing_ns is (0, 1000000000)"),
    (mean_rates, (TRAINS, EVENTS[::-1]), "edges_ns is not sorted"),
    (jerk_around, (EVENTS[::-1], RATES, EVENTS, [0]), "time_ns is not sorted"),
    (kinematics.kinematics_at, (EVENTS[::-1], EVENTS, LABELS), "at_ns is not sorted"),
    (kinematics.smoothed_rates, (COUNTS, EVENTS[::-1], S), "starts_ns is not sorted"),
    (coding.change_with_position, (RATES, (1, 0), LABELS, LABELS, 9, RNG), "zone is (1, 0)"),
    # Counts, labels and shares.
    (bayes.held_out_posteriors, (-COUNTS, LABELS), "counts holds -9. Give values of 0 or more"),
    (bayes.held_out_posteriors, (COUNTS * np.nan, LABELS), "counts holds NaN"),
    (bayes.held_out_posteriors, (COUNTS, LABELS - 1), "labels holds -1. Give whole numbers"),
    (bayes.held_out_posteriors, (COUNTS, LABELS / 2), "labels holds 0.5. Give whole numbers"),
    (ensembles.weigh_evidence, (COUNTS, LABELS + 1), "labels has 0 windows in bin 0"),
    (bayes.accuracy, (np.full((4, 2), 0.5), LABELS + 1), "labels holds 2, but there are only 2"),
    (bayes.shifted, ([0], RNG), "labels has 1 window"),
    (ensembles.growing_accuracies, (EVIDENCE, [0, 2]), "orders holds 2, but there are only 2"),
    (ensembles.growing_accuracies, (EVIDENCE, [True, False]), "orders holds True and False"),
    (pooling.pool_evidence, ([SESSION], RNG, 2), "half is 2"),
    (kinematics.equal_bins, ([1, np.nan],), "values holds NaN"),
    (kinematics.common_bins, ([[1, 2], [np.nan]],), "sessions[1] holds NaN"),
    (tuning.quality, (RATES * np.nan, LABELS), "rates_hz holds NaN"),
    (has_learned, (compare_rates([TRAIN], BEFORE, AFTER), 1), "target holds 1, but there are only"),
    (distance.hellinger, ([1, -2], [3, 4]), "p holds -2"),
    (distance.kl_bits, ([0.5, 0.5], [3, 4], RNG), "p holds 0.5. Give whole numbers"),
    (distance.posterior_kl_bits, ([1, 2], [0, 4]), "lacks a prior"),
    (distance.exchanged_counts, (LABELS, LABELS, 1, 9, RNG), "first holds 1, but there are only"),
    (words.unique_to_epoch, (-COUNTS,), "counts holds -9"),
    (coding.like_counts, ([3, 0],), "counts holds 0"),
    (coding.normalised_change, ([1, 2], [2, 1], [2]), "chosen holds 2, but there are only 2"),
    (coding.outcome_prediction, (RATES, [1, 2, 1, 2]), "correct holds 2. Give True or False"),
    (criteria.learning_trial, ([1, np.nan, 1],), "rewarded holds NaN"),
    (criteria.learning_trial, ([1, -1, 1],), "rewarded holds -1"),
    (criteria.stable_strategy, ({}, 85), "threshold holds 85. Give values from 0 to 1."),
    (criteria.sliding_share, (LABELS, 0), "window_trials is 0. Give a whole number of 1 or more."),
    (surrogates.raster_models, (WORDS, -1, RNG), "n is -1"),
    (random_alignments, ([RATES], 1, 2.5, RNG), "n_spaces is 2.5"),
    (peak_correlations, (RATES, RATES, 250), "max_lag is 250, beyond the 4 bins"),
    (count_dimensions, ([RATES], 95), "share holds 95"),
    (mean_share_p, ([80, 90], 0.2), "shares holds 80"),
    (fisher_p, (103, 0.5), "r_a holds 103. Give values from -1 to 1."),
]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    BAD_CALLS,
    ids=[f"{function.__name__}: {message}" for function, _, message in BAD_CALLS],
)
def test_bad_input_is_refused_by_name(function, arguments, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        call(function, arguments)
    # A report leaves out a part that lacks data and goes on, which would hide a mistake.
    assert not isinstance(refusal.value, NotEnoughData)


def test_a_program_that_caught_numpy_s_kind_of_error_still_catches_it():
    with pytest.raises(ValueError, match="two windows in every bin"):
        bayes.held_out_posteriors(COUNTS, [0, 0, 0, 1])


def test_outcomes_as_0_and_1_predict_as_true_and_false_do():
    expected = coding.outcome_prediction(COUNTS, LABELS == 1)
    assert coding.outcome_prediction(COUNTS, LABELS).tolist() == expected.tolist() == [1, 0.625]
