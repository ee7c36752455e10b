"""Each session's numbers side by side, for the paper's figures across sessions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.distance import convergence_percent
from bmiloop.arrays import Float64s
from bmiloop.results.dictionary.behaviour import Group
from bmiloop.results.dictionary.study import BIN_SIZES_MS, Roles
from bmiloop.results.numbers import Numbers

T = TypeVar("T")
ByGroup = dict[Group, list[T]]  # the sessions of each group that has any

NO_SESSION = "no session could support this; each one's report says why."


class Words(NamedTuple):
    """Figure 2. The first axis of each is the earlier rest, the task and the later rest."""

    bins: Float64s
    coactive: Float64s  # (epoch, bin size): the share of bins in which two or more units fire
    shuffled: Float64s  # the same with each unit's intervals shuffled
    unique: Float64s  # the share of the session's distinct words that only this epoch has


class RestChange(NamedTuple):
    """Figure 3."""

    kl_bits_per_s: float  # from rest to rest
    baseline: Float64s  # the mean, low and high of the earlier rest's bootstrap
    changes: Float64s  # of each co-activation word, as a share of the largest; empty without trials


class Distances(NamedTuple):
    """Figures 6C-F and 7. A pair is the task's distance from the earlier and the later rest."""

    kl_bits_per_s: Float64s
    hellinger: Float64s
    few_kl_bits_per_s: Float64s  # with at most 15 units
    few_hellinger: Float64s
    by_bin: Float64s  # the convergence at each bin size, in percent
    few_by_bin: Float64s
    kl_mean: float  # from here on, see `Robustness`
    kl_sd: float
    few_kl: float
    few_kl_full_prior: float


class Rates(NamedTuple):
    """Figure 8B-F. All distances are Hellinger's, and are of the later rest."""

    median_hz: Float64s  # in the earlier and the later rest
    rests_p: float
    share_by_active_units: list[Float64s]  # in the earlier rest, the task and the later rest
    all_words: Float64s  # its distance from resamples of itself, and from its raster models
    coactive: Float64s  # the same, of co-activations alone
    to_task: Float64s  # its own distance, and that of its models


@dataclass(frozen=True)
class Overview:
    """Gathers one figure's numbers from the results.json of every session that has them."""

    sessions: Mapping[str, Numbers]

    def words(self) -> ByGroup[Words]:
        """Gather Figure 2."""
        return self._gather(_words, "coactivation")

    def changes(self) -> ByGroup[RestChange]:
        """Gather Figure 3."""
        return self._gather(_change, "change")

    def distances(self) -> ByGroup[Distances]:
        """Gather Figures 6 and 7."""
        return self._gather(_distances, "by_bin", "robustness")

    def rates(self) -> ByGroup[Rates]:
        """Gather Figure 8."""
        return self._gather(_rates, "firing")

    def _gather(self, read: Callable[[Numbers, Roles], T], *keys: str) -> ByGroup[T]:
        found: ByGroup[T] = {"learning": [], "stable": [], "neither": []}
        for numbers in self.sessions.values():
            if all(key in numbers for key in ("roles", *keys)):
                found[numbers["behaviour"]["group"]].append(
                    read(numbers, Roles(**numbers["roles"]))
                )
        if not any(found.values()):
            raise NotEnoughData(NO_SESSION)
        return {group: rows for group, rows in found.items() if rows}


def _floats(values: Iterable[object]) -> Float64s:
    """Make an array of stored numbers, in which None stands for NaN."""
    return np.array(list(values), float)


def _words(numbers: Numbers, roles: Roles) -> Words:
    counts = [numbers["words"][label] for label in roles]
    sizes_ms, epochs = numbers["coactivation"]["bin_ms"], numbers["coactivation"]["epochs"]
    papers = [sizes_ms.index(size_ms) for size_ms in BIN_SIZES_MS]
    return Words(
        bins=_floats(each["bins"] for each in counts),
        coactive=_floats(epochs[label]["share"] for label in roles)[:, papers],
        shuffled=np.nan_to_num(_floats(epochs[label]["shuffled"] for label in roles))[:, papers],
        unique=_floats(each["unique"] for each in counts) / numbers["distinct_words"],
    )


def _change(numbers: Numbers, roles: Roles) -> RestChange:
    baseline = numbers["change"]["bootstrap"][roles.before]["kl_bits_per_s"]
    return RestChange(
        kl_bits_per_s=numbers["change"]["kl_bits_per_s"],
        baseline=_floats(baseline[key] for key in ("mean", "low", "high")),
        changes=_floats(numbers.get("coactivation_words", {}).get("change", [])),
    )


def _distances(numbers: Numbers, roles: Roles) -> Distances:
    checks = numbers["robustness"]
    pairs = (
        _floats(source["to_task"][measure][rest] for rest in ("before", "after"))
        for source in (numbers["convergence"], checks)
        for measure in ("kl_bits_per_s", "hellinger")
    )
    by_bin = (source["by_bin"]["hellinger"][roles.task] for source in (numbers, checks))
    return Distances._make(
        (
            *pairs,
            *(convergence_percent(to[roles.before], to[roles.after]) for to in by_bin),
            *_floats(checks[key] for key in ("kl_mean", "kl_sd", "kl", "kl_full_prior")),
        )
    )


def _rates(numbers: Numbers, roles: Roles) -> Rates:
    firing, rests = numbers["firing"], (roles.before, roles.after)
    model = numbers.get("raster_model", {}).get(roles.after, {})
    all_words, coactive = (
        _floats(model.get(words, {}).get(key) for key in ("bootstrap", "to_models"))
        for words in ("all_words", "coactive")
    )
    return Rates(
        median_hz=np.median([firing["rates_hz"][label] for label in rests], axis=1),
        rests_p=firing["rests_p"],
        share_by_active_units=[_floats(firing["share_by_active_units"][label]) for label in roles],
        all_words=all_words,
        coactive=coactive,
        to_task=_floats(model.get(key) for key in ("to_task", "models_to_task")),
    )
