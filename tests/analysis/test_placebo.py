"""The target against placebo targets, on changes of rate that are given outright."""

import numpy as np
import pytest
from scipy import stats

from bmiloop import InputError
from bmiloop.analysis.learning import RateChange, has_learned, placebo_test

DRIFT = stats.norm.ppf(np.linspace(0.05, 0.95, 12), scale=0.3)  # log ratios


def changes(log_ratios, width=0.05, before_hz=10):
    log_ratios = np.asarray(log_ratios, float)
    before_hz = np.broadcast_to(before_hz, log_ratios.shape)
    low, high = np.exp(log_ratios - width), np.exp(log_ratios + width)
    return RateChange(before_hz, before_hz * np.exp(log_ratios), low, high, np.zeros_like(low))


def p_of(own, others, sign=1, **options):
    return placebo_test(changes([own, *others], **options), [sign, *np.zeros(len(others))]).p


@pytest.mark.parametrize(("sign", "margin"), [(1, 1.03), (-1, 1)])
def test_among_units_that_are_alike_it_is_student_s_test_of_one_against_many(sign, margin):
    others = DRIFT + 0.1
    t = stats.ttest_ind_from_stats(0.6, 0, 1, others.mean(), others.std(ddof=1), 12).statistic
    before_hz = 1000 * (1 + np.exp(-np.r_[0.6, others]))  # which makes them equally loose
    expected = stats.t.sf(sign * t / margin, 11)
    assert p_of(0.6, others, sign, before_hz=before_hz) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("signs", [[1], [-1], [1, 1], [1, -1]])
@pytest.mark.parametrize("n_units", [7, 60])
def test_heavy_tailed_drift_passes_about_once_in_twenty(signs, n_units):
    drifts = 0.2 * np.random.default_rng(0).standard_t(5, (400, n_units))
    marks = np.pad(signs, (0, n_units - len(signs)))
    alarms = np.mean([placebo_test(changes(drift), marks).p < 0.05 for drift in drifts])
    assert 0.02 < alarms < 0.085  # the standard error is 0.011


def test_units_that_learn_along_with_the_target_do_not_hide_it():
    drift = stats.norm.ppf(np.linspace(0.01, 0.99, 120), scale=0.3)
    followers = np.linspace(1, 3, 15)
    assert p_of(0.9, [*drift, *followers]) < 0.05
    assert p_of(0.9, [*drift, *followers, *-followers]) > 0.05  # that is drift


def test_an_unsteady_unit_must_change_more():
    widths = np.full(13, 0.05)
    assert p_of(0.7, DRIFT, width=widths) < 0.05 < p_of(0.7, DRIFT, width=np.r_[0.3, widths[1:]])


def test_placebos_that_agree_by_luck_do_not_make_a_small_lead_significant():
    assert p_of(0.75, [0.7] * 6, width=0.2) > 0.2


def test_an_ensemble_s_members_count_by_their_rates():
    change = changes([0.5, -0.5, *DRIFT], before_hz=[90, 10, *[10] * 12])
    assert 0.4 < placebo_test(change, [1, 1, *[0] * 12]).change < 0.5
    assert placebo_test(change, [1, -1, *[0] * 12]).change == pytest.approx(0.5)


def test_it_takes_five_placebos_that_fire_and_are_not_left_out():
    assert np.isfinite(p_of(1, DRIFT[:5]))
    assert np.isnan(p_of(1, DRIFT[:4]))
    assert np.isnan(p_of(1, DRIFT[:5], before_hz=[9, 9, 9, 9, 9, 0.01]))
    assert np.isnan(placebo_test(changes([1, *DRIFT[:5]]), [1, 0, 0, 0, 0, np.nan]).p)


def test_has_learned_asks_the_placebos_too():
    assert has_learned(changes([0.9, *DRIFT]), 0)
    assert not has_learned(changes([0.3, *DRIFT]), 0)


@pytest.mark.parametrize(
    ("signs", "words"), [([0, 0], "marks no unit"), ([1], "signs"), ([2, 0], "signs holds 2")]
)
def test_bad_signs_are_refused(signs, words):
    with pytest.raises(InputError, match=words):
        placebo_test(changes([0, 0]), signs)
