"""What each threshold would earn by chance, from a baseline recording."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.arrays import Float64s
from bmiloop.engine.fit import sweep_thresholds
from bmiloop.engine.predict import block_to_predict
from bmiloop.engine.reading import Reading
from bmiloop.engine.remeasure import take_readings
from bmiloop.errors import InputError
from bmiloop.messages import FromSource, Input, Side
from bmiloop.protocol import Protocol
from bmiloop.results.numbers import Detail

_LEAST_S = 10


class ChanceCurve(NamedTuple):
    """The rewards a minute that each threshold pays, with Poisson 95% intervals."""

    threshold_hz: Float64s
    rewards_per_min: Float64s
    low: Float64s
    high: Float64s


@dataclass(frozen=True)
class Calibration:
    """The threshold that comes nearest to paying the wanted rate over a baseline."""

    threshold_hz: float
    rewards_per_min: float
    interval: tuple[float, float]  # at 95%
    wanted_per_min: float
    side: Detail[Side]
    minutes: Detail[float]  # of baseline
    curve: Detail[ChanceCurve]

    @property
    def is_near(self) -> bool:
        """Whether the wanted rate is within the interval."""
        return self.interval[0] <= self.wanted_per_min <= self.interval[1]


def measure_baseline(protocol: Protocol, inputs: Iterable[Input | FromSource]) -> list[Reading]:
    """The engine's reading of the target at each tick of the baseline."""
    if len(protocol.named_units) < len(protocol.members):
        raise InputError("Name the units to calibrate, as in --set target=ch71#2.")
    readings = take_readings(protocol, (each for each in inputs if isinstance(each, Input)))
    n_usable = sum(reading.can_earn for reading in readings)
    if n_usable * protocol.step_ms < _LEAST_S * 1000:
        raise InputError(
            f"Under {_LEAST_S} s of the baseline could earn a reward. Give a longer one, and check "
            "that it has the sensors that the protocol's vetoes need."
        )
    return readings


def calibrate(
    protocol: Protocol, readings: list[Reading], seed: int, wanted_per_min: float
) -> Calibration:
    """Run the protocol's first BMI block over the baseline at each threshold."""
    block = block_to_predict(protocol)
    protocol = protocol.during(block)
    side = protocol.rule.side
    minutes = len(readings) * protocol.step_ms / 60_000
    paid: dict[float, int] = {}
    for goal, rewards in sweep_thresholds(protocol, block, readings, seed):
        if block.contingency != "reversal":
            paid[goal.threshold_hz] = len(rewards)
        # A reversal runs on the mirror of the protocol's threshold, which must itself be allowed.
        elif not protocol.threshold_needs(goal.mirror(goal.threshold_hz), side):
            paid[goal.mirror(goal.threshold_hz)] = len(rewards)
    if not paid:
        raise InputError(
            f"Block {block.label} is a reversal, and no threshold has its mirror among the "
            "baseline's rates. Set rule.origin_hz to the target's usual rate."
        )
    thresholds_hz, counts = np.array(list(paid)), np.array(list(paid.values()))
    per_min = counts / minutes
    low = stats.gamma.ppf(0.025, np.maximum(counts, 1e-9)) / minutes
    high = stats.gamma.ppf(0.975, counts + 1) / minutes
    best = int(np.argmin(np.abs(per_min - wanted_per_min)))
    return Calibration(
        threshold_hz=thresholds_hz[best],
        rewards_per_min=per_min[best],
        interval=(low[best], high[best]),
        wanted_per_min=wanted_per_min,
        side=side,
        minutes=minutes,
        curve=ChanceCurve(thresholds_hz, per_min, low, high),
    )
