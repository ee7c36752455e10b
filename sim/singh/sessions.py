"""Virtual sessions: stretches of a run that stand for a day of training between two sleeps."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from bmiloop.analysis.dictionary.criteria import steepest_rise_trial
from bmiloop.arrays import Float64s, Int64s

from .learner import Run

HALF_TRIALS = 14
_FIT_TRIALS = 11


class VirtualSession(NamedTuple):
    """The 29 trials around a middle one. The agent sleeps before the first and after the last."""

    middle: int

    @property
    def first(self) -> int:
        """The first trial."""
        return self.middle - HALF_TRIALS

    @property
    def last(self) -> int:
        """The last trial, which belongs to the session."""
        return self.middle + HALF_TRIALS

    @property
    def trials(self) -> slice:
        """The session's part of any array that has a value for each trial."""
        return slice(self.first, self.last + 1)

    def halves(self, by_trial: Float64s) -> tuple[Float64s, Float64s]:
        """The values of the trials before the middle one, and of those after it."""
        return by_trial[self.first : self.middle], by_trial[self.middle + 1 : self.last + 1]


def stable_session(run: Run) -> VirtualSession:
    """The last trials of the run."""
    return VirtualSession(len(run.rewarded) - 1 - HALF_TRIALS)


def learning_session(run: Run) -> VirtualSession | None:
    """The session around the steepest rise in reward, or None if reward never rises.

    The rise is sought only where this session and the stable one both fit without overlap.
    """
    start = HALF_TRIALS - (_FIT_TRIALS - 1)
    stop = stable_session(run).first - start
    rise = steepest_rise_trial(run.rewarded[start:stop], _FIT_TRIALS)
    return None if rise is None else VirtualSession(start + rise)


def distances_to_sleep(run: Run, session: VirtualSession) -> tuple[float, float]:
    """From the beliefs in the second half of a session, to those in the sleep before and after.

    Each is the Hellinger distance, in its squared form, averaged over trials and strategies.
    """
    alpha, beta = run.beliefs()
    late = slice(session.middle + 1, session.last + 1)
    pre, post = (
        float(beta_hellinger(alpha[late], beta[late], alpha[sleep], beta[sleep]).mean())
        for sleep in (session.first, session.last + 1)
    )
    return pre, post


def beta_hellinger(a1: Int64s, b1: Int64s, a2: Int64s, b2: Int64s) -> Float64s:
    """The squared Hellinger distance between Beta(a1, b1) and Beta(a2, b2), from 0 to 1."""
    overlap = betaln((a1 + a2) / 2, (b1 + b2) / 2) - (betaln(a1, b1) + betaln(a2, b2)) / 2
    distance: Float64s = -np.expm1(overlap)
    return distance
