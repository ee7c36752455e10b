import numpy as np
import pytest

from bmiloop.analysis.dictionary.distance import extrapolated_kl_bits, kl_bits


def test_unseen_words_get_a_prior_if_their_number_is_given():
    # With one word in each epoch, there is only one way to deal out its quarters.
    p, q, rng = np.array([40, 0]), np.array([0, 80]), np.random.default_rng(0)
    quarters = np.zeros((2, 4, 16), int)
    quarters[0, :, 0], quarters[1, :, 1] = 10, 20
    assert kl_bits(p, q, rng, n_words=16) == pytest.approx(extrapolated_kl_bits(*quarters))
    assert kl_bits(p, q, rng, n_words=2) == kl_bits(p, q, rng) > kl_bits(p, q, rng, n_words=16)
    with pytest.raises(ValueError, match="n_words is 1"):
        kl_bits(p, q, rng, n_words=1)
