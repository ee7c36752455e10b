"""The target's name and its rate, whether it is one unit or several."""

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.dataset import Dataset


def require_target(data: Dataset) -> str:
    """Give the target's name. Raises NotEnoughData if there is none."""
    if data.target is None:
        raise data.lacks("no unit was the target.", "Name it with --target.")
    return data.target


def require_unit(data: Dataset) -> str:
    """Give the target's name. Raises NotEnoughData unless the target is a single unit."""
    if (target := require_target(data)) not in data.trains:
        raise NotEnoughData("the target is several units. Name one of them with --target.")
    return target


def is_a_sum(data: Dataset) -> bool:
    """Whether the target's rate is a signed sum of its units', unlike a word's or a function's."""
    if data.session is None or data.target in data.trains:
        return True
    return not (data.session.protocol["word"]["units"] or data.session.protocol["custom"]["units"])


def target_rates(data: Dataset, edges_ns: Int64s) -> Float64s:
    """Give the target's mean rate between each two edges; NaN where little was recorded."""
    if data.session and not is_a_sum(data):
        # The rate of a word or a function is known only from the engine's own ticks.
        ticks = data.session.ticks
        kept = ticks["veto"] == ""
        total, n = (
            np.diff(np.append(0, np.cumsum(values))[np.searchsorted(ticks["time_ns"], edges_ns)])
            for values in (np.where(kept, ticks["rate_hz"], 0), kept)
        )
        return np.asarray(total / np.where(n, n, np.nan))
    rates_hz = data.mean_rates([data.trains[name] for name in data.members], edges_ns)
    return rates_hz @ list(data.members.values())
